"""The blocks of parameters. Each states its name, shape, labels, prior, coordinates and storage once.

Summaries, saving, export, figures, NUTS and the optimiser loop over a model's blocks and name none. The
blocks of the groups and of the lasso are in the files of those features.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxqror.data.design.predictors import LOCATION
from jaxqror.data.design.scale_equation import ScaleEquation
from jaxqror.errors import InputError
from jaxqror.model import scales
from jaxqror.model.axes import Axes, LinearAxes
from jaxqror.model.distributions import Distribution, Fields, InverseGamma, Normal, StretchedBeta
from jaxqror.model.normal_prior import normal_fields
from jaxqror.model.rows import Rows
from jaxqror.model.scales import Guide
from jaxqror.options.prior import Prior

# The labels of those blocks that the data names, such as a design matrix's columns.
Columns = Mapping[str, Sequence[str]]
# The sd of a default prior, in sds of the latent variable.
PRIOR_WIDTH = 2.5


@dataclass(frozen=True)
class Block(ABC):
    shape: tuple[int, ...]
    is_free: bool

    name: ClassVar[str]  # in `Fit.draws`, and in a saved fit
    family: ClassVar[type[Distribution]]
    fixed_at: ClassVar[float] = 0.0  # its value where the model fixes it
    axis: ClassVar[str] = ""  # for a vector, the name of its dimension
    scaled_text: ClassVar[str] = ""  # a formula for its default prior, if that says more than the numbers
    format: ClassVar[int] = 2  # the first format of saved fit that holds it
    feature: ClassVar[str] = (
        ""  # what a message calls the feature that it belongs to, unless it is a core block
    )
    # The paper's own four blocks get their coordinates together, from `core_axes`.
    is_core: ClassVar[bool] = False

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def labels(self, columns: Columns) -> list[str]:
        if self.name in columns:
            return list(columns[self.name])
        return [f"{self.name}[{at + 1}]" for at in range(self.size)] if self.shape else [self.name]

    @abstractmethod
    def scaled_prior(self, guide: Guide) -> Fields:
        """The default prior. It is weak, and does not depend on the units of the data."""

    def stated_prior(self, prior: Prior, columns: Columns, rows: Rows) -> Fields:
        """What a user's prior says of this block."""
        return {field: np.array(getattr(prior, f"{self.name}_{field}")) for field in self.family.fields}

    def prior(self, fields: Fields, quantile: float) -> Distribution:
        return self.family(**fields)

    def axes(self, guide: Guide, prior: Distribution) -> Axes:
        """Its coordinates for the samplers, unless it is a core block."""
        return LinearAxes(np.eye(self.size), np.zeros(()))


class NormalBlock(Block):
    """A vector with a normal prior."""

    family: ClassVar[type[Distribution]] = Normal
    counted: ClassVar[str]  # what a message calls its entries

    def stated_prior(self, prior: Prior, columns: Columns, rows: Rows) -> Fields:
        return normal_fields(prior, self.name, self.labels(columns), self.counted)


class Coefficients(NormalBlock):
    """The coefficients of a linear predictor."""

    predictor: ClassVar[str]

    def axes(self, guide: Guide, prior: Distribution) -> Axes:
        """An orthonormal basis of its matrix, with the prior as further rows."""
        rows = guide.rows
        of_data = scales.moments(rows.matrices[self.predictor], rows.weights).root
        of_prior = prior.as_normal(guide.spread).precision_root / np.sqrt(rows.weights.sum())
        return LinearAxes(np.linalg.inv(scales.triangle(np.vstack([of_data, of_prior]))), np.zeros(()))


class Beta(Coefficients):
    name = "beta"
    predictor = LOCATION
    axis = "coefficient"
    counted = "coefficient(s), with any intercept"
    scaled_text = f"N(flat predictor, ({PRIOR_WIDTH} s)^2 (X'X/n)^-1)"
    format = 1
    is_core = True

    def scaled_prior(self, guide: Guide) -> Fields:
        """Zellner's covariance, about the constant predictor that lies at the guide's quantile."""
        root, constant = scales.tempered_moments(guide.rows.X, guide.rows.weights)
        if not constant.any() and np.linalg.matrix_rank(root) < len(root):
            raise InputError(
                "The columns of X are collinear, so the default prior is improper. Drop a column."
            )
        return {"mean": constant * guide.flat, "precision_root": root / (PRIOR_WIDTH * guide.spread)}


class Sigma(Block):
    name = "sigma"
    family = InverseGamma
    fixed_at = 1.0
    format = 1
    is_core = True

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"shape": np.array(2.0), "scale": np.array(0.5 * guide.noise / guide.error_sd)}


class Gamma(Block):
    name = "gamma"
    family = StretchedBeta
    format = 1
    is_core = True

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"a": np.array(4.0), "b": np.array(4.0)}

    def prior(self, fields: Fields, quantile: float) -> Distribution:
        lower, upper = map(np.array, scales.gamma_bounds(quantile))
        return StretchedBeta(**fields, lower=lower, upper=upper)


class Delta(NormalBlock):
    """The logs of the gaps between the free cut-points."""

    name = "delta"
    axis = "gap"
    counted = "free cut-point(s)"
    format = 1
    is_core = True

    def scaled_prior(self, guide: Guide) -> Fields:
        gaps = np.diff(guide.scores[-self.size - 1 :])
        return {"mean": np.log(guide.spread * gaps), "precision_root": np.eye(self.size) / 1.5}


class Scale(Coefficients):
    """lambda, in a row's scale sigma exp(w'lambda)."""

    name = "scale"
    predictor = ScaleEquation.name
    feature = "a scale equation"
    axis = "scale_term"
    counted = "scale coefficient(s)"
    scaled_text = "N(0, (W'W/n)^-1)"

    def scaled_prior(self, guide: Guide) -> Fields:
        """One sd of any covariate may well change the scale by a factor of e."""
        root = scales.tempered_moments(guide.rows.matrices[self.predictor], guide.rows.weights).root
        return {"mean": np.zeros(self.size), "precision_root": root}
