"""Inverse cdfs of the GAL and the normal, truncated to an interval however far out it lies."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxqror.gal.special import ROOT_2_OVER_PI, log, mills
from jaxqror.gal.standard import Shape, Tail, tail, terms

_QUADRATIC_STEPS = 6  # the first steps of `invert_right` use the second derivative too
_MOST_STEPS = 60


def invert_left(log_cdf: Array, shape: Shape) -> Array:
    """The reflected y <= 0 that has this log cdf. Left of zero the log cdf is linear in y."""
    at_zero = shape.p if shape.alpha is None else shape.p * mills(shape.alpha * (1 - shape.p))
    return (log_cdf - log(at_zero)) / (1 - shape.p)


def invert_right(log_sf: Array, start: Array, wanted: Array, shape: Shape) -> Array:
    """The reflected y > 0 that has this log survival. Only the `wanted` elements need to converge.

    The log survival is concave, so Newton's method converges from anywhere. The first steps solve
    its quadratic expansion instead, which is exact in both the normal and the exponential regime.
    """
    p = shape.p
    q = 1 - shape.p
    alpha = shape.alpha
    if alpha is None:
        return (log(q) - log_sf) / p
    eps = jnp.finfo(log_sf.dtype).eps
    rounding = 16 * eps * jnp.abs(log_sf)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        y, _, count = carry
        at = terms(y, p, alpha)
        excess = at.exponent + log(at.tail) - log_sf
        scale = p * q / at.tail
        hazard = scale * at.total
        is_quadratic = count < _QUADRATIC_STEPS
        curvature = jnp.where(is_quadratic, scale * (q * at.above - p * at.below) + hazard * hazard, 0)
        move = 2 * excess / (hazard + jnp.sqrt(jnp.maximum(hazard * hazard + 2 * curvature * excess, 0)))
        # A quadratic step cubes the error and a Newton step squares it, so this one will leave about eps.
        enough = jnp.where(is_quadratic, eps**0.35, eps**0.5) * jnp.minimum(1, hazard * (1 + alpha))
        unfinished = jnp.abs(excess) > enough + rounding
        stays_at_zero = (y <= eps**2) & (move <= 0)
        return jnp.maximum(y + move, eps**2), jnp.any(wanted & unfinished & ~stays_at_zero), count + 1

    initial = jnp.maximum(start, eps**2), jnp.array(True), jnp.array(0)
    return lax.while_loop(lambda carry: carry[1] & (carry[2] < _MOST_STEPS), step, initial)[0]


def _mix(share: Array, one: Tail, other: Tail, top: Array) -> tuple[Array, Array]:
    """The two ends' tail masses over exp(top), weighted by 1 - share and by share."""
    first, second = (end.mantissa * jnp.exp(end.exponent - top) for end in (one, other))
    return (1 - share) * first, share * second


def truncated_gal(share: Array, lower: Array, upper: Array, shape: Shape) -> Array:
    """The `share`-quantile of the standard GAL truncated to (lower, upper)."""
    flipped = shape.sign < 0
    low = jnp.where(flipped, -upper, lower)
    high = jnp.where(flipped, -lower, upper)
    share = jnp.where(flipped, 1 - share, share)
    one = tail(low, shape)
    other = tail(high, shape)
    same_side = one.right == other.right
    top = jnp.where(same_side, jnp.maximum(one.exponent, other.exponent), 0)
    first, second = _mix(share, one, other, top)
    log_cdf = top + log(jnp.where(same_side, first + second, first + share - second))
    log_sf = top + log(jnp.where(same_side, first + second, 1 - share - first + second))
    left = invert_left(log_cdf, shape)
    right = one.right | (other.right & (left > 0))
    near = jnp.where(one.right, low, 0)
    width = jnp.minimum(high - near, 1 / shape.p + (0 if shape.alpha is None else shape.alpha))
    y = jnp.where(right, invert_right(log_sf, near + share * width, right, shape), left)
    return shape.sign * jnp.clip(y, low, high)


def _normal_from_log_tail(log_tail: Array) -> Array:
    """The x >= 0 with log 2 Phi(-x) = log_tail."""
    # Abramowitz and Stegun 26.2.23 is good to 5e-4; each quadratic step cubes the error.
    s = jnp.sqrt(2 * (math.log(2) - log_tail))
    x = s - (2.515517 + s * (0.802853 + s * 0.010328)) / (1 + s * (1.432788 + s * (0.189269 + s * 0.001308)))
    x = jnp.maximum(x, 0)
    m = mills(x)
    hazard = ROOT_2_OVER_PI / m
    excess = log(m) - x * x / 2 - log_tail
    return x + 2 * excess / (hazard + jnp.sqrt(hazard * (hazard + 2 * (hazard - x) * excess)))


def half_normal(share: Array) -> Array:
    """The half-normal's value with this share of the mass above it."""
    return _normal_from_log_tail(log(share))


def truncated_normal(share: Array, lower: Array, upper: Array) -> Array:
    """The `share`-quantile of the standard normal truncated to (lower, upper)."""
    one, other = (
        Tail(x > 0, -x * x / 2, jnp.where(jnp.isinf(x), 0, mills(jnp.abs(x)))) for x in (lower, upper)
    )
    same_side = one.right == other.right
    top = jnp.where(same_side, jnp.maximum(one.exponent, other.exponent), 0)
    first, second = _mix(share, one, other, top)
    # `mills` gives twice the normal tail, so here the whole line has mass 2.
    below = first + 2 * share - second
    above = 2 * (1 - share) - first + second
    right = jnp.where(same_side, one.right, above < below)
    size = _normal_from_log_tail(top + log(jnp.where(same_side, first + second, jnp.minimum(below, above))))
    return jnp.clip(jnp.where(right, size, -size), lower, upper)
