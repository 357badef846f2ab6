"""A model's linear predictors. Each is a matrix times a block of coefficients, plus any offset.

Predictions, effects and the chain rule loop over this list. `likelihood.Regression` and
`outcomes.cutpoints` say what each one does.
"""

from typing import NamedTuple

from jaxqror.data.design import predictors
from jaxqror.data.design.side_equations import ScaleEquation, ThresholdEquation
from jaxqror.model.blocks import Beta, PredictorBlock, Scale, Thresholds


class LinearPredictor(NamedTuple):
    name: str  # its key in `Rows.matrices` and in `Rows.offsets`
    block: type[PredictorBlock]
    intercept: str | None = None  # the block whose log is its intercept, if its matrix has none


LOCATION = LinearPredictor(predictors.LOCATION, Beta)
LOG_SCALE = LinearPredictor(ScaleEquation.name, Scale, intercept="sigma")
LOG_GAPS = LinearPredictor(ThresholdEquation.name, Thresholds)
# Those that decide the distribution of z. The gaps decide only how z is seen.
OF_LATENT = (LOCATION, LOG_SCALE)
PREDICTORS = (*OF_LATENT, LOG_GAPS)
# A variable with a random slope moves the loadings too. They have no coefficients, so they are not listed.
LOADINGS = LinearPredictor(predictors.LOADINGS, PredictorBlock)  # type: ignore[type-abstract]


def present(matrices: predictors.Matrices) -> list[LinearPredictor]:
    """Those that have a matrix, in order."""
    return [predictor for predictor in PREDICTORS if predictor.name in matrices]


def moved(matrices: predictors.Matrices) -> list[LinearPredictor]:
    """All that a variable can move: those that are `present`, and any loadings."""
    return [predictor for predictor in (*PREDICTORS, LOADINGS) if predictor.name in matrices]
