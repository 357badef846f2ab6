"""The generalized asymmetric Laplace law, whose skewness gamma is free of the quantile."""

from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal import inversion, standard
from jaxqror.gal.special import Numeric, exp
from jaxqror.model.laws.law import Law, Tail


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GAL(Law):
    shape: standard.Shape

    label: ClassVar = "GAL"
    full_name: ClassVar = "generalized asymmetric Laplace"
    model_name: ClassVar = "FBQROR"
    has_shape: ClassVar = True
    has_kink: ClassVar = True

    @classmethod
    def at(cls, quantile: Float[Numeric, ""], gamma: Float[Numeric, "*points"]) -> Self:
        return cls(standard.gal_shape(quantile, gamma))

    def tail(self, x: Float[Array, "*n"]) -> Tail:
        y = self.shape.sign * x
        return Tail((y > 0) == (self.shape.sign > 0), *standard.finite_tail(y, self.shape))

    def log_density(self, x: Float[Array, "*n"]) -> Float[Array, "*n"]:
        return standard.log_density(self.shape.sign * x, self.shape)

    def cdf_and_density(self, x: Float[Array, "*n"]) -> tuple[Array, Array]:
        """The two share their terms, which takes a third less time than autodiff."""
        sign, p, alpha = self.shape
        if alpha is None:
            return super().cdf_and_density(x)
        y = sign * x
        at = standard.terms(y, p, alpha)
        tail = Tail((y > 0) == (sign > 0), at.exponent, at.tail)
        return tail.cdf(), p * (1 - p) * at.total * exp(at.exponent)

    def inverse_cdf(self, share: Float[Array, "*n"]) -> Float[Array, "*n"]:
        share, _ = jnp.broadcast_arrays(share, self.shape.p)
        far = jnp.full_like(share, jnp.inf)
        return inversion.truncated_gal(share, -far, far, self.shape)

    def mean(self) -> Float[Numeric, "*points"]:
        return standard.mean(self.shape)

    def sd(self) -> Float[Numeric, "*points"]:
        return standard.variance(self.shape) ** 0.5

    def skewness(self) -> Float[Numeric, "*points"]:
        return standard.skewness(self.shape)

    def draw(self, random: np.random.Generator, count: int) -> Float[np.ndarray, " count"]:
        # The reflected GAL is an asymmetric Laplace, a difference of exponentials, plus a half-normal.
        sign, p, alpha = self.shape
        up, down = random.standard_exponential((2, count))
        error = up / p - down / (1 - p)
        if alpha is not None:
            error += alpha * np.abs(random.standard_normal(count))
        return sign * error
