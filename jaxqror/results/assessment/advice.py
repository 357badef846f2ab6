"""What to add to a model whose answers depart from it: all of it at once, as options that can be pasted."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxqror import spelling
from jaxqror.data.columns.values import listing
from jaxqror.data.formula.parser import Atom
from jaxqror.data.prepared import Prepared
from jaxqror.model.predictors import LOCATION, LOG_GAPS, LOG_SCALE
from jaxqror.results.assessment.score_tests import Further, Possible

_SPLINE_DF = 4
_FEWEST_SPLINE_VALUES = 9  # a number with fewer values gets a polynomial
Kind = Literal["curve", "scale", "thresholds"]


class Candidate(NamedTuple):
    """A variable's terms, and their centred columns in the rows that are tested."""

    terms: list[str]
    columns: np.ndarray


class Addition(NamedTuple):
    variable: str
    kind: Kind


def _own_columns(data: Prepared, name: str) -> list[int]:
    """The columns of X that use this variable and no other."""
    columns = data.design.columns_by_variable()
    of_others = {at for other, each in columns.items() if other != name for at in each}
    return [at for at in columns[name] if at not in of_others]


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


def curve(data: Prepared, name: str, chosen: np.ndarray) -> Candidate | None:
    """For a number whose effect is a line, or one transform: a term that lets it curve."""
    values = data.frame[name]
    is_number = name not in data.design.factors and values.dtype.kind in "if"
    count = values.nunique()
    if not is_number or count < 3 or len(_own_columns(data, name)) > 1:
        return None
    x = values.to_numpy(float)
    written = Atom(name).written
    median = np.median(x)
    from_median = (x[chosen] - median) / x.std()
    degree = min(count - 1, 3)
    basis = from_median[:, None] ** np.arange(1, degree + 1)
    term = f"poly({written}, {degree})"
    if count >= _FEWEST_SPLINE_VALUES and x.min() < median < x.max():
        # With this column they span the cubic spline that has one knot at the median, as bs() makes it.
        basis = np.column_stack([basis, np.maximum(from_median, 0) ** 3])
        term = f"bs({written}, df={_SPLINE_DF})"
    return Candidate([term], basis - basis.mean(axis=0))


def scores(kind: Kind, columns: np.ndarray, found: Possible) -> Further:
    """The scores of the coefficients that these columns would get."""
    in_location, in_scale, in_lower, in_upper = found.slopes
    if kind != "thresholds":
        slopes = in_location if kind == "curve" else in_scale
        return lambda at, y: columns[at] * slopes[at, y, None]
    gaps = np.diff(found.cutpoints.values)
    moves = np.tri(len(gaps) + 1, len(gaps), -1) * gaps
    moves -= moves.mean(axis=0)
    # Each gap grows at the cost of the last. The two ends of the scale never move.
    moves = np.pad(moves[:, :-1] - moves[:, -1:], ((1, 1), (0, 0)))

    def of_gaps(at: np.ndarray, y: np.ndarray) -> np.ndarray:
        slopes = in_lower[at, y, None] * moves[y] + in_upper[at, y, None] * moves[y + 1]
        return (columns[at, :, None] * slopes[:, None]).reshape(len(at), -1)

    return of_gaps


def sentence(data: Prepared, additions: Mapping[Addition, Candidate]) -> str:
    """How to fit the model again, with the terms that it has and these."""

    def added(kind: Kind) -> dict[str, list[str]]:
        return {each.variable: found.terms for each, found in additions.items() if each.kind == kind}

    thresholds = added("thresholds")
    # The terms of the thresholds join the scale by themselves.
    scale = {name: terms for name, terms in added("scale").items() if name not in thresholds}
    parts = [
        _option(data, equation, terms)
        for equation, terms in ((LOG_SCALE.name, scale), (LOG_GAPS.name, thresholds))
        if terms
    ]
    for name, (term,) in added("curve").items():
        if data.formula is None:
            parts.append(f"the columns of a spline of {name!r} in X")
        elif own := data.design.terms_of(name):
            parts.append(f"{term} in place of {own[0]} in the formula")
        else:
            parts.append(f"{term} in the formula")
    *others, last = parts
    return f"Fit again with {', '.join(others)} and {last}." if others else f"Fit again with {last}."


def _option(data: Prepared, equation: str, added: Mapping[str, Sequence[str]]) -> str:
    if data.terms(LOCATION.name) is None:
        return f"{listing(list(added))} among the columns of {equation}"
    terms = [data.terms(equation), *(term for each in added.values() for term in each)]
    return spelling.option(equation, " + ".join(filter(None, terms)))
