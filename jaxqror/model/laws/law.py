"""The interface of an error distribution, and the interval probabilities that follow from its tail."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxqror.gal.special import Numeric, exp, log


class Tail(NamedTuple):
    """The mass beyond a point, away from the middle: mantissa * exp(exponent), so that none underflows."""

    is_upper: Bool[Array, "*n"]
    exponent: Float[Array, "*n"]
    mantissa: Float[Array, "*n"]

    def cdf(self) -> Float[Array, "*n"]:
        mass = self.mantissa * exp(self.exponent)
        return jnp.where(self.is_upper, 1 - mass, mass)


def _log_difference(one: Tail, other: Tail) -> Float[Array, "*n"]:
    """The log probability between two points, from their tails, which avoids cancellation near 1."""
    same_side = one.is_upper == other.is_upper
    top = jnp.where(same_side, jnp.where(one.exponent > other.exponent, one.exponent, other.exponent), 0)
    first, second = (end.mantissa * exp(end.exponent - top) for end in (one, other))
    return top + log(jnp.where(same_side, jnp.abs(first - second), 1 - first - second))


class Law(ABC):
    """A standard error e with P(e <= 0) = quantile. A subclass is a dataclass, registered as a pytree.

    Its fields have the shape of gamma, and broadcast against the argument of each method. `at`, the
    moments and `draw` must work in NumPy too, so that small steps on the host compile nothing.
    """

    label: ClassVar[str]  # the law's name in printed output
    full_name: ClassVar[str]  # and in a paper
    model_name: ClassVar[str]  # the name of the ordinal model with this error
    has_shape: ClassVar[bool] = False  # whether gamma is a free parameter
    has_kink: ClassVar[bool] = False  # whether the density has a kink, or a bend nearly as sharp

    @classmethod
    @abstractmethod
    def at(cls, quantile: Float[Numeric, ""], gamma: Float[Numeric, "*points"]) -> Self:
        """The law at this quantile, for each gamma. A law with no shape ignores gamma's values."""

    @abstractmethod
    def tail(self, x: Float[Array, "*n"]) -> Tail:
        """The tail beyond a finite x. Autodiff must give its first and second derivatives everywhere."""

    @abstractmethod
    def log_density(self, x: Float[Array, "*n"]) -> Float[Array, "*n"]: ...

    @abstractmethod
    def inverse_cdf(self, share: Float[Array, "*n"]) -> Float[Array, "*n"]: ...

    @abstractmethod
    def mean(self) -> Float[Numeric, "*points"]: ...

    @abstractmethod
    def sd(self) -> Float[Numeric, "*points"]: ...

    @abstractmethod
    def draw(self, random: np.random.Generator, count: int) -> Float[np.ndarray, " count"]:
        """Draw `count` errors. The law must be at a single value of gamma."""

    def skewness(self) -> Float[Numeric, "*points"]:
        return 0 * self.sd()

    def log_mass(self, lower: Float[Array, "*n"], upper: Float[Array, "*n"]) -> Float[Array, "*n"]:
        """log P(lower < e <= upper). One end may be infinite."""
        return _log_difference(self._tail_anywhere(lower), self._tail_anywhere(upper))

    def log_mass_between(self, lower: Float[Array, "*n"], upper: Float[Array, "*n"]) -> Float[Array, "*n"]:
        """`log_mass` for two finite ends."""
        return _log_difference(self.tail(lower), self.tail(upper))

    def log_mass_beyond(self, x: Float[Array, "*n"], upward: Bool[Numeric, "*n"]) -> Float[Array, "*n"]:
        """log P(e > x) if `upward`, else log P(e <= x), at half the cost of `log_mass`."""
        is_upper, exponent, mantissa = self.tail(x)
        is_tail = is_upper == upward
        mass = jnp.where(is_tail, mantissa, 1 - mantissa * exp(exponent))
        return jnp.where(is_tail, exponent, 0) + log(mass)

    def cdf(self, x: Float[Array, "*n"]) -> Float[Array, "*n"]:
        return self.tail(x).cdf()

    def cdf_and_density(self, x: Float[Array, "*n"]) -> tuple[Array, Array]:
        return jax.jvp(self.cdf, (x,), (jnp.ones_like(x),))

    def _tail_anywhere(self, x: Float[Array, "*n"]) -> Tail:
        infinite = jnp.isinf(x)
        is_upper, exponent, mantissa = self.tail(jnp.where(infinite, 0, x))
        return Tail(jnp.where(infinite, x > 0, is_upper), jnp.where(infinite, -jnp.inf, exponent), mantissa)
