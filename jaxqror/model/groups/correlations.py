"""The correlations of the groups' effects, and their LKJ prior.

They come in blocks of effects that are correlated with each other. A vector holds each block's correlations
in turn, in the order (1, 2), (1, 3), ..., (2, 3), and so on.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model.distributions import Distribution
from jaxqror.model.groups import small_matrices
from jaxqror.model.groups.small_matrices import Triangle


def _triangles(vector: Float[Numeric, "*points pairs"], sizes: tuple[int, ...]) -> Iterator[Triangle]:
    """Each block's entries of the vector, below a diagonal of ones."""
    one = namespace(vector).ones(vector.shape[:-1])
    place = 0
    for size in sizes:
        matrix = [[one] * (row + 1) for row in range(size)]
        for column, row in combinations(range(size), 2):
            matrix[row][column] = vector[..., place]
            place += 1
        yield matrix


def roots(correlations: Float[Numeric, "*points pairs"], sizes: tuple[int, ...]) -> list[Triangle]:
    """The Cholesky factor of each block's matrix."""
    return list(map(small_matrices.cholesky, _triangles(correlations, sizes)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LKJ(Distribution):
    """Lewandowski, Kurowicka and Joe (2009): a matrix's density is its determinant to the power shape - 1."""

    shape: Float[np.ndarray, ""]
    sizes: tuple[int, ...] = field(metadata={"static": True})  # of the blocks

    fields: ClassVar = ("shape",)

    def log_kernel(self, value: Numeric, *given: Numeric) -> Float[Numeric, "*points"]:
        return 2 * (self.shape - 1) * sum(map(small_matrices.log_determinant, roots(value, self.sizes)))

    def log_normaliser(self) -> float:
        total = 0.0
        for size in self.sizes:
            for others in range(1, size):
                a = float(self.shape) + (others - 1) / 2
                total += others * ((2 * a - 1) * math.log(2) + 2 * math.lgamma(a) - math.lgamma(2 * a))
        return -total

    def extent(self) -> tuple[float, float]:
        return -1.0, 1.0

    def describe(self) -> str:
        return f"LKJ({self.shape:g})"

    def contains(self, value: Numeric) -> Bool[Numeric, "*points"]:
        with np.errstate(all="ignore"):
            return namespace(value).isfinite(
                sum(map(small_matrices.log_determinant, roots(value, self.sizes)))
            )

    def from_real(self, real: Numeric) -> tuple[Numeric, Numeric | float]:
        """Each real number gives a partial correlation: that of two effects, given the earlier ones."""
        xp = namespace(real)
        correlations = []
        log_jacobian: Numeric | float = 0.0
        for partial in _triangles(xp.tanh(real), self.sizes):
            size = len(partial)
            root: Triangle = []
            for row in partial:
                left: Numeric | float = 1.0  # the root of the row's variance that is not yet explained
                root.append([])
                for column, value in enumerate(row[:-1]):
                    root[-1].append(value * left)
                    left = left * xp.sqrt(1 - value**2)
                    log_jacobian = log_jacobian + (size - column) / 2 * xp.log(1 - value**2)
                root[-1].append(row[-1] * left)
            for one, other in combinations(root, 2):
                correlations.append(sum(a * b for a, b in zip(one, other, strict=False)))
        return xp.stack(correlations, axis=-1), log_jacobian

    def to_real(self, value: np.ndarray) -> np.ndarray:
        partials = [
            root[row][column] / np.sqrt(sum(entry**2 for entry in root[row][column:]))
            for root in roots(value, self.sizes)
            for column, row in combinations(range(len(root)), 2)
        ]
        return np.arctanh(np.stack(partials, axis=-1))
