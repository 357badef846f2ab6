"""Random slopes, or several groupings. Given their effects, the rows are independent.

A point holds the effects as one vector, "effects": for each grouping in turn, each effect in all its groups.
The samplers' coordinates have the groupings in another order, from the fewest groups to the most.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model.blocks import Block
from jaxqror.model.groups import correlations, small_matrices
from jaxqror.model.groups.blocks import GroupCorrelations, GroupSds
from jaxqror.model.groups.groups import Groups, Point
from jaxqror.model.groups.small_matrices import Triangle, Vector
from jaxqror.model.groups.whitening import Guess, Measurements
from jaxqror.model.likelihood import Ends, Regression
from jaxqror.model.quadrature import log_normal
from jaxqror.model.random_effects import RandomEffects
from jaxqror.model.rows import Rows


class Shape(NamedTuple):
    """Of one grouping."""

    groups: int
    blocks: tuple[int, ...]  # the sizes of the runs of effects that are correlated

    @property
    def width(self) -> int:
        return sum(self.blocks)

    @property
    def size(self) -> int:
        return self.groups * self.width


class Placed(NamedTuple):
    """One grouping's effects, with what is needed to state their density in the samplers' coordinates."""

    effects: Vector
    log_prior: Float[Numeric, " groups"]
    log_jacobian: Float[Numeric, "#groups"]


@dataclass(frozen=True)
class MultilevelGroups(Groups):
    shapes: tuple[Shape, ...] = ()
    is_whitened: bool = True  # or else the coordinates are those of the plain non-centred form

    samplers: ClassVar = ("gibbs", "imh", "nuts", "nuts-noncentred")

    @property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(size for shape in self.shapes for size in shape.blocks)

    @property
    def blocks(self) -> tuple[Block, ...]:
        counts = tuple(shape.groups for shape in self.shapes for _ in range(shape.width))
        sds = GroupSds((self.loadings,), True, self._sizes, counts)
        pairs = sum(size * (size - 1) // 2 for size in self._sizes)
        return (sds, GroupCorrelations((pairs,), True, self._sizes)) if pairs else (sds,)

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(shape.width for shape in self.shapes)

    @property
    def kept(self) -> dict[str, int]:
        return {"effects": self.count}

    @property
    def loadings(self) -> int:
        return sum(self.widths)

    @property
    def _order(self) -> list[int]:
        return sorted(range(len(self.shapes)), key=lambda at: self.shapes[at].groups)

    def dense_count(self, most: int) -> int:
        """Whole groupings. The guess for one of them ignores the later ones, which leaves correlations."""
        ends = accumulate(self.shapes[at].size for at in self._order[:-1])
        return max((end for end in ends if end <= most), default=0)

    def why_not(self, method: str) -> str:
        if method.startswith("nuts") or method == "auto":
            return ""
        return "it takes one random intercept, and this model has random slopes or several groupings"

    def sampled(self, *, is_whitened: bool = True) -> Groups:
        return replace(self, is_whitened=is_whitened)

    def effects(self, params: Point) -> RandomEffects:
        sds = params["group_sd"]
        xp = namespace(sds)
        zero = xp.zeros(sds.shape[:-1])
        matrix: list[Numeric] = []
        for root in correlations.roots(params.get("group_cor", sds[..., :0]), self._sizes):
            before = [zero] * len(matrix)
            for row in root:
                after = [zero] * (self.loadings - len(before) - len(row))
                matrix.append(xp.stack([*before, *row, *after], axis=-1))
        values = self.split(params["effects"]) if "effects" in params else ()
        return RandomEffects(sds[..., None] * xp.stack(matrix, axis=-2), values)

    def split(
        self, effects: Float[Numeric, "*points count"]
    ) -> tuple[Float[Numeric, "*points groups own"], ...]:
        """By grouping."""
        ends = accumulate(shape.size for shape in self.shapes)
        return tuple(
            effects[..., end - shape.size : end]
            .reshape(*effects.shape[:-1], shape.width, -1)
            .swapaxes(-1, -2)
            for shape, end in zip(self.shapes, ends, strict=True)
        )

    def _own(self, at: int) -> range:
        """The places of a grouping's effects among all."""
        first = sum(self.widths[:at])
        return range(first, first + self.widths[at])

    def _factor(self, root: Numeric, at: int) -> Triangle:
        own = self._own(at)
        return [[root[i, j] for j in own if j <= i] for i in own]

    def log_prior(self, params: Point) -> Numeric:
        root, values = self.effects(params)
        total: Numeric = np.zeros(())
        for at, own in enumerate(values):
            factor = self._factor(root, at)
            total = total + _log_prior(small_matrices.solve(factor, list(own.T)), factor).sum()
        return total

    def _in_order(self, regression: Regression, rows: Rows) -> Iterator[tuple[int, Vector, Triangle]]:
        """Each grouping's place, its loadings, and the Cholesky factor of its covariance."""
        assert regression.effects is not None
        for at in self._order:
            yield (
                at,
                [rows.loadings[:, effect] for effect in self._own(at)],
                self._factor(regression.effects.root, at),
            )

    def place(
        self, deviations: Float[Array, " count"], regression: Regression, seen: Ends, rows: Rows
    ) -> list[Placed]:
        """Each grouping's effects, from their coordinates. `regression` has no effects of the groups."""
        measured = Measurements.of(regression, seen, rows)
        placed = {}
        first = 0
        for at, loadings, factor in self._in_order(regression, rows):
            shape = self.shapes[at]
            standardised = list(deviations[first : first + shape.size].reshape(shape.width, -1))
            first += shape.size
            log_jacobian = jnp.full(shape.groups, small_matrices.log_determinant(factor))
            if self.is_whitened:
                guess = Guess.of(measured, loadings, rows.groups[at], shape.groups, factor)
                standardised = guess.standardised(standardised)
                log_jacobian -= small_matrices.log_determinant(guess.root)
            effects = small_matrices.times(factor, standardised)
            measured = measured.less(effects, loadings, rows.groups[at])
            placed[at] = Placed(effects, _log_prior(standardised, factor), log_jacobian)
        return [placed[at] for at in sorted(placed)]

    def deviations(
        self, effects: Float[Numeric, " count"], regression: Regression, seen: Ends, rows: Rows
    ) -> Array:
        """The inverse of `place`, in the whitened coordinates."""
        measured = Measurements.of(regression, seen, rows)
        found = []
        for at, loadings, factor in self._in_order(regression, rows):
            own = list(self.split(effects)[at].T)
            guess = Guess.of(measured, loadings, rows.groups[at], self.shapes[at].groups, factor)
            found += guess.deviations(small_matrices.solve(factor, own))
            measured = measured.less(own, loadings, rows.groups[at])
        return jnp.concatenate(found)

    def locate(
        self, deviations: Float[Array, " count"], regression: Regression, seen: Ends, rows: Rows
    ) -> tuple[dict[str, Numeric], Numeric]:
        placed = self.place(deviations, regression, seen, rows)
        return {"effects": joined(placed)}, jnp.sum(jnp.stack([each.log_jacobian.sum() for each in placed]))


def joined(placed: list[Placed]) -> Float[Array, " count"]:
    return jnp.concatenate([effect for each in placed for effect in each.effects])


def _log_prior(standardised: Vector, factor: Triangle) -> Float[Numeric, " groups"]:
    return sum(map(log_normal, standardised)) - small_matrices.log_determinant(factor)
