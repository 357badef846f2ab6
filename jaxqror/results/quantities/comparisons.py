"""How the average after a change is compared with that before it: by difference, or by ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from jaxqror import spelling
from jaxqror.errors import InputError
from jaxqror.results.compute.intervals import Draws
from jaxqror.results.quantities.contrasts import Contrast
from jaxqror.results.quantities.merged_levels import Answers

State = TypeVar("State")


@dataclass(frozen=True)
class Difference:
    """After minus before; or one part of that.

    The "shift" moves the variable in the location alone, and the "shape" then moves it in the other linear
    predictors. The two add up to the "total".
    """

    part: str = "total"

    def contrast(self, asked: Contrast) -> Contrast:
        """The contrast that is computed for the one asked for."""
        return asked

    def ends(self, first: State, second: State) -> tuple[tuple[State, State], tuple[State, State]]:
        """Before and after, each as the variable's state in the location and in the other predictors."""
        shifted = second, first
        before = shifted if self.part == "shape" else (first, first)
        after = shifted if self.part == "shift" else (second, second)
        return before, after

    def of(self, before: Draws, after: Draws) -> Draws:
        """A linear function of the two averages, as the approximation for many rows needs."""
        return after - before

    def with_subgroups(self, found: Mapping[str, Draws]) -> dict[str, Draws]:
        """The subgroups' results, followed by each later subgroup's compared with the first's."""
        first, *others = found
        return {**found, **{f"{label} minus {first}": found[label] - found[first] for label in others}}


class Ratio(Difference):
    """After over before. A ratio is not linear, so the averages stand side by side until `ratios` divides."""

    def contrast(self, asked: Contrast) -> Contrast:
        return Contrast(asked.variable, change=1.0) if asked.is_derivative else asked

    def of(self, before: Draws, after: Draws) -> Draws:
        return np.hstack([before, after])

    def with_subgroups(self, found: Mapping[str, Draws]) -> dict[str, Draws]:
        first, *others = found
        return {**found, **{f"{label} over {first}": self.of(found[first], found[label]) for label in others}}


def _apart(side_by_side: Draws, answers: Answers) -> Sequence[Draws]:
    """The cumulative probabilities that `Ratio` set side by side: two sets, or four for two subgroups."""
    return np.hsplit(side_by_side, side_by_side.shape[1] // (len(answers.of_level) - 1))


def linear_stand_ins(side_by_side: Draws, answers: Answers) -> Draws:
    """What an approximation must get right for a ratio: each probability, and their differences."""
    each = [answers.changes(below) for below in _apart(side_by_side, answers)]
    shown = list(each)
    while len(each) > 1:
        each = [after - before for before, after in zip(each[::2], each[1::2], strict=True)]
        shown += each
    return np.hstack(shown)


def ratios(side_by_side: Draws, answers: Answers) -> Draws:
    """Each answer's probability after over that before; for two subgroups, the ratio of their ratios."""
    each = [answers.from_cumulative(below, 1) for below in _apart(side_by_side, answers)]
    if len(vanishing := np.flatnonzero(np.min(each, axis=(0, 1)) <= 0)):
        raise InputError(
            f"The probability of the answer {answers.names[vanishing[0]]!r} cannot be told from zero in some "
            f"draws, so it has no ratio. Join it to a neighbour with {spelling.option('merge')}, or compare "
            f"less extreme values. On many rows, {spelling.option('exact', True)} may be enough."
        )
    while len(each) > 1:
        each = [after / before for before, after in zip(each[::2], each[1::2], strict=True)]
    return each[0]
