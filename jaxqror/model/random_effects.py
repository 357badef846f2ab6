"""What the groups add to a row's location: their fitted effects, and a normal term for the others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model.rows import Rows

_TINY = 1e-200  # keeps a square root's derivative finite where a row has no spread


class RandomEffects(NamedTuple):
    """At one point or, after `side_by_side`, at several."""

    root: Float[Numeric, "effects effects *points"]  # lower triangular; root root' is their covariance
    # For each grouping, its groups' effects. There are none where they are integrated out or not needed.
    values: tuple[Float[Numeric, "groups own *points"], ...] = ()

    def _column(self, values: Float[Numeric, " n"]) -> Float[Numeric, " n *points"]:
        return values.reshape(-1, *[1] * (self.root.ndim - 2))

    def _each(self, rows: Rows) -> Iterator[tuple[Numeric, Numeric]]:
        """For each effect: its value in each group, and each row's group."""
        for values, codes in zip(self.values, rows.groups, strict=False):
            for effect in range(values.shape[1]):
                yield values[:, effect], codes

    def shift(self, rows: Rows) -> Float[Numeric, " n *points"] | float:
        xp = namespace(self.root, rows.y)
        total: Numeric | float = 0.0
        for effect, (values, codes) in enumerate(self._each(rows)):
            loading = xp.where(codes >= 0, rows.loadings[:, effect], 0)
            total = total + self._column(loading) * xp.asarray(values)[xp.maximum(codes, 0)]
        return total if rows.node is None else total + self._column(rows.node) * self.sd_of_new(rows)

    def _new_part(self, rows: Rows) -> Float[Numeric, "n effects *points"]:
        """The row's new effects add up to this times a vector of standard normals."""
        xp = namespace(self.root, rows.y)
        loadings = rows.loadings[:, : len(self.root)]
        if is_new := [codes < 0 for _, codes in self._each(rows)]:
            loadings = loadings * xp.stack(is_new, axis=1)
        return xp.tensordot(loadings, self.root, 1)

    def sd_of_new(self, rows: Rows) -> Float[Numeric, " n *points"]:
        """The sd of the sum of a row's effects in groups that were not fitted."""
        return ((self._new_part(rows) ** 2).sum(axis=1) + _TINY) ** 0.5

    def slope(self, rows: Rows, step: Float[Numeric, " effects"]) -> Float[Numeric, " n *points"]:
        """The derivative of `shift` along a step of the loadings, in rows that have no fitted group."""
        assert rows.node is not None
        moved = namespace(self.root).tensordot(step, self.root, 1)
        return (
            self._column(rows.node) * (self._new_part(rows) * moved[None]).sum(axis=1) / self.sd_of_new(rows)
        )

    def draw_new(self, rows: Rows, widths: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
        """At one point: each row's new effects, drawn once for each new group. `widths` count the effects."""
        total = np.zeros(len(rows))
        for codes, last, width in zip(rows.groups, np.cumsum(widths), widths, strict=True):
            own = slice(last - width, last)
            drawn = random.standard_normal((-codes.min(initial=0), width)) @ self.root[own, own].T
            is_new = codes < 0
            # The codes of new groups are negative, and so count from the end.
            total[is_new] += np.sum(rows.loadings[is_new, own] * drawn[codes[is_new]], axis=1)
        return total
