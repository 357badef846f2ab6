"""A quantile for a group that was not fitted: that of a normal intercept plus a scaled error."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from jaxqror.model.laws.law import Law

# The trapezoidal rule over a standard normal.
_SCORES = np.linspace(-6.5, 6.5, 53)
_SHARES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_TOLERANCE = 1e-9  # in sds of the sum
_MOST_STEPS = 60


class _Search(NamedTuple):
    at: Array
    low: Array
    high: Array
    largest_step: Array
    steps: Array


def mixture_quantile(
    share: Float[Array, ""], law: Law, scale: Float[Array, "rows draws"], sd: Float[Array, "#rows draws"]
) -> Float[Array, "rows draws"]:
    """The quantile of u + scale * e, where u is normal with this sd.

    Newton's method is applied to the normal score of the cdf, which is nearly a straight line. A step that
    would leave the bracket is replaced by bisection.
    """
    error_sd = scale * law.sd()
    errors = lax.map(lambda score: law.inverse_cdf(ndtr(score).reshape(1, 1)), _SCORES)

    def score(at: Array) -> Array:
        def at_node(node: tuple[Array, Array]) -> Array:
            # The integral is over the narrower of the two parts, so that the integrand is smooth.
            place, error = node
            return jnp.where(
                sd > error_sd, ndtr((at - scale * error) / sd), law.cdf((at - sd * place) / scale)
            )

        return ndtri(jnp.tensordot(_SHARES, lax.map(at_node, (_SCORES, errors)), 1))

    def sum_of_quantiles(each: Array) -> Array:
        return scale * law.inverse_cdf(each.reshape(1, 1)) + sd * ndtri(each)

    def step(search: _Search) -> _Search:
        value, slope = jax.jvp(score, (search.at,), (jnp.ones_like(search.at),))
        is_below = value < ndtri(share)
        low = jnp.where(is_below, search.at, search.low)
        high = jnp.where(is_below, search.high, search.at)
        newton = search.at - (value - ndtri(share)) / slope
        at = jnp.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        largest_step = jnp.max(jnp.abs(at - search.at) / jnp.hypot(sd, error_sd))
        return _Search(at, low, high, largest_step, search.steps + 1)

    def is_open(search: _Search) -> Array:
        return (search.largest_step > _TOLERANCE) & (search.steps < _MOST_STEPS)

    # The sum is below the sum of two quantiles only if one of its parts is below its own.
    low = sum_of_quantiles(share / 2)
    high = sum_of_quantiles((1 + share) / 2)
    start = _Search(sum_of_quantiles(share), low, high, jnp.array(jnp.inf), jnp.array(0))
    return lax.while_loop(is_open, step, start).at
