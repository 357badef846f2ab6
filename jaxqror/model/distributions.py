"""The families of prior, each with its support. All take NumPy or JAX values, with any leading axes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxqror.data.columns.packing import damaged
from jaxqror.gal.special import Numeric, namespace

Fields = Mapping[str, np.ndarray]
Same = TypeVar("Same", bound=Numeric)


class Stored(Protocol):
    """The fields of one block's prior in a saved fit. Each method refuses a value that is damaged."""

    def positive(self, field: str) -> np.ndarray: ...

    def array(self, field: str, *shape: int) -> np.ndarray: ...


class Distribution(ABC):
    """A subclass is a dataclass, registered as a pytree. The methods here suit the whole real line."""

    # The names of its parameters. For a block "x", the field "a" is stored as "x_a".
    fields: ClassVar[tuple[str, ...]]
    given: ClassVar[tuple[str, ...]] = ()  # the blocks that it is conditional on

    @abstractmethod
    def log_kernel(self, value: Numeric, *given: Numeric) -> Float[Numeric, "*points"]: ...

    @abstractmethod
    def log_normaliser(self) -> float: ...

    @abstractmethod
    def describe(self) -> str: ...

    def stated(self) -> dict[str, np.ndarray]:
        """Its fields, which a saved fit holds."""
        return {name: getattr(self, name) for name in self.fields}

    @classmethod
    def read(cls, stored: Stored, size: int) -> Fields:
        """The inverse of `stated`, for a block of this size."""
        return {name: stored.positive(name) for name in cls.fields}

    def options(self, block: str) -> dict[str, object]:
        """The arguments of `Prior` that state it."""
        return {f"{block}_{name}": value for name, value in self.stated().items()}

    def as_normal(self, sd: float) -> "Normal":
        """For coefficients: this prior, or a normal stand-in that gives the predictor about this sd."""
        raise NotImplementedError

    def contains(self, value: Numeric) -> Bool[Numeric, "*points"] | bool:
        return True

    def extent(self) -> tuple[float, float]:
        """The range of each of its values."""
        return -math.inf, math.inf

    def from_real(self, real: Numeric) -> tuple[Numeric, Numeric | float]:
        """A value in the support, and the log Jacobian."""
        return real, 0.0

    def to_real(self, value: np.ndarray) -> np.ndarray:
        return value

    def room(self, value: np.ndarray) -> np.ndarray:
        """The size of a step from this value that is large, but stays in the support."""
        return np.ones_like(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Normal(Distribution):
    mean: Float[np.ndarray, " k"]
    precision_root: Float[np.ndarray, "k k"]  # triangular, with root' root the precision

    fields: ClassVar = ("mean", "precision_root")

    def log_kernel(self, value: Float[Numeric, "*points k"], *given: Numeric) -> Float[Numeric, "*points"]:
        xp = namespace(value, self.mean)
        white = (value - xp.broadcast_to(self.mean, value.shape)) @ self.precision_root.T
        return -xp.sum(white * white, axis=-1) / 2

    def log_normaliser(self) -> float:
        return float(np.linalg.slogdet(self.precision_root)[1] - len(self.mean) * math.log(2 * math.pi) / 2)

    @classmethod
    def read(cls, stored: Stored, size: int) -> Fields:
        root = stored.array("precision_root", size, size)
        if np.linalg.slogdet(root)[0] == 0:
            raise damaged("a prior is improper")
        return {"mean": stored.array("mean", size), "precision_root": root}

    def options(self, block: str) -> dict[str, object]:
        covariance = self.covariance()
        return {
            f"{block}_mean": self.mean,
            f"{block}_cov": np.diag(covariance) if self.is_diagonal() else covariance,
        }

    def as_normal(self, sd: float) -> "Normal":
        return self

    def covariance(self) -> Float[np.ndarray, "k k"]:
        factor = np.linalg.inv(self.precision_root)
        return factor @ factor.T

    def is_diagonal(self) -> bool:
        return bool(np.count_nonzero(self.precision_root) == len(self.mean))

    def describe(self) -> str:
        def numbers(values: np.ndarray) -> str:
            words = [f"{value:.3g}" for value in values]
            return words[0] if len(set(words)) == 1 else f"[{', '.join(words)}]"

        variances = numbers(np.diag(self.covariance()))
        if not self.is_diagonal():
            return f"N({numbers(self.mean)}, a full matrix with variances {variances})"
        covariance = f"diag{variances}" if "[" in variances else f"{variances} I"
        return f"N({numbers(self.mean)}, {covariance})"


class Positive(Distribution):
    """Of one number above zero."""

    def contains(self, value: Numeric) -> Bool[Numeric, "*points"]:
        return value > 0

    def extent(self) -> tuple[float, float]:
        return 0.0, math.inf

    def from_real(self, real: Numeric) -> tuple[Numeric, Numeric]:
        return namespace(real).exp(real), real

    def to_real(self, value: np.ndarray) -> np.ndarray:
        return np.log(value)

    def room(self, value: np.ndarray) -> np.ndarray:
        return value


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class HalfNormal(Positive):
    scale: Float[np.ndarray, ""]

    fields: ClassVar = ("scale",)

    def log_kernel(self, value: Numeric, *given: Numeric) -> Float[Numeric, "*points"]:
        return -((value / self.scale) ** 2) / 2

    def log_normaliser(self) -> float:
        return math.log(math.sqrt(2 / math.pi) / self.scale)

    def describe(self) -> str:
        return f"half-normal({self.scale:.3g})"

    def room(self, value: np.ndarray) -> np.ndarray:
        """The likelihood is even in an sd, so it has its curvature at zero too."""
        return np.maximum(value, self.scale / 10)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class HalfNormals(Positive):
    """Of a vector, whose entries are independent."""

    scale: Float[np.ndarray, " k"]

    fields: ClassVar = ("scale",)

    def log_kernel(self, value: Numeric, *given: Numeric) -> Float[Numeric, "*points"]:
        return -((value / self.scale) ** 2).sum(axis=-1) / 2

    def log_normaliser(self) -> float:
        return float(np.log(math.sqrt(2 / math.pi) / self.scale).sum())

    @classmethod
    def read(cls, stored: Stored, size: int) -> Fields:
        if not ((scale := stored.array("scale", size)) > 0).all():
            raise damaged("a prior is improper")
        return {"scale": scale}

    def describe(self) -> str:
        words = [f"{scale:.3g}" for scale in self.scale]
        return f"half-normal({words[0] if len(set(words)) == 1 else ', '.join(words)})"

    def contains(self, value: Numeric) -> Bool[Numeric, "*points"]:
        return namespace(value).all(value > 0, axis=-1)

    def from_real(self, real: Numeric) -> tuple[Numeric, Numeric]:
        return namespace(real).exp(real), real.sum(axis=-1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class InverseGamma(Positive):
    shape: Float[np.ndarray, ""]
    scale: Float[np.ndarray, ""]

    fields: ClassVar = ("shape", "scale")

    def log_kernel(self, value: Numeric, *given: Numeric) -> Float[Numeric, "*points"]:
        return -(self.shape + 1) * namespace(value).log(value) - self.scale / value

    def log_normaliser(self) -> float:
        return float(self.shape * math.log(self.scale) - math.lgamma(self.shape))

    def describe(self) -> str:
        return f"IG({self.shape:.3g}, {self.scale:.3g})"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class StretchedBeta(Distribution):
    a: Float[np.ndarray, ""]
    b: Float[np.ndarray, ""]
    lower: Float[np.ndarray, ""]
    upper: Float[np.ndarray, ""]

    fields: ClassVar = ("a", "b")

    def log_kernel(self, value: Numeric, *given: Numeric) -> Float[Numeric, "*points"]:
        xp = namespace(value, self.a)
        return (self.a - 1) * xp.log(value - self.lower) + (self.b - 1) * xp.log(self.upper - value)

    def log_normaliser(self) -> float:
        beta = math.lgamma(self.a) + math.lgamma(self.b) - math.lgamma(self.a + self.b)
        return float(-beta - (self.a + self.b - 1) * math.log(self.upper - self.lower))

    def describe(self) -> str:
        return f"Beta({self.a:g}, {self.b:g}) on (L, U)"

    def contains(self, value: Numeric) -> Bool[Numeric, "*points"]:
        return (value > self.lower) & (value < self.upper)

    def extent(self) -> tuple[float, float]:
        return float(self.lower), float(self.upper)

    def from_real(self, real: Numeric) -> tuple[Numeric, Numeric]:
        xp = namespace(real, self.a)
        width = self.upper - self.lower
        share = (1 + xp.tanh(real / 2)) / 2
        return self.lower + width * share, xp.log(width * share * (1 - share))

    def to_real(self, value: Same) -> Same:
        return namespace(value, self.a).log((value - self.lower) / (self.upper - value))

    def room(self, value: np.ndarray) -> np.ndarray:
        return np.minimum(value - self.lower, self.upper - value)
