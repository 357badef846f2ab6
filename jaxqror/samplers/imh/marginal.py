"""The marginal posterior in working coordinates: its value at many points, and its curvature at one.

For many points only the work that grows with the rows is compiled. The rest is a few small products,
which NumPy finishes in less time than XLA takes to compile one of them.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model import batched, coordinates, curvature
from jaxqror.model.coordinates import Frame
from jaxqror.model.laws.law import Law
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.runtime import compilation, devices, threads

_MOST_SHARES = 8
Expansion = tuple[np.ndarray, ...]


class Shaped(NamedTuple):
    """All that depends on gamma alone."""

    gamma: Float[Numeric, ""]
    law: Law
    error_sd: Float[Numeric, ""]


def expansion(
    free: Array, shaped: Shaped, rows: Rows, with_prior: Array, spec: Spec, frame: Frame
) -> curvature.Expansion:
    """Of some rows' share of the log density, in everything but gamma."""

    def locate(free: Array) -> tuple[Params, Array]:
        params, log_jacobian = coordinates.locate_given(spec, frame, free, shaped.gamma, shaped.error_sd)
        return params, jnp.where(with_prior, spec.log_prior(params) + log_jacobian, 0)

    return curvature.expand(spec, shaped.law, rows, locate, free)


class Marginal:
    def __init__(self, model: Model) -> None:
        self.spec, self.frame = model.spec, coordinates.frame(model)
        self.size, tiles = (
            coordinates.size(self.spec, self.frame),
            batched.arrange(self.spec.outcome, model.rows),
        )
        self.rows = tiles.end_to_end()
        chunk = 512 if tiles.height < 128 else 8192
        self._chunks = [
            self.rows.take(slice(at, at + chunk)).pad(chunk) for at in range(0, len(self.rows), chunk)
        ]
        self._shares = np.array_split(
            np.arange(len(self._chunks)), min(_MOST_SHARES, -(-len(self._chunks) // 4))
        )
        self._fixed = devices.resident((self.spec, self.frame))
        example = (
            self.frame.start,
            self.shaped(np.zeros(())),
            self._chunks[0],
            np.True_,
            self.spec,
            self.frame,
        )
        self._expansion = compilation.local(expansion, *example, options=compilation.MANY_OPERATIONS)
        batch = self.batch(coordinates.locate(self.spec, self.frame, np.zeros((1, self.size))).params)
        at_once = batched.batch_size(tiles) * (1 if devices.on_cpu() else 32)
        self._likelihoods = compilation.Spread(
            batched.log_likelihoods, batch, tiles, at_once, options=compilation.SHORT_LOOPS
        )

    def shaped(self, gamma: Numeric) -> Shaped:
        law = self.spec.law_at(gamma)
        return Shaped(gamma, law, law.sd())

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

        def of_some(share: np.ndarray) -> Expansion:
            parts = (self._expansion(free, shaped, self._chunks[at], at == 0, *self._fixed) for at in share)
            return reduce(_add, parts, (np.zeros(()),) * 3)

        with np.errstate(all="ignore"):
            gamma, log_jacobian = coordinates.shape_at(self.spec, theta)
            free, shaped = theta[: len(self.frame.start)], self.shaped(gamma)
        value, gradient, hessian = reduce(_add, threads.in_parallel(of_some, self._shares))
        return float(value + log_jacobian), gradient, hessian


@np.errstate(all="ignore")
def _add(one: tuple[Numeric, ...], other: tuple[Numeric, ...]) -> Expansion:
    return tuple(map(np.add, one, other))
