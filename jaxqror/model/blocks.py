"""The blocks of parameters. Each states its name, shape, labels, family of prior and default prior once.

Summaries, saving, export, figures, NUTS and the optimiser loop over a model's blocks and name none.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxqror.errors import InputError
from jaxqror.model import lasso, scales
from jaxqror.model.distributions import Distribution, Fields, HalfNormal, InverseGamma, Normal, StretchedBeta
from jaxqror.model.lasso import Lasso, RootOfGamma
from jaxqror.model.laws.law import Law
from jaxqror.model.outcomes.outcome import Outcome
from jaxqror.model.rows import Rows
from jaxqror.model.scales import Guide

# The labels of those blocks that the data names, such as a design matrix's columns.
Columns = Mapping[str, Sequence[str]]
_WIDTH = 2.5


@dataclass(frozen=True)
class Block(ABC):
    shape: tuple[int, ...]
    is_free: bool

    name: ClassVar[str]
    family: ClassVar[type[Distribution]]
    fixed_at: ClassVar[float] = 0.0  # its value where the model fixes it
    axis: ClassVar[str] = ""  # for a vector, the name of its dimension
    counted: ClassVar[str] = ""  # and what a message calls its entries
    scaled_text: ClassVar[str] = ""  # a formula for its default prior, if that says more than the numbers

    @abstractmethod
    def scaled_prior(self, guide: Guide) -> Fields:
        """The default: weak, and unchanged by a linear recoding of the covariates or a change of unit."""

    def prior(self, fields: Fields, quantile: float) -> Distribution:
        return self.family(**fields)

    def design(self, rows: Rows) -> np.ndarray | None:
        """The matrix that it multiplies, if it does."""
        return None

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def labels(self, columns: Columns) -> list[str]:
        if self.name in columns:
            return list(columns[self.name])
        return [f"{self.name}[{at + 1}]" for at in range(self.size)] if self.shape else [self.name]


class Beta(Block):
    name = "beta"
    axis = "coefficient"
    counted = "coefficient(s), with any intercept"
    family: ClassVar[type[Distribution]] = Normal
    scaled_text = f"N(flat predictor, ({_WIDTH} s)^2 (X'X/n)^-1)"

    def scaled_prior(self, guide: Guide) -> Fields:
        """Zellner's covariance, about the flat predictor at the guide's quantile."""
        root, constant = scales.tempered_moments(guide.rows.X, guide.rows.weights)
        if not constant.any() and np.linalg.matrix_rank(root) < len(root):
            raise InputError(
                "The columns of X are collinear, so the default prior is improper. Drop a column."
            )
        return {"mean": constant * guide.flat, "precision_root": root / (_WIDTH * guide.spread)}

    def design(self, rows: Rows) -> np.ndarray:
        return rows.X


class ShrunkBeta(Beta):
    family = Lasso
    scaled_text = ""

    def scaled_prior(self, guide: Guide) -> Fields:
        mean = np.full(self.size, guide.flat)
        sd = np.full(self.size, _WIDTH * guide.spread)
        return lasso.fields(guide.rows, mean, sd, centred=True)


class LassoRate(Block):
    name = "lasso_rate"
    family = RootOfGamma

    def scaled_prior(self, guide: Guide) -> Fields:
        """Yan and Kottas's, for a latent variable of sd 1."""
        return {"shape": np.array(0.1), "rate": np.array(0.1 * guide.spread**2)}


class Sigma(Block):
    name = "sigma"
    family = InverseGamma
    fixed_at = 1.0

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"shape": np.array(2.0), "scale": np.array(0.5 * guide.noise / guide.error_sd)}


class Gamma(Block):
    name = "gamma"
    family = StretchedBeta

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"a": np.array(4.0), "b": np.array(4.0)}

    def prior(self, fields: Fields, quantile: float) -> Distribution:
        lower, upper = map(np.array, scales.gamma_bounds(quantile))
        return StretchedBeta(**fields, lower=lower, upper=upper)


class Delta(Block):
    name = "delta"
    family = Normal
    axis = "gap"
    counted = "free cut-point(s)"

    def scaled_prior(self, guide: Guide) -> Fields:
        gaps = np.diff(guide.scores[-self.size - 1 :])
        return {"mean": np.log(guide.spread * gaps), "precision_root": np.eye(self.size) / 1.5}


class Scale(Block):
    """lambda, in a row's scale sigma exp(w'lambda)."""

    name = "scale"
    family = Normal
    axis = "scale_term"
    counted = "scale coefficient(s)"
    scaled_text = "N(0, (W'W/n)^-1)"

    def scaled_prior(self, guide: Guide) -> Fields:
        """One sd of any covariate may well change the scale by a factor of e."""
        root = scales.tempered_moments(guide.rows.W, guide.rows.weights).root
        return {"mean": np.zeros(self.size), "precision_root": root}

    def design(self, rows: Rows) -> np.ndarray:
        return rows.W


class GroupSd(Block):
    """The sd of the groups' intercepts."""

    name = "group_sd"
    family = HalfNormal

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"scale": np.array(_WIDTH * guide.spread)}


def of_model(law: type[Law], outcome: Outcome, rows: Rows, is_lasso: bool) -> tuple[Block, ...]:
    """A model's blocks, in the order of every table."""
    return (
        (ShrunkBeta if is_lasso else Beta)(rows.X.shape[1:], True),
        Sigma((), outcome.fixes_unit),
        Gamma((), law.has_shape),
        Delta((outcome.n_gaps,), outcome.n_gaps > 0),
        *([Scale(rows.W.shape[1:], True)] if rows.W.shape[1] else []),
        *([GroupSd((), True)] if rows.group is not None else []),
        *([LassoRate((), True)] if is_lasso else []),
    )
