"""The terms that a variable could add to each equation of a model, and their scores."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror.data.design.side_equations import ThresholdEquation
from jaxqror.data.formula.parser import Atom
from jaxqror.data.prepared import Prepared
from jaxqror.data.sample.weights import weighted_quantiles
from jaxqror.model.predictors import LOCATION, LOG_GAPS, LOG_SCALE
from jaxqror.results.assessment.score_tests import Further, Possible

_SPLINE_DF = 4
_FEWEST_SPLINE_VALUES = 9  # a number with fewer values gets a polynomial
_MOST_FOR_A_CONTROL = 24  # parameters in one equation, unless the variable's effects are asked for by name


class Candidate(NamedTuple):
    """A variable's terms, and their centred columns in the rows that are tested."""

    terms: list[str]
    columns: np.ndarray


class Addition(NamedTuple):
    variable: str
    equation: str
    is_curved: bool = False  # whether it is a spline or a polynomial, in place of the variable's own terms

    def implies(self, other: "Addition") -> bool:
        """A curve includes the linear term. A term of the thresholds also enters the scale equation."""
        joins = (self.equation, other.equation) == (LOG_GAPS.name, LOG_SCALE.name)
        in_equation = joins or self.equation == other.equation
        return self.variable == other.variable and in_equation and self.is_curved >= other.is_curved


def in_scale(name: str) -> Addition:
    return Addition(name, LOG_SCALE.name)


def _own_columns(data: Prepared, name: str, equation: str = LOCATION.name) -> list[int]:
    """The columns of an equation that use this variable and no other."""
    if equation not in data.predictors:
        return []
    columns = data.design.columns_by_variable(equation)
    of_others = {at for other, each in columns.items() if other != name for at in each}
    return [at for at in columns[name] if at not in of_others]


def cost(data: Prepared, equation: str, columns: int) -> int:
    """The parameters that so many columns take in an equation."""
    return columns * (len(data.levels) - 3 if equation == LOG_GAPS.name else 1)


def own_parameters(data: Prepared, name: str) -> int:
    return sum(cost(data, equation, len(_own_columns(data, name, equation))) for equation in data.predictors)


def candidates(data: Prepared, chosen: np.ndarray) -> dict[str, Candidate]:
    """A variable's own terms in the formula; or, if it has none, the variable as it is."""
    design = data.design
    found = {}
    shares = data.weights[chosen] / data.weights[chosen].sum()
    for name in design.variables_in(LOCATION.name):
        terms = design.terms_of(name)
        if own := _own_columns(data, name):
            matrix = data.X[chosen[:, None], own]
        elif (values := data.frame[name].iloc[chosen]).dtype.kind in "bif":
            terms = [Atom(name).written]
            matrix = values.to_numpy(float)[:, None]
        else:
            codes, levels = pd.factorize(values)
            terms = [f"C({Atom(name).written})"]
            matrix = np.eye(len(levels))[codes, 1:]
        if np.ptp(matrix, axis=0).any():
            found[name] = Candidate(terms, matrix - shares @ matrix)
    return found


def _curve(data: Prepared, name: str, chosen: np.ndarray) -> Candidate | None:
    """For a number: a term that lets its effect curve."""
    values = data.frame[name]
    is_number = name not in data.design.factors and values.dtype.kind in "if"
    if not is_number or (count := values.nunique()) < 3:
        return None
    x = values.to_numpy(float)
    written = Atom(name).written
    median = weighted_quantiles(x, data.weights, 0.5)
    from_median = (x[chosen] - median) / x.std()
    degree = min(count - 1, 3)
    basis = from_median[:, None] ** np.arange(1, degree + 1)
    term = f"poly({written}, {degree})"
    if count >= _FEWEST_SPLINE_VALUES and x.min() < median < x.max():
        # With this column they span the cubic spline that has one knot at the median, as bs() makes it.
        basis = np.column_stack([basis, np.maximum(from_median, 0) ** 3])
        term = f"bs({written}, df={_SPLINE_DF})"
    return Candidate([term], basis - basis.mean(axis=0))


def lacks(data: Prepared, name: str, equation: str) -> bool:
    """Whether a variable's terms may be added to an equation.

    A numeric variable that is already there may not, since its terms could be collinear with those there.
    """
    return name not in data.design.variables_in(equation) or name in data.design.factors


def offers(data: Prepared, name: str, own: Candidate, chosen: np.ndarray) -> dict[Addition, Candidate]:
    """All that could be added to the model for one variable, whose terms in the formula are `own`."""
    response = data.response
    sides = [LOG_SCALE.name] if response.shows_spread else []
    if response.offers("thresholds") and ThresholdEquation.has_coefficients(response.levels):
        sides.append(LOG_GAPS.name)
    found = {
        Addition(name, side): own
        for side in sides
        if lacks(data, name, side) and len(_own_columns(data, name, side)) < own.columns.shape[1]
    }
    if curve := _curve(data, name, chosen):
        for equation in LOCATION.name, *sides:
            is_offered = Addition(name, equation) in found
            width = own.columns.shape[1] if is_offered else len(_own_columns(data, name, equation))
            if width <= 1:
                found[Addition(name, equation, is_curved=True)] = curve
    return found


def is_small(data: Prepared, equation: str, candidate: Candidate) -> bool:
    """Whether these terms take few enough parameters to be advised for a mere control."""
    return cost(data, equation, candidate.columns.shape[1]) <= _MOST_FOR_A_CONTROL


def for_a_control(data: Prepared, own: dict[Addition, Candidate]) -> dict[Addition, Candidate]:
    """Those of one variable's offers that are small."""
    large = [key for key, offer in own.items() if not is_small(data, key.equation, offer)]
    # A part of the mend for a large factor would only lead to another warning.
    if not all(key.is_curved for key in large):
        return {}
    return {key: offer for key, offer in own.items() if key not in large}


def scores(equation: str, columns: np.ndarray, found: Possible) -> Further:
    """The scores of the coefficients that these columns would get."""
    in_location, in_log_scale, in_lower, in_upper = found.slopes.swapaxes(1, 2)
    by_column = np.ascontiguousarray(columns.T)
    if equation != LOG_GAPS.name:
        slopes = in_location if equation == LOCATION.name else in_log_scale
        return lambda part: np.multiply(by_column[:, None, part], slopes[:, part], order="C")
    gaps = np.diff(found.cutpoints.values)
    moves = np.tri(len(gaps) + 1, len(gaps), -1) * gaps
    moves -= moves.mean(axis=0)
    # Each gap grows at the cost of the last. The two ends of the scale never move.
    moves = np.pad(moves[:, :-1] - moves[:, -1:], ((1, 1), (0, 0))).T[..., None]

    def of_gaps(part: slice) -> np.ndarray:
        slopes = in_lower[:, part] * moves[:, :-1] + in_upper[:, part] * moves[:, 1:]
        return np.multiply(by_column[:, None, None, part], slopes, order="C").reshape(-1, *slopes.shape[1:])

    return of_gaps
