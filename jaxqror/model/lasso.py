"""The lasso of Yan and Kottas: each slope of a standardised column is Laplace, with one rate for all."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from jaxqror.errors import InputError
from jaxqror.gal.special import Numeric, namespace
from jaxqror.model import scales
from jaxqror.model.distributions import Distribution, Fields, Normal, Positive
from jaxqror.model.rows import Rows


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Lasso(Distribution):
    """Any intercept is normal: `precision_root` has a row for it, and may measure it at the average row."""

    mean: Float[np.ndarray, " k"]
    precision_root: Float[np.ndarray, "intercepts k"]
    column_sds: Float[np.ndarray, " k"]  # zero for an intercept

    fields: ClassVar = ("mean", "precision_root", "column_sds")
    given: ClassVar = ("lasso_rate",)

    def log_kernel(self, value: Float[Numeric, "*points k"], *given: Numeric) -> Float[Numeric, "*points"]:
        (rate,) = given
        xp = namespace(value, self.mean)
        slopes = len(self.mean) - len(self.precision_root)
        normal = Normal(self.mean, self.precision_root).log_kernel(value)
        return normal + slopes * xp.log(rate / 2) - rate * (xp.abs(value) @ self.column_sds)

    def log_normaliser(self) -> float:
        rows = np.vstack([self.precision_root, np.diag(self.column_sds)[self.column_sds > 0]])
        return float(np.linalg.slogdet(rows)[1] - len(self.precision_root) * math.log(2 * math.pi) / 2)

    def describe(self) -> str:
        return "Laplace(lasso_rate) for standardised slopes" + ", with a normal intercept" * len(
            self.precision_root
        )

    def as_normal(self, sd: float) -> Normal:
        """A stand-in for scaling and tuning, in which the standardised slopes share this sd between them."""
        slopes = np.diag(self.column_sds * np.sqrt(len(self.mean)) / sd)
        return Normal(self.mean, scales.triangle(np.vstack([self.precision_root, slopes])))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class RootOfGamma(Positive):
    shape: Float[np.ndarray, ""]
    rate: Float[np.ndarray, ""]

    fields: ClassVar = ("shape", "rate")

    def log_kernel(self, value: Numeric, *given: Numeric) -> Float[Numeric, "*points"]:
        return (2 * self.shape - 1) * namespace(value).log(value) - self.rate * value**2

    def log_normaliser(self) -> float:
        return float(math.log(2) + self.shape * math.log(self.rate) - math.lgamma(self.shape))

    def describe(self) -> str:
        return f"the root of Gamma({self.shape:.3g}, rate {self.rate:.3g})"


def fields(
    rows: Rows, mean: Float[np.ndarray, " k"], sd: Float[np.ndarray, " k"], *, centred: bool
) -> Fields:
    """The intercept has this mean and sd; with `centred`, the average row's predictor has, instead."""
    total = rows.weights.sum()
    is_intercept = np.ptp(rows.X[rows.weights > 0], axis=0) == 0
    if is_intercept.sum() > 1 or is_intercept.all():
        raise InputError("The lasso needs columns that vary, and at most one that does not. Check the terms.")
    average = rows.weights @ rows.X / total
    column_sds = np.sqrt(rows.weights @ (rows.X - average) ** 2 / (total - 1)) * ~is_intercept
    unit = np.where(is_intercept & centred, average, 1)
    measured = np.tile(average, (is_intercept.sum(), 1)) if centred else np.eye(len(mean))[is_intercept]
    root = measured / sd[is_intercept, None]
    return {"mean": is_intercept * mean / unit, "precision_root": root, "column_sds": column_sds}
