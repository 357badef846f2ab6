"""Special functions as plain arithmetic, which XLA vectorises and NumPy can run too."""

import math
from types import ModuleType
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# For code that runs both under JAX and, to compile nothing, in NumPy.
Numeric: TypeAlias = Array | np.ndarray
Same = TypeVar("Same", Array, np.ndarray)

ROOT_2_OVER_PI = math.sqrt(2 / math.pi)

# (x + 5) M(x) as a polynomial in (x - 5) / (x + 5), from experiments/erfcx_coefficients.py.
_COEFFICIENTS = (
    -1.6332385248857974e-09,
    1.0074604252759713e-09,
    1.8893655039354732e-08,
    -1.0031299879715714e-08,
    -1.3565110626582312e-07,
    7.163680103086447e-08,
    8.68052518965955e-07,
    -6.621396143053724e-07,
    -5.538675742087708e-06,
    7.955825281186484e-06,
    3.3362198231726935e-05,
    -9.952354237958436e-05,
    -0.00011875134657297731,
    0.00108979766180186,
    -0.0015957388189616127,
    -0.00598675347644644,
    0.04159013360188323,
    -0.13823727741762865,
    0.33004073234068565,
    -0.6270663133424276,
    0.9906112319399536,
    -1.3307650057801155,
    1.538386099500126,
)


def namespace(*values: object) -> ModuleType:
    """jax.numpy if any value is a JAX array, else NumPy, which spares small host steps a compilation."""
    return jnp if any(isinstance(value, Array) for value in values) else np


def mills_polynomial(x: Same) -> Same:
    """`mills` without its derivative rule, for NumPy arrays as well as JAX's."""
    z = 1 - 10 / (x + 5)
    # Even and odd powers as two chains, which a processor can overlap.
    square = z * z
    even: Same | float = _COEFFICIENTS[0]
    odd: Same | float = _COEFFICIENTS[1]
    for coefficient in _COEFFICIENTS[2::2]:
        even = even * square + coefficient
    for coefficient in _COEFFICIENTS[3::2]:
        odd = odd * square + coefficient
    # End with a division. XLA would recompute a product, and the polynomial, in every loop that uses it.
    return (even + z * odd) / (x + 5)


@jax.custom_jvp
@jax.jit
def mills(x: Array) -> Array:
    """M(x) = erfcx(x / sqrt 2) = 2 Phi(-x) exp(x^2 / 2) for x >= 0, the paper's g."""
    return mills_polynomial(x)


@mills.defjvp
def _mills_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = mills(*primals)
    return value, (primals[0] * value - ROOT_2_OVER_PI) * tangents[0]


def inverse_mills(value: Same) -> Same:
    """The x >= 0 with M(x) = value, for a NumPy or JAX array: Newton on the almost linear 1 / M."""
    x = ROOT_2_OVER_PI * (1 / value - 1)
    for _ in range(4):
        m = mills_polynomial(x)
        # The slope is known to lie in this range; for large x rounding would take it outside.
        slope = ((ROOT_2_OVER_PI - x * m) / (m * m)).clip(ROOT_2_OVER_PI, 1 / ROOT_2_OVER_PI)
        x = x - (1 / m - 1 / value) / slope
    return x


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The log of max(x, smallest normal number), for x below 1e307.

    XLA's own float64 log is a scalar library call in JAX 0.10, and costs as much as a whole cdf.
    """
    floored = jnp.maximum(x, jnp.finfo(x.dtype).tiny)
    if x.dtype != jnp.float64:
        return jnp.log(floored)
    # Split x into 2^exponent * mantissa, with the mantissa in [sqrt(1/2), sqrt(2)). The hexadecimal number
    # is the bit pattern of sqrt(1/2); a float64 has 52 bits of fraction and an exponent bias of 1023.
    bits = lax.bitcast_convert_type(floored, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    # Multiplying keeps the mantissa differentiable, as editing its bits would not. That matters because
    # JAX drops the custom derivative below when it differentiates a loop twice.
    mantissa = floored * lax.bitcast_convert_type((1023 - exponent) << 52, jnp.float64)
    # log(mantissa) = 2 artanh(s) = 2 (s + s^3 / 3 + s^5 / 5 + ...).
    s = (mantissa - 1) / (mantissa + 1)
    square: Array = s * s
    series: Array | float = 2 / 21
    for odd in range(19, 0, -2):
        series = series * square + 2 / odd
    return jnp.where(jnp.isnan(x), x, exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + s * series)


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    return log(x), tangents[0] / jnp.maximum(x, jnp.finfo(x.dtype).tiny)
