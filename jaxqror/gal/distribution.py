"""The functions of `jaxqror.gal`: arguments are broadcast, checked, and handed to the standard form."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from jaxqror.gal import standard
from jaxqror.gal.inversion import invert_left, invert_right
from jaxqror.gal.special import inverse_mills, mills


class _Law(NamedTuple):
    valid: Array
    sign: Array
    p: Array
    alpha: Array
    loc: Array
    scale: Array

    @property
    def shape(self) -> standard.Shape:
        return standard.Shape(self.sign, self.p, self.alpha)

    def checked(self, value: Array) -> Array:
        return jnp.where(self.valid, value, jnp.nan)

    def reflect(self, x: Array) -> Array:
        """Standardise and reflect; an infinite x stays out of the derivatives."""
        infinite = jnp.isinf(x)
        return self.sign * jnp.where(infinite, x, (jnp.where(infinite, 0, x) - self.loc) / self.scale)


def _floats(*values: ArrayLike) -> list[Array]:
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.result_type(*arrays, float)
    return jnp.broadcast_arrays(*(array.astype(dtype) for array in arrays))


def _law(quantile: Array, gamma: Array, loc: Array, scale: Array) -> _Law:
    valid = (quantile > 0) & (quantile < 1) & (standard.gal_shape(quantile, gamma).p < 1) & (scale > 0)
    # Harmless stand-ins keep an invalid element's NaN out of its neighbours' gradients.
    sign, p, alpha = standard.gal_shape(jnp.where(valid, quantile, 0.5), jnp.where(valid, gamma, 0))
    assert alpha is not None
    return _Law(valid, sign, p, alpha, loc, jnp.where(valid, scale, 1))


def _log_tail(x: Array, law: _Law, upward: bool) -> Array:
    end = standard.tail(law.reflect(x), law.shape)
    is_tail = end.right == (upward == (law.sign > 0))
    rest = jnp.log1p(-end.mantissa * jnp.exp(end.exponent))
    return law.checked(jnp.where(is_tail, end.exponent + jnp.log(end.mantissa), rest))


@jax.jit
def logpdf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """Log density of the quantile-fixed GAL distribution.

    Parameters
    ----------
    x : array_like
        Where to evaluate. All arguments broadcast against each other.
    quantile : array_like
        p0 in (0, 1): the mass below `loc`.
    gamma : array_like
        The shape, inside ``bounds(quantile)``. Zero gives the asymmetric Laplace.
    loc, scale : array_like
        The p0-quantile, and the positive scale sigma.

    Returns
    -------
    jax.Array
        In the arguments' dtype; NaN where a parameter is out of range.
    """
    x, *rest = _floats(x, quantile, gamma, loc, scale)
    law = _law(*rest)
    y = law.reflect(x)
    value = standard.log_density(jnp.where(jnp.isinf(y), 0, y), law.shape) - jnp.log(law.scale)
    return law.checked(jnp.where(jnp.isinf(y), -jnp.inf, value))


@jax.jit
def logcdf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """log P(Y <= x). Arguments as in `logpdf`."""
    x, *rest = _floats(x, quantile, gamma, loc, scale)
    return _log_tail(x, _law(*rest), upward=False)


@jax.jit
def logsf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """log P(Y > x). Arguments as in `logpdf`."""
    x, *rest = _floats(x, quantile, gamma, loc, scale)
    return _log_tail(x, _law(*rest), upward=True)


@jax.jit
def pdf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """The density. Arguments as in `logpdf`."""
    return jnp.exp(logpdf(x, quantile, gamma, loc, scale))


@jax.jit
def cdf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """P(Y <= x). Arguments as in `logpdf`."""
    return jnp.exp(logcdf(x, quantile, gamma, loc, scale))


@jax.jit
def sf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """P(Y > x). Arguments as in `logpdf`."""
    return jnp.exp(logsf(x, quantile, gamma, loc, scale))


@jax.jit
def ppf(
    q: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """The x with ``cdf(x) = q``; NaN unless 0 <= q <= 1. Other arguments as in `logpdf`."""
    q, *rest = _floats(q, quantile, gamma, loc, scale)
    law = _law(*rest)
    inside = (q > 0) & (q < 1)
    share = jnp.where(inside, q, 0.5)
    log_cdf = jnp.where(law.sign > 0, jnp.log(share), jnp.log1p(-share))
    log_sf = jnp.where(law.sign > 0, jnp.log1p(-share), jnp.log(share))
    left = invert_left(log_cdf, law.shape)
    # Both sides are solved near zero, since XLA may round a repeated `left > 0` either way.
    near_right = left > -(jnp.finfo(left.dtype).eps ** 0.5)
    log_sf = jnp.where(near_right, log_sf, -40)
    y = invert_right(*lax.stop_gradient((log_sf, 1 / law.p + law.alpha, near_right, law.shape)))
    # Two Newton steps outside the loop give the root its first and second derivatives.
    for _ in range(2):
        y = jnp.where(y > 0, y, jnp.finfo(y.dtype).eps ** 2)
        at = standard.terms(y, law.p, law.alpha)
        y += (at.exponent + jnp.log(at.tail) - log_sf) * at.tail / (law.p * (1 - law.p) * at.total)
    x = law.loc + law.scale * law.sign * jnp.where(left > 0, y, left)
    return law.checked(jnp.select([inside, q == 0, q == 1], [x, -jnp.inf, jnp.inf], jnp.nan))


@jax.jit
def mgf(
    t: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """E exp(t Y); infinite outside (p - 1) / sigma < t < p / sigma. Other arguments as in `logpdf`.

    With s = sigma t it is p (1 - p) / ((p - s)(1 - p + s)) exp(mu t + alpha^2 s^2 / 2) 2 Phi(alpha s).
    """
    t, *rest = _floats(t, quantile, gamma, loc, scale)
    law = _law(*rest)
    s = law.sign * law.scale * t
    diverges = (s <= law.p - 1) | (s >= law.p)
    s = jnp.where(diverges, 0, s)
    down, up = (jnp.where(side, law.alpha * s, 0) for side in (s < 0, s >= 0))
    half_normal = jnp.where(s < 0, mills(-down), 2 * ndtr(up) * jnp.exp(up * up / 2))
    laplace = law.p * (1 - law.p) / ((law.p - s) * (1 - law.p + s))
    return law.checked(jnp.where(diverges, jnp.inf, laplace * half_normal * jnp.exp(law.loc * t)))


@partial(jax.jit, static_argnames="shape")
def _sample(key: Array, parameters: tuple[ArrayLike, ...], shape: tuple[int, ...] | None) -> Array:
    arrays = _floats(*parameters)
    size = arrays[0].shape if shape is None else shape
    law = _law(*(jnp.broadcast_to(array, size) for array in arrays))
    normal_key, exponential_key = jax.random.split(key)
    half_normal = jnp.abs(jax.random.normal(normal_key, size, law.p.dtype))
    up, down = jax.random.exponential(exponential_key, (2, *size), law.p.dtype)
    y = law.alpha * half_normal + up / law.p - down / (1 - law.p)
    return law.checked(law.loc + law.scale * law.sign * y)


def sample(
    key: Array,
    quantile: ArrayLike,
    gamma: ArrayLike,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
    shape: int | Sequence[int] | None = None,
) -> Array:
    """Random draws, of the given shape or else the parameters'. Other arguments as in `logpdf`."""
    size = None if shape is None else (shape,) if isinstance(shape, int) else tuple(shape)
    return _sample(key, (quantile, gamma, loc, scale), size)


@jax.jit
def mean(quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Array:
    """mu + sigma (alpha sqrt(2 / pi) + (1 - 2p) / (p (1 - p))). Arguments as in `logpdf`."""
    law = _law(*_floats(quantile, gamma, loc, scale))
    return law.checked(law.loc + law.scale * standard.mean(law.shape))


@jax.jit
def variance(quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Array:
    """sigma^2 (alpha^2 (1 - 2 / pi) + 1 / p^2 + 1 / (1 - p)^2). Arguments as in `logpdf`."""
    law = _law(*_floats(quantile, gamma, loc, scale))
    return law.checked(law.scale**2 * standard.variance(law.shape))


@jax.jit
def skewness(quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Array:
    """The standardised third moment. Arguments as in `logpdf`."""
    law = _law(*_floats(quantile, gamma, loc, scale))
    return law.checked(standard.skewness(law.shape))


@jax.jit
def bounds(quantile: ArrayLike) -> tuple[Array, Array]:
    """(L, U), the open interval of gamma: the roots of g = 1 - quantile and g = quantile."""
    (quantile,) = _floats(quantile)
    quantile = jnp.where((quantile > 0) & (quantile < 1), quantile, jnp.nan)
    lower, upper = inverse_mills(jnp.stack([1 - quantile, quantile]))
    return -lower, upper


@jax.jit
def to_p_alpha(quantile: ArrayLike, gamma: ArrayLike) -> tuple[Array, Array]:
    """The paper's (p, alpha) for this quantile and gamma."""
    law = _law(*_floats(quantile, gamma, 0.0, 1.0))
    return law.checked(jnp.where(law.sign > 0, law.p, 1 - law.p)), law.checked(law.sign * law.alpha)


@jax.jit
def from_p_alpha(p: ArrayLike, alpha: ArrayLike) -> tuple[Array, Array]:
    """The (quantile, gamma) of the paper's GAL(p, alpha); NaN unless 0 < p < 1."""
    p, alpha = _floats(p, alpha)
    p = jnp.where((p > 0) & (p < 1), p, jnp.nan)
    gamma = alpha * jnp.where(alpha < 0, p, 1 - p)
    g = mills(jnp.where(alpha < 0, -gamma, gamma))
    return jnp.where(alpha < 0, 1 - (1 - p) * g, p * g), gamma
