"""The functions of `jaxqror.gal`: arguments are broadcast, checked, and handed to the standard form."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from jaxqror.gal import standard
from jaxqror.gal.inversion import invert_left, invert_right
from jaxqror.gal.special import inverse_mills, mills


class _Law(NamedTuple):
    """The parameters after reflection to gamma >= 0. `valid` marks the elements that are in range."""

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
        """Standardise x and reflect it. An infinite x skips the arithmetic, to keep gradients finite."""
        infinite = jnp.isinf(x)
        return self.sign * jnp.where(infinite, x, (jnp.where(infinite, 0, x) - self.loc) / self.scale)


def _floats(*values: ArrayLike) -> list[Array]:
    """The values broadcast to one shape, in their common floating-point type."""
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
    """log P(Y > x) if `upward`, else log P(Y <= x)."""
    tail = standard.tail(law.reflect(x), law.shape)
    wants_right = upward == (law.sign > 0)
    is_tail = tail.right == wants_right
    log_complement = jnp.log1p(-tail.mantissa * jnp.exp(tail.exponent))
    return law.checked(jnp.where(is_tail, tail.exponent + jnp.log(tail.mantissa), log_complement))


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

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.logpdf(1.0, quantile=0.25, gamma=0.5)), 3)
    -1.672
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
    """Log of the distribution function, log P(Y <= x).

    The parameters are those of `logpdf`.

    Examples
    --------
    It stays accurate far in the tail:

    >>> import jaxqror as jq
    >>> round(float(jq.gal.logcdf(-200.0, quantile=0.25, gamma=0.5)), 1)
    -129.9
    """
    x, *rest = _floats(x, quantile, gamma, loc, scale)
    return _log_tail(x, _law(*rest), upward=False)


@jax.jit
def logsf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """Log of the survival function, log P(Y > x).

    The parameters are those of `logpdf`.

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.logsf(1000.0, quantile=0.25, gamma=0.5)), 1)
    -357.7
    """
    x, *rest = _floats(x, quantile, gamma, loc, scale)
    return _log_tail(x, _law(*rest), upward=True)


@jax.jit
def pdf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """Probability density function.

    The parameters are those of `logpdf`.

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.pdf(1.0, quantile=0.25, gamma=0.5)), 3)
    0.188
    """
    return jnp.exp(logpdf(x, quantile, gamma, loc, scale))


@jax.jit
def cdf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """Cumulative distribution function, P(Y <= x).

    The parameters are those of `logpdf`.

    Examples
    --------
    The mass below `loc` equals `quantile`, whatever gamma is:

    >>> import jaxqror as jq
    >>> round(float(jq.gal.cdf(0.0, quantile=0.25, gamma=0.5)), 3)
    0.25
    """
    return jnp.exp(logcdf(x, quantile, gamma, loc, scale))


@jax.jit
def sf(
    x: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """Survival function, P(Y > x).

    The parameters are those of `logpdf`.

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.sf(1.0, quantile=0.25, gamma=0.5)), 3)
    0.564
    """
    return jnp.exp(logsf(x, quantile, gamma, loc, scale))


@jax.jit
def ppf(
    q: ArrayLike, quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
) -> Array:
    """Quantile function, the inverse of `cdf`.

    Parameters
    ----------
    q : array_like
        A probability. The result is NaN unless 0 <= q <= 1.
    quantile, gamma, loc, scale : array_like
        As in `logpdf`.

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.ppf(0.9, quantile=0.25, gamma=0.5)), 3)
    5.865
    """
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
    """Moment generating function, E exp(t Y).

    With s = sigma t it is p (1 - p) / ((p - s)(1 - p + s)) exp(mu t + alpha^2 s^2 / 2) 2 Phi(alpha s),
    where p and alpha come from `to_p_alpha`.

    Parameters
    ----------
    t : array_like
        Where to evaluate. The result is infinite unless (p - 1) / sigma < t < p / sigma.
    quantile, gamma, loc, scale : array_like
        As in `logpdf`.

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.mgf(0.1, quantile=0.25, gamma=0.5)), 3)
    1.28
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
    """Draw random values.

    Parameters
    ----------
    key : jax.Array
        A JAX random key.
    quantile, gamma, loc, scale : array_like
        As in `logpdf`.
    shape : int or sequence of int, optional
        The shape of the result. By default it is the broadcast shape of the parameters.

    Examples
    --------
    >>> import jaxqror as jq
    >>> import jax
    >>> draws = jq.gal.sample(jax.random.key(0), quantile=0.25, gamma=0.5, shape=200_000)
    >>> round(float((draws <= 0).mean()), 2)
    0.25
    """
    if isinstance(shape, int | np.integer):
        shape = (shape,)
    size = None if shape is None else tuple(shape)
    return _sample(key, (quantile, gamma, loc, scale), size)


@jax.jit
def mean(quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Array:
    """Mean, mu + sigma (alpha sqrt(2 / pi) + (1 - 2p) / (p (1 - p))).

    The parameters are those of `logpdf`, and `to_p_alpha` gives p and alpha.

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.mean(quantile=0.25, gamma=0.5)), 3)
    1.861
    """
    law = _law(*_floats(quantile, gamma, loc, scale))
    return law.checked(law.loc + law.scale * standard.mean(law.shape))


@jax.jit
def variance(quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Array:
    """Variance, sigma^2 (alpha^2 (1 - 2 / pi) + 1 / p^2 + 1 / (1 - p)^2).

    The parameters are those of `logpdf`, and `to_p_alpha` gives p and alpha.

    Examples
    --------
    >>> import jaxqror as jq
    >>> round(float(jq.gal.variance(quantile=0.25, gamma=0.5)), 2)
    10.47
    """
    law = _law(*_floats(quantile, gamma, loc, scale))
    return law.checked(law.scale**2 * standard.variance(law.shape))


@jax.jit
def skewness(quantile: ArrayLike, gamma: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Array:
    """Skewness, the standardised third moment.

    The parameters are those of `logpdf`.

    Examples
    --------
    At the median the asymmetric Laplace is symmetric, but the GAL need not be:

    >>> import jaxqror as jq
    >>> [round(float(jq.gal.skewness(quantile=0.5, gamma=gamma)), 2) for gamma in (0.0, 0.5)]
    [0.0, -1.32]
    """
    law = _law(*_floats(quantile, gamma, loc, scale))
    return law.checked(standard.skewness(law.shape))


@jax.jit
def bounds(quantile: ArrayLike) -> tuple[Array, Array]:
    """The open interval (L, U) in which gamma must lie at this quantile.

    With g(gamma) = 2 Phi(-abs(gamma)) exp(gamma^2 / 2), L is the negative root of g = 1 - quantile and U is
    the positive root of g = quantile.

    Examples
    --------
    >>> import jaxqror as jq
    >>> lower, upper = jq.gal.bounds(0.25)
    >>> round(float(lower), 3), round(float(upper), 3)
    (-0.393, 2.901)
    """
    (quantile,) = _floats(quantile)
    quantile = jnp.where((quantile > 0) & (quantile < 1), quantile, jnp.nan)
    lower, upper = inverse_mills(jnp.stack([1 - quantile, quantile]))
    return -lower, upper


@jax.jit
def to_p_alpha(quantile: ArrayLike, gamma: ArrayLike) -> tuple[Array, Array]:
    """Convert (quantile, gamma) to the paper's parameters (p, alpha).

    The standard GAL is an asymmetric Laplace with skewness parameter p, plus alpha times a half-normal.

    Examples
    --------
    >>> import jaxqror as jq
    >>> p, alpha = jq.gal.to_p_alpha(quantile=0.25, gamma=0.5)
    >>> round(float(p), 3), round(float(alpha), 3)
    (0.358, 0.778)
    """
    law = _law(*_floats(quantile, gamma, 0.0, 1.0))
    return law.checked(jnp.where(law.sign > 0, law.p, 1 - law.p)), law.checked(law.sign * law.alpha)


@jax.jit
def from_p_alpha(p: ArrayLike, alpha: ArrayLike) -> tuple[Array, Array]:
    """Convert the paper's parameters (p, alpha) to (quantile, gamma).

    This is the inverse of `to_p_alpha`. The results are NaN unless 0 < p < 1.

    Examples
    --------
    >>> import jaxqror as jq
    >>> quantile, gamma = jq.gal.from_p_alpha(p=0.3575, alpha=0.7782)
    >>> round(float(quantile), 3), round(float(gamma), 3)
    (0.25, 0.5)
    """
    p, alpha = _floats(p, alpha)
    p = jnp.where((p > 0) & (p < 1), p, jnp.nan)
    gamma = alpha * jnp.where(alpha < 0, p, 1 - p)
    g = mills(jnp.where(alpha < 0, -gamma, gamma))
    return jnp.where(alpha < 0, 1 - (1 - p) * g, p * g), gamma
