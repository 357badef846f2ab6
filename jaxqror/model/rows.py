"""The one record of the data, and its rows rearranged: taken, merged, repeated or padded.

Every method maps over all the fields, so none can be forgotten.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxqror.gal.special import Numeric
from jaxqror.runtime import chunks

_ROWS_AT_ONCE = 16384


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Rows:
    X: Float[np.ndarray, "n k"]
    W: Float[np.ndarray, "n m"]  # of the scale equation, centred; with no columns if there is none
    y: Int[np.ndarray, " n"]
    weights: Float[np.ndarray, " n"]
    group: Int[np.ndarray, " n"] | None = None  # from 0; in rows to predict for, below 0 for one not fitted
    z: Float[np.ndarray, " n"] | None = None  # a continuous outcome's value, or the limit that it reached
    floor: Float[np.ndarray, " n"] | None = None  # its limits, which only predictions need
    ceiling: Float[np.ndarray, " n"] | None = None

    @classmethod
    def new(
        cls,
        X: np.ndarray,
        W: np.ndarray,
        weights: np.ndarray | None = None,
        bounds: Sequence[np.ndarray | None] = (),
    ) -> "Rows":
        """Rows to predict for. `bounds` are any floor and ceiling."""
        weights = np.ones(len(X)) if weights is None else weights
        return cls(X, W, np.zeros(len(X), np.int32), weights, None, None, *bounds)

    def unanswered(self) -> "Rows":
        return replace(self, y=np.zeros_like(self.y), z=None)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, which: Numeric | slice, weights: np.ndarray | None = None) -> "Rows":
        taken = jax.tree.map(lambda field: field[which], self)
        return taken if weights is None else replace(taken, weights=weights)

    def distinct(self) -> tuple[Int[np.ndarray, " sets"], Int[np.ndarray, " n"]]:
        """The first of each set of rows that differ in weight alone, in order of y; and each row's set."""
        fields = [value for name, value in vars(self).items() if name != "weights" and value is not None]
        digest = np.empty(len(self), np.uint64)
        for start in range(0, len(self), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            digest[part] = _digest(np.column_stack([field[part] for field in fields]))
        order = np.lexsort((digest, self.y))
        repeats = np.r_[False, np.diff(digest[order]) == 0]
        # The digest only brings candidates together; the rows themselves decide.
        candidates = np.flatnonzero(repeats)
        for start in range(0, len(candidates), _ROWS_AT_ONCE):
            at = candidates[start : start + _ROWS_AT_ONCE]
            same = [field[order[at]] == field[order[at - 1]] for field in fields]
            repeats[at] = np.column_stack(same).all(axis=1)
        group = np.empty(len(self), np.int64)
        group[order] = np.cumsum(~repeats) - 1
        return order[~repeats], group

    def collapse(self) -> "Rows":
        """Identical rows as one, with their weights added."""
        first, group = self.distinct()
        return self.take(first, np.bincount(group, self.weights))

    def sample(self, count: int) -> "Rows":
        """One row from each of so many equal parts of the weight, which it stands for."""
        ends = np.cumsum(self.weights)
        places = (np.arange(count) + np.random.default_rng(0).random(count)) * ends[-1] / count
        chosen = np.searchsorted(ends, places).clip(max=len(self) - 1)
        return self.take(chosen, np.full(count, ends[-1] / count))

    def parts(self, size: int) -> Iterator["Rows"]:
        """Sets of up to so many rows that are independent of each other. A larger group stays whole."""
        if self.group is None:
            yield from (self.take(slice(start, start + size)) for start in range(0, len(self), size))
            return
        order = np.argsort(self.group, kind="stable")
        ends = np.cumsum(np.bincount(self.group))
        start = 0
        while start < len(self):
            end = max(ends[ends > start][0], ends[ends <= start + size].max(initial=0))
            yield self.take(order[start:end])
            start = end

    @property
    def has_counts(self) -> bool:
        """Whether the weights are whole numbers, as a survey's are not."""
        return bool(np.all(self.weights == np.round(self.weights)))

    def frequencies(self) -> Int[np.ndarray, " n"]:
        """The weights as counts. The only place that makes integers of them, so none is ever truncated."""
        if not self.has_counts:
            raise ValueError("Only whole weights can be counted out.")
        return self.weights.astype(np.int64)

    def units(self) -> Int[np.ndarray, " observations"]:
        """Each row's position, once for each unit of its weight."""
        return np.repeat(np.arange(len(self)), self.frequencies())

    def expand(self) -> "Rows":
        """A row for each unit of weight."""
        units = self.units()
        return self.take(units, np.ones(len(units)))

    def pad(self, size: int | None = None) -> "Rows":
        """Fill up with weightless copies of the first row, by default to a size that is likely compiled."""
        extra = (size or chunks.padded_size(len(self))) - len(self)
        if not extra:
            return self
        return self.take(np.r_[: len(self), np.zeros(extra, int)], np.r_[self.weights, np.zeros(extra)])


def _digest(matrix: np.ndarray) -> np.ndarray:
    random = np.random.default_rng(0)
    multipliers = random.integers(2**63, size=matrix.shape[1], dtype=np.uint64) | np.uint64(1)
    bits = (matrix + 0.0).view(np.uint64)
    return (bits ^ (bits >> np.uint64(32))) @ multipliers
