"""An ordinal outcome: z lies between two cut-points, of which the first one or two are known."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model.likelihood import HalfLine, Interval, Seen, Segment
from jaxqror.model.rows import Rows


def cumulate(gaps: Float[Numeric, "*points gaps"]) -> Float[Numeric, "*points gaps+1"]:
    """0 and the running sums of the gaps. A product compiles faster than a cumulative sum."""
    return gaps @ np.tri(gaps.shape[-1] + 1, gaps.shape[-1], -1, dtype=gaps.dtype).T


def _pick(cutpoints: Numeric, index: Numeric) -> Numeric:
    if isinstance(cutpoints, Array):
        return cutpoints.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return cutpoints[index]


@dataclass(frozen=True)
class Ordinal:
    n_levels: int
    n_known: int  # 1 fixes the origin alone; 2 fixes the unit too, and so frees sigma

    # The rows of one kind share an expression for what is seen: inner categories, and outer ones.
    kinds: ClassVar = 2

    @property
    def fixes_unit(self) -> bool:
        return self.n_known > 1

    @property
    def n_gaps(self) -> int:
        """The length of delta."""
        return self.n_levels - 1 - self.n_known

    def cutpoints(
        self, known: Float[Numeric, " known"], delta: Float[Numeric, "*points gaps"]
    ) -> Float[Numeric, "*points cuts"]:
        """The known ones, and then gaps of exp(delta)."""
        xp = namespace(known, delta)
        first = xp.broadcast_to(known[:-1], (*delta.shape[:-1], self.n_known - 1))
        return xp.concatenate([first, known[-1] + cumulate(xp.exp(delta))], axis=-1)

    def observed(self, cutpoints: Float[Numeric, " cuts"], rows: Rows) -> Interval:
        xp = namespace(cutpoints, rows.y)
        edges = xp.concatenate([xp.array([-np.inf]), cutpoints, xp.array([np.inf])])
        return Interval(_pick(edges, rows.y), _pick(edges, rows.y + 1))

    def designs(self, y: Int[np.ndarray, " n"]) -> list[np.ndarray]:
        """Each finite end of `observed` is one of these matrices times the cut-points."""
        return [np.eye(self.n_levels, self.n_levels - 1, -below)[y] for below in (1, 0)]

    def alike(self, y: Int[np.ndarray, " n"]) -> list[tuple[int, np.ndarray]]:
        """Sets of rows of which the same is seen: each set's kind, in rising order, and its members."""
        top = self.n_levels - 1
        return [(int(level in (0, top)), np.flatnonzero(y == level)) for level in [*range(1, top), 0, top]]

    def observed_alike(
        self, kind: int, cutpoints: Float[Numeric, "cuts points"], y: Int[Numeric, "1"]
    ) -> Seen | None:
        """What is seen of a whole set, from its first row; None if no row can be of this kind."""
        if kind == 0:
            return Segment(_pick(cutpoints, y - 1), _pick(cutpoints, y)) if self.n_levels > 2 else None
        upward = y[:, None] > 0
        return HalfLine(namespace(cutpoints, y).where(upward, cutpoints[-1:], cutpoints[:1]), upward)
