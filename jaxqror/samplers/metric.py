"""NUTS's mass matrix: dense in the first coordinates, and diagonal in the many effects of the groups."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.adaptation.mass_matrix import MassMatrixAdaptationState, mass_matrix_adaptation
from blackjax.mcmc.metrics import Metric
from jax import Array


def _estimators(dense: int) -> list[tuple[Callable, Callable, Callable]]:
    """An early window has fewer draws than a large model has parameters, so each leans on the last."""
    return [
        mass_matrix_adaptation(is_diagonal_matrix=False, imm_shrinkage_to_previous=float(dense)),
        mass_matrix_adaptation(is_diagonal_matrix=True, imm_shrinkage_to_previous=5.0),
    ]


class Mass(NamedTuple):
    """The estimates of the two parts of the inverse mass matrix."""

    dense: MassMatrixAdaptationState
    diagonal: MassMatrixAdaptationState

    @classmethod
    def fresh(cls, dense: int, diagonal: int) -> "Mass":
        of_dense, of_diagonal = (start for start, _, _ in _estimators(dense))
        return cls(of_dense(dense), of_diagonal(diagonal))

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.dense.inverse_mass_matrix), len(self.diagonal.inverse_mass_matrix)

    def updated(self, position: Array) -> "Mass":
        size = self.sizes[0]
        of_dense, of_diagonal = (update for _, update, _ in _estimators(size))
        return Mass(of_dense(self.dense, position[:size]), of_diagonal(self.diagonal, position[size:]))

    def finished(self) -> "Mass":
        """At the end of a window."""
        of_dense, of_diagonal = (finish for _, _, finish in _estimators(self.sizes[0]))
        return Mass(of_dense(self.dense), of_diagonal(self.diagonal))

    def metric(self) -> Metric:
        size = self.sizes[0]
        dense = self.dense.inverse_mass_matrix
        diagonal = self.diagonal.inverse_mass_matrix

        def velocity(momentum: Array) -> Array:
            return jnp.concatenate([dense @ momentum[:size], diagonal * momentum[size:]])

        def sample_momentum(key: Array, position: Array) -> Array:
            noise = jax.random.normal(key, position.shape)
            first = jax.scipy.linalg.solve_triangular(
                jnp.linalg.cholesky(dense), noise[:size], trans=1, lower=True
            )
            return jnp.concatenate([first, noise[size:] / jnp.sqrt(diagonal)])

        def kinetic_energy(momentum: Array, position: Array | None = None) -> Array:
            return momentum @ velocity(momentum) / 2

        def is_turning(left: Array, right: Array, total: Array, *_: object, **__: object) -> Array:
            """Betancourt's (2013) criterion."""
            along = velocity(total - (left + right) / 2)
            return (left @ along <= 0) | (right @ along <= 0)

        # NUTS never calls the fourth function, which scales a vector.
        return Metric(sample_momentum, kinetic_energy, is_turning, None)  # type: ignore[arg-type]
