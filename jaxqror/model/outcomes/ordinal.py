"""An ordinal outcome: z lies between two cut-points, of which the first one or two are known."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxqror import checks
from jaxqror.data.response.ordinal import OrdinalResponse
from jaxqror.gal.special import Numeric, namespace
from jaxqror.model.laws.law import Law
from jaxqror.model.likelihood import HalfLine, Interval, Seen, Segment
from jaxqror.model.outcomes.outcome import Outcome
from jaxqror.model.rows import Rows
from jaxqror.model.scales import Guide, normal_scores


def cumulate(gaps: Float[Numeric, "*points gaps"]) -> Float[Numeric, "*points gaps+1"]:
    """0 and the running sums of the gaps. A product compiles faster than a cumulative sum."""
    return gaps @ np.tri(gaps.shape[-1] + 1, gaps.shape[-1], -1, dtype=gaps.dtype).T


def _pick(cutpoints: Numeric, index: Numeric) -> Numeric:
    if isinstance(cutpoints, Array):
        return cutpoints.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return cutpoints[index]


@dataclass(frozen=True)
class Ordinal(Outcome):
    n_levels: int
    n_known: int  # 1 fixes the origin alone; 2 fixes the unit too, and so frees sigma

    @classmethod
    def of(cls, response: OrdinalResponse, cutpoint: object) -> tuple[Self, np.ndarray]:
        n_levels = len(response.levels)
        known = [0.0] if cutpoint is None else [0.0, checks.positive("cutpoint", cutpoint)]
        # Two categories leave no second cut-point to fix.
        known = known[: n_levels - 1]
        return cls(n_levels, len(known)), np.array(known)

    @property
    def title(self) -> str:
        return "Ordinal quantile regression"

    @property
    def description(self) -> str:
        return f"{self.n_levels} categories"

    def errors_text(self, law: type[Law]) -> str:
        return f"{law.label} errors ({law.model_name})"

    def guide(self, rows: Rows, known: np.ndarray, quantile: float, error_sd: float) -> Guide:
        scores = normal_scores(rows.y, rows.weights, self.n_levels)
        spread = known[1] / (scores[1] - scores[0]) if self.fixes_unit else error_sd
        flat = spread * (NormalDist().inv_cdf(quantile) - scores[0])
        return Guide(rows, quantile, scores, spread, flat, spread, error_sd)

    def second_cutpoint(self, known: np.ndarray) -> float | None:
        return float(known[1]) if self.fixes_unit else None

    def values(self, rows: Rows) -> np.ndarray:
        return rows.y

    def of_latent(self, z: np.ndarray, cutpoints: np.ndarray, rows: Rows) -> np.ndarray:
        return np.searchsorted(cutpoints, z)

    @property
    def fixes_unit(self) -> bool:
        return self.n_known > 1

    @property
    def n_gaps(self) -> int:
        return self.n_levels - 1 - self.n_known

    def cutpoints(
        self, known: Float[Numeric, " known"], delta: Float[Numeric, "*points gaps"]
    ) -> Float[Numeric, "*points cuts"]:
        """The known ones, and then gaps of exp(delta)."""
        xp = namespace(known, delta)
        first = xp.broadcast_to(known[:-1], (*delta.shape[:-1], self.n_known - 1))
        return xp.concatenate([first, known[-1] + cumulate(xp.exp(delta))], axis=-1)

    def observed(
        self, cutpoints: Float[Numeric, " cuts"], rows: Rows, blur: Numeric | None = None
    ) -> Interval:
        xp = namespace(cutpoints, rows.y)
        edges = xp.concatenate([xp.array([-np.inf]), cutpoints, xp.array([np.inf])])
        return Interval(_pick(edges, rows.y), _pick(edges, rows.y + 1))

    def designs(self, y: Int[np.ndarray, " n"]) -> list[np.ndarray]:
        return [np.eye(self.n_levels, self.n_levels - 1, -below)[y] for below in (1, 0)]

    def alike(self, y: Int[np.ndarray, " n"]) -> list[tuple[int, np.ndarray]]:
        top = self.n_levels - 1
        return [(int(level in (0, top)), np.flatnonzero(y == level)) for level in [*range(1, top), 0, top]]

    def observed_alike(
        self, kind: int, cutpoints: Float[Numeric, "cuts points"], y: Int[Numeric, "1"], rows: Rows
    ) -> Seen | None:
        if kind == 0:
            return Segment(_pick(cutpoints, y - 1), _pick(cutpoints, y)) if self.n_levels > 2 else None
        upward = y[:, None] > 0
        return HalfLine(namespace(cutpoints, y).where(upward, cutpoints[-1:], cutpoints[:1]), upward)
