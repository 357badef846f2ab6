"""The equations besides the location's: that of the scale, and that of the gaps between cut-points."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.data.columns.values import Value, shown
from jaxqror.data.design.design import Design
from jaxqror.data.design.equation import Equation
from jaxqror.data.design.predictors import SideEquation
from jaxqror.spelling import option

_MOST_LISTED = 4


class ScaleEquation(SideEquation):
    """A row's scale is sigma exp(w'lambda)."""

    name = "scale"
    intercept = "sigma"
    symbol = "W"


class ThresholdEquation(SideEquation):
    """A row's gap j is the shared one times exp(v'kappa_j). Its terms also join the scale equation."""

    name = "thresholds"
    intercept = "delta"
    symbol = "V"
    # Three answers have one gap, and the scale equation already stretches that.
    fewest_levels = 4


@dataclass(frozen=True)
class JoinedScale(ScaleEquation):
    """A scale equation that has gained the terms of the thresholds."""

    @property
    def prefix(self) -> str:
        return f"In {option(self.name).rstrip('=')}, which the terms of thresholds join: "


SIDE_EQUATIONS: tuple[type[SideEquation], ...] = (ScaleEquation, ThresholdEquation)


def asked_for(options: Mapping[str, object]) -> list[SideEquation]:
    sides = [kind(options[kind.name]) for kind in SIDE_EQUATIONS]
    return [side for side in sides if side.is_asked]


def joined(own: Mapping[str, Sequence[str]]) -> list[str]:
    """The scale's own terms or columns, and then those of the thresholds that it lacks."""
    of_scale = own.get(ScaleEquation.name, ())
    return [*of_scale, *(term for term in own.get(ThresholdEquation.name, ()) if term not in of_scale)]


def joined_scale(
    sides: Sequence[SideEquation], equations: Mapping[str, Equation], matrix_of: Callable[[str], np.ndarray]
) -> JoinedScale | None:
    """The scale equation of a formula with thresholds; None if they add no term to it.

    `matrix_of` gives the columns of some terms.
    """
    # a:b and b:a are one term, which is written as it first was.
    written: dict[frozenset[str], str] = {}
    terms = {
        side.name: [
            written.setdefault(frozenset(factors), ":".join(factors))
            for factors in equations[side.name].written_terms()
        ]
        for side in sides
    }
    own = terms.get(ScaleEquation.name, [])
    together = joined(terms)
    if own and together != own:
        together = _without_repeats(together, own, matrix_of)
    return None if together == own else JoinedScale(" + ".join(together))


def _without_repeats(terms: list[str], own: list[str], matrix_of: Callable[[str], np.ndarray]) -> list[str]:
    """Leave out each term that the others imply, as C(x) or a spline of x implies x."""

    def width_and_rank(some: list[str]) -> tuple[int, int]:
        matrix = matrix_of(" + ".join(some))
        matrix = matrix - matrix.mean(axis=0)
        sizes = np.abs(matrix).max(axis=0)
        return matrix.shape[1], int(np.linalg.matrix_rank(matrix / np.where(sizes > 0, sizes, 1)))

    width, rank = width_and_rank(terms)
    if width == rank:
        return terms
    own_width, own_rank = width_and_rank(own)
    if own_width > own_rank:
        # The scale's own terms repeat each other, which is the user's to mend.
        return own
    for term in reversed(terms):
        if others := [other for other in terms if other != term]:
            narrower, rank_left = width_and_rank(others)
            if narrower < width and rank_left == rank:
                terms = others
                width = narrower
    return terms


def with_scale(sides: Sequence[SideEquation], scale: SideEquation) -> list[SideEquation]:
    """The equations, with this one in place of any that the scale had."""
    return [scale, *(side for side in sides if side.name != scale.name)]


def unused_answer_notes(
    design: Design, frame: pd.DataFrame, y: np.ndarray, levels: Sequence[Value]
) -> list[str]:
    """A warning if some level of the thresholds' factors and dummies never gives some answer."""
    found = []
    for name in design.variables_in(ThresholdEquation.name):
        codes, values = pd.factorize(frame[name], sort=True)
        if name in design.factors or len(values) == 2:
            is_given = np.zeros((len(values), len(levels)), bool)
            is_given[codes, y] = True
            found += [
                f"{shown(levels[answer])} where {name!r} is {shown(values[value])}"
                for value, answer in np.argwhere(~is_given)
            ]
    if not found:
        return []
    more = f", and so on in {len(found) - _MOST_LISTED} more cases" if len(found) > _MOST_LISTED else ""
    return [
        f"Nobody answers {', or '.join(found[:_MOST_LISTED])}{more}. The data then set no bound on that "
        "level's cut-points, and the fitted share of that answer comes from the prior. Merge the level or "
        "the answer with another, or take the variable out of thresholds."
    ]
