"""The marginal posterior in working coordinates: its value at many points, and its curvature at one.

Products with the design matrices, and the steps from coordinates to parameters at many points, are
left to NumPy, which finishes them in less time than XLA takes to compile one of them.
"""

from functools import reduce

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxqror.model import batched, coordinates, curvature
from jaxqror.model.coordinates import Frame
from jaxqror.model.curvature import Expansion
from jaxqror.model.laws.law import Law
from jaxqror.model.model import Model
from jaxqror.model.spec import Params, Spec
from jaxqror.runtime import compilation, devices, threads

_MOST_SHARES = 8


def in_coordinates(
    free: Array, gamma: Array, law: Law, likelihood: Expansion, spec: Spec, frame: Frame
) -> Expansion:
    """From the likelihood's expansion to the log density's, in every coordinate but gamma's."""

    def log_density(free: Array) -> Array:
        params, log_jacobian = coordinates.locate_given(spec, frame, free, gamma, law.sd())
        vectors = curvature.vectors(spec.regression(params, law), spec.cutpoints(params))
        step = vectors - lax.stop_gradient(vectors)
        quadratic = likelihood.value + step @ (likelihood.gradient + likelihood.hessian @ step / 2)
        return quadratic + spec.log_prior(params) + log_jacobian

    def slope(free: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(log_density)(free)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(free)
    return Expansion(value, gradient, hessian)


class Marginal:
    def __init__(self, model: Model) -> None:
        self.spec, self.frame = spec, frame = model.spec, coordinates.frame(model)
        self.size, tiles = coordinates.size(spec, frame), batched.arrange(spec.outcome, model.rows)
        self.rows = tiles.end_to_end()
        points = self.batch(coordinates.locate(spec, frame, np.zeros((1, self.size))).params)
        at_once = batched.batch_size(tiles) * (1 if devices.on_cpu() else 32)
        self._likelihoods = compilation.Spread(
            batched.log_likelihoods, points, tiles, at_once, options=compilation.SHORT_LOOPS
        )
        self._differentiate = curvature.Differentiator(spec, int(np.count_nonzero(self.rows.weights)))
        starts = np.arange(0, len(self.rows), self._differentiate.chunk)
        self._shares = np.array_split(starts, min(_MOST_SHARES, -(-len(starts) // 4)))
        d = sum(matrix.shape[1] for matrix in curvature.designs(spec, self.rows.take(slice(1))))
        zero, self._fixed = np.zeros(()), devices.resident((spec, frame))
        example = frame.start, zero, spec.law_at(zero), Expansion(zero, np.zeros(d), np.zeros((d, d)))
        self._in_coordinates = compilation.local(
            in_coordinates, *example, spec, frame, options=compilation.MANY_OPERATIONS
        )

    def batch(self, params: Params) -> batched.Batch:
        return batched.Batch(self.spec.regression(params), self.spec.cutpoints(params))

    def log_densities(self, thetas: Float[np.ndarray, "points size"]) -> tuple[np.ndarray, Params]:
        """A point so far out that it overflows has density zero."""
        with np.errstate(all="ignore"):
            params, log_jacobian = coordinates.locate(self.spec, self.frame, thetas)
            values = self.spec.log_prior(params) + log_jacobian + self._likelihoods(self.batch(params))
        return np.where(np.isfinite(values), values, -np.inf), params

    def curvature(self, theta: Float[np.ndarray, " size"]) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, with its gradient and Hessian in everything but gamma."""

        @np.errstate(all="ignore")
        def of_some(starts: np.ndarray) -> Expansion:
            each = (self.rows.take(slice(start, start + self._differentiate.chunk)) for start in starts)
            parts = (curvature.chain(spec, rows, self._differentiate(*point, rows)) for rows in each)
            return reduce(Expansion.plus, parts)

        spec, free = self.spec, theta[: len(self.frame.start)]
        with np.errstate(all="ignore"):
            gamma, log_jacobian = coordinates.shape_at(spec, theta)
            law = spec.law_at(gamma)
            params = coordinates.locate_given(spec, self.frame, free, gamma, law.sd()).params
            point = spec.regression(params, law), spec.cutpoints(params)
        likelihood = reduce(Expansion.plus, threads.in_parallel(of_some, self._shares))
        value, gradient, hessian = self._in_coordinates(free, gamma, law, likelihood, *self._fixed)
        return float(value) + float(log_jacobian), np.asarray(gradient), np.asarray(hessian)
