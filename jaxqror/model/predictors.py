"""A model's linear predictors. Each is a matrix times a block of coefficients, plus any offset.

Predictions, effects and the chain rule loop over this list. `likelihood.Regression` says what each one does.
"""

from typing import NamedTuple

import numpy as np

from jaxqror.data.design import predictors
from jaxqror.data.design.scale_equation import ScaleEquation
from jaxqror.model.blocks import Beta, Coefficients, Scale


class LinearPredictor(NamedTuple):
    name: str  # its key in `Rows.matrices` and in `Rows.offsets`
    block: type[Coefficients]
    intercept: str | None = None  # the block whose log is its intercept, if its matrix has none

    @property
    def direction(self) -> np.ndarray:
        """The unit vector that picks it among all the predictors."""
        return np.eye(len(PREDICTORS))[PREDICTORS.index(self)]


LOCATION = LinearPredictor(predictors.LOCATION, Beta)
LOG_SCALE = LinearPredictor(ScaleEquation.name, Scale, intercept="sigma")
PREDICTORS = (LOCATION, LOG_SCALE)


def present(matrices: predictors.Matrices) -> list[LinearPredictor]:
    """Those that have a matrix, in order."""
    return [predictor for predictor in PREDICTORS if predictor.name in matrices]
