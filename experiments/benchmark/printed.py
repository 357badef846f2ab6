"""The GAL cdf and the ordinal likelihood as the paper prints them: the yardstick for speed."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr


def cdf(y: jax.Array, quantile: float, gamma: jax.Array) -> jax.Array:
    """The quantile-fixed cdf, term by term."""
    size = jnp.abs(gamma)
    negative = jnp.where(gamma < 0, 1.0, 0.0)
    p = negative + (quantile - negative) / (2 * ndtr(-size) * jnp.exp(gamma**2 / 2))
    plus = p - (gamma > 0)
    minus = p - negative
    same_side = y / gamma > 0
    # The indicator also goes inside, or the unused side overflows and its gradient is NaN.
    inside = jnp.where(same_side, y, 0.0)
    ratio = minus / plus * size
    window = ndtr(-inside * plus / size + ratio) - ndtr(ratio)
    first = 1 - 2 * ndtr(inside * plus / gamma) + 2 * plus * jnp.exp(-inside * minus + ratio**2 / 2) * window
    second = 2 * minus * jnp.exp(-y * plus + gamma**2 / 2) * ndtr(-size + inside * plus / size)
    return jnp.where(same_side, first, 0.0) + negative + second


def log_likelihood(
    beta: jax.Array,
    sigma: jax.Array,
    gamma: jax.Array,
    cutpoints: jax.Array,
    X: jax.Array,
    y: jax.Array,
    quantile: float,
) -> jax.Array:
    return log_likelihood_at(X @ beta, sigma, gamma, cutpoints, y, quantile)


def log_likelihood_at(
    location: jax.Array,
    sigma: jax.Array,
    gamma: jax.Array,
    cutpoints: jax.Array,
    y: jax.Array,
    quantile: float,
) -> jax.Array:
    """Sum over rows of log(F(upper) - F(lower)); `y` counts from 0. sigma and the cuts may vary by row."""
    top = cutpoints.shape[-1]
    each_row = (jnp.arange(len(y)),) if cutpoints.ndim == 2 else ()
    lower = cdf((cutpoints[*each_row, jnp.maximum(y - 1, 0)] - location) / sigma, quantile, gamma)
    upper = cdf((cutpoints[*each_row, jnp.minimum(y, top - 1)] - location) / sigma, quantile, gamma)
    return jnp.sum(jnp.log(jnp.where(y == top, 1.0, upper) - jnp.where(y == 0, 0.0, lower)))


def pdf(y: jax.Array, quantile: float, gamma: jax.Array) -> jax.Array:
    """The quantile-fixed density, term by term."""
    size = jnp.abs(gamma)
    negative = jnp.where(gamma < 0, 1.0, 0.0)
    p = negative + (quantile - negative) / (2 * ndtr(-size) * jnp.exp(gamma**2 / 2))
    plus = p - (gamma > 0)
    minus = p - negative
    same_side = y / gamma > 0
    inside = jnp.where(same_side, y, 0.0)
    ratio = minus / plus * size
    first = (ndtr(-inside * plus / size + ratio) - ndtr(ratio)) * jnp.exp(-inside * minus + ratio**2 / 2)
    second = ndtr(-size + inside * plus / size) * jnp.exp(-y * plus + gamma**2 / 2)
    return 2 * p * (1 - p) * (jnp.where(same_side, first, 0.0) + second)


def log_density(
    location: jax.Array,
    sigma: jax.Array,
    gamma: jax.Array,
    z: np.ndarray,
    is_censored: np.ndarray,
    quantile: float,
) -> jax.Array:
    """Of a continuous outcome, of which some rows may be censored below."""
    error = (z - location) / sigma
    total = jnp.sum(jnp.log(pdf(error[~is_censored], quantile, gamma) / sigma))
    return total + jnp.sum(jnp.log(cdf(error[is_censored], quantile, gamma))) if is_censored.any() else total
