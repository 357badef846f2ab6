"""Observations from plain arrays of numbers, for `Model.from_arrays`.

Unlike a fit's data, these are taken as they are: no row is dropped, a category may be empty, and nothing is
warned of.
"""

from typing import Any

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import Table
from jaxqror.data.design import side_equations
from jaxqror.data.design.predictors import LOCATION, Predictor, SideEquation, centred
from jaxqror.data.design.side_equations import JoinedScale, ScaleEquation, ThresholdEquation
from jaxqror.data.prepared import Observations, applicable
from jaxqror.data.response import censoring
from jaxqror.data.response.options import Reading
from jaxqror.data.sample import groups
from jaxqror.data.sample.weights import checked_weights
from jaxqror.errors import InputError
from jaxqror.options.fitting import ArrayModelOptions


def observations(X: object, y: object, n_levels: object, options: ArrayModelOptions) -> Observations:
    matrix = _finite(X, "X")
    values = _finite(y, "y")
    weights = np.ones(values.shape) if options["weights"] is None else _finite(options["weights"], "weights")
    if matrix.ndim != 2 or 0 in matrix.shape or not values.shape == weights.shape == matrix.shape[:1]:
        raise InputError(
            f"X has shape {matrix.shape}, y {values.shape} and the weights {weights.shape}. "
            "Give X as rows by columns, and one y and one weight for each row."
        )
    weights = checked_weights(pd.Series(weights), "weights", are_counts=True)
    if not weights.any():
        raise InputError("The weights are all 0. Give frequencies, of which some are above 0.")
    # A data frame's names are kept, for a prior that is given by name.
    names = tuple(map(str, getattr(X, "columns", ())))
    predictors = {LOCATION: Predictor(matrix, names, None)}
    sides = side_equations.asked_for(options)
    matrices = _side_matrices(sides, matrix, weights)
    table = Table(pd.DataFrame(index=range(len(matrix))), indexed=False)
    options = options.copy()
    options["censor"] = _limits_by_row(options["censor"], len(matrix))
    response = Reading.checked(options, table).of_numbers(values, n_levels, table)
    for name in (ScaleEquation.name, *(side.name for side in applicable(sides, response))):
        if name in matrices and matrices[name].size:
            predictors[name] = Predictor(centred(matrices[name], weights)[0], (), None)
    return Observations(response, predictors, weights, groups.of_labels(options["group"], len(matrix)))


def _finite(given: object, name: str) -> np.ndarray:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, given outside jit: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} has missing or infinite values. Drop those rows.")
    return array


def _limits_by_row(censor: Any, count: int) -> tuple[np.ndarray | None, np.ndarray | None] | None:
    """The option `censor` as plain arrays, so that a series' name and index play no part."""
    if censor is None:
        return None
    message = "censor must be a lower and an upper limit: each None, a number or an array."
    try:
        censor = tuple(censor)
        floor, ceiling = (
            None if limit is None else np.broadcast_to(limit, count).astype(float) for limit in censor
        )
    except (TypeError, ValueError):
        raise InputError(message) from None
    for limit in censor:
        censoring.refuse_indicator(np.asarray(limit), "A limit of censor")
    if any(limit is not None and np.isnan(limit).any() for limit in (floor, ceiling)):
        raise InputError("censor has a missing limit. For a row that has no limit, give an infinite one.")
    return floor, ceiling


def _side_matrices(sides: list[SideEquation], X: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The scale's matrix gains those columns of the thresholds that it lacks."""
    matrices = {}
    for side in sides:
        with side.blamed():
            matrices[side.name] = _side_matrix(side, X, weights)
    if ThresholdEquation.name in matrices:
        own = matrices.get(ScaleEquation.name, X[:, :0])
        offered = matrices[ThresholdEquation.name]
        is_new = [not (own == column[:, None]).all(axis=0).any() for column in offered.T]
        scale = JoinedScale(np.hstack([own, offered[:, is_new]]))
        with scale.blamed():
            matrices[scale.name] = _side_matrix(scale, X, weights)
    return matrices


def _side_matrix(side: SideEquation, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    matrix = X[:, np.ptp(X, axis=0) > 0] if side.copies_location else _finite(side.given, "It")
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or len(matrix) != len(X):
        raise InputError("It must be a matrix, with a row for each row of X.")
    side.check(matrix[weights > 0], side.column_names([str(column) for column in range(matrix.shape[1])]))
    return matrix
