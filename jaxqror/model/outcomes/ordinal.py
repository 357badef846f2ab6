"""An ordinal outcome: z lies between two cut-points, of which the first one or two are known."""

from dataclasses import dataclass

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model.likelihood import HalfLine, Interval, Seen, Segment
from jaxqror.model.outcomes.outcome import Outcome
from jaxqror.model.rows import Rows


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

    @property
    def title(self) -> str:
        return "Ordinal quantile regression"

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
