"""Covariate effects: the change in a measure of the answers, averaged over rows, at every draw."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror import checks, spelling
from jaxqror.data.design.empty_cells import EmptyCellError
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.model.predictors import IN_LOCATION
from jaxqror.options.results import ChangeOptions, EffectOptions
from jaxqror.results.compute import approximation
from jaxqror.results.compute.approximate_average import Averager, Shown, Summer
from jaxqror.results.compute.intervals import Draws, Intervals, end_to_end
from jaxqror.results.compute.intervals import table as interval_table
from jaxqror.results.compute.kernels import Cumulative, Measure
from jaxqror.results.posterior.record import Record
from jaxqror.results.quantities import averages, comparisons, contrasts, counterfactual, subgroups, summaries
from jaxqror.results.quantities.comparisons import Difference, Ratio
from jaxqror.results.quantities.contrasts import Contrast
from jaxqror.results.quantities.counterfactual import Sample
from jaxqror.results.quantities.merged_levels import Answers
from jaxqror.runtime import progress


class Effects(NamedTuple):
    names: list[str]  # of the keys' parts: variable, contrast and perhaps group
    draws: dict[tuple, Draws]
    added_error: float


def of_imputations(each: Sequence[Effects]) -> Effects:
    draws = end_to_end([own.draws for own in each])
    return Effects(each[0].names, draws, max(own.added_error for own in each))


class UnpairedRows(InputError):
    """The two frames of `between` cannot be matched row by row, as a part of an effect needs."""


def _between(data: Prepared, variable: object, options: ChangeOptions, part: str) -> tuple[Sample, Sample]:
    between = options["between"]
    others = variable, *map(options.get, ("change", "values", "data", "by", "at"))
    if any(option is not None for option in others):
        raise InputError(
            "between states the whole comparison. Leave out variable, change, values, data, by and at."
        )
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise InputError("between is a pair of data frames: between=(before, after).")
    one, in_one = counterfactual.given(data, between[0], options["weights"])
    other, in_other = counterfactual.given(data, between[1], options["weights"])
    pairing = (
        f"{spelling.option('part', part)} pairs each row of between's first frame with one of its second"
    )
    if part != "total" and len(in_one) != len(in_other):
        raise UnpairedRows(
            f"{pairing}, but they have {len(in_one):,} and {len(in_other):,} rows. Give the same respondents "
            "in both, or ask for the total."
        )
    if counterfactual.are_same_rows(one, other):
        in_one = in_other = in_one & in_other
    one, kept_of_one = counterfactual.usable(one, in_one, "between")
    other, kept_of_other = counterfactual.usable(other, in_other, "between")
    if part != "total" and not np.array_equal(kept_of_one, kept_of_other):
        raise UnpairedRows(
            f"{pairing}, but some rows are incomplete or have no weight in only one. Drop those from both."
        )
    if one.fixed and (len(in_one) != len(in_other) or not np.array_equal(kept_of_one, kept_of_other)):
        raise InputError(
            "With an endogenous covariate, each row of between's second frame keeps the first stage's "
            "residual that it has in the first. Give the same complete rows in both."
        )
    counterfactual.warn_of_weights(data, options["weights"], one, other)
    return one, replace(other, fixed=one.fixed)


class _State(NamedTuple):
    """A variable set to a value, or moved by a step. With no name, the rows as they are."""

    name: str | None = None
    value: object = None
    step: float | None = None


def _states(contrast: Contrast) -> tuple[_State, _State]:
    name = contrast.variable
    if contrast.values is None:
        return _State(), _State(name, step=contrast.change)
    return _State(name, contrast.values[0]), _State(name, contrast.values[1])


def _steps(
    tiles: Summer,
    measure: Measure,
    sample: Sample,
    asked: Sequence[Contrast],
    comparison: Difference,
    may_skip: bool,
) -> dict[Contrast, Draws]:
    """The effects of finite changes. With `may_skip`, one that needs an empty cell is only warned of."""
    apart_from = lru_cache(maxsize=1)(sample.apart_from)

    def rows(state: _State) -> Sample:
        if state.name is None:
            return sample
        if state.step is not None:
            return sample.setting({state.name: sample.numbers(state.name) + state.step})
        return apart_from(state.name).setting({state.name: state.value})

    # A factor's reference, and the rows as they are, serve several contrasts in turn.
    @lru_cache(maxsize=2)
    def mean(in_location: _State, elsewhere: _State) -> Draws:
        moved = rows(in_location)
        if elsewhere != in_location:
            moved = moved.holding(rows(elsewhere))
        return averages.mean(tiles, measure, moved)

    found = {}
    for contrast in progress.steps(asked):
        name = contrast.variable
        before, after = comparison.ends(*_states(contrast))
        try:
            found[contrast] = comparison.of(mean(*before), mean(*after))
        except EmptyCellError as error:
            if not may_skip:
                raise
            warn(f"The effect of {name!r} from {contrast.label} is left out. {error}")
    return found


def _slopes(
    tiles: Summer, measure: Measure, data: Prepared, sample: Sample, names: Sequence[str], part: str
) -> dict[str, Draws]:
    """This part of the derivative in each named variable that has one."""
    if part == "total":
        return averages.derivatives(tiles, measure, data, sample, names)
    shifts = averages.derivatives(tiles, measure, data, sample, names, only=IN_LOCATION)
    if part == "shift":
        return shifts
    totals = averages.derivatives(tiles, measure, data, sample, names)
    return {name: totals[name] - shift for name, shift in shifts.items()}


def _changes(
    tiles: Summer,
    measure: Measure,
    data: Prepared,
    samples: Mapping[str, Sample],
    asked: Sequence[Contrast],
    comparison: Difference,
    may_skip: bool,
) -> dict[tuple, Draws]:
    asked = list(asked)
    smooth = [contrast.variable for contrast in asked if contrast.is_derivative]
    with progress.part(1 / (1 + len(asked) - len(smooth))):
        slopes = {
            label: _slopes(tiles, measure, data, sample, smooth, comparison.part)
            for label, sample in progress.steps(samples.items())
        }
    for at, contrast in enumerate(asked):
        if contrast.is_derivative and not all(contrast.variable in found for found in slopes.values()):
            asked[at] = contrasts.quartiles(data, contrast.variable)
            warn(
                f"{contrast.variable!r} has no derivative, since a term of the formula jumps or ends at its "
                f"values, so its effect is from {asked[at].label}. Give change or values to choose another."
            )
    finite = [contrast for contrast in asked if not contrast.is_derivative]
    found = {
        label: _steps(tiles, measure, sample, finite, comparison, may_skip)
        | {Contrast(name): slope for name, slope in slopes[label].items()}
        for label, sample in progress.steps(samples.items())
    }
    has_subgroups = "" not in samples
    draws = {}
    for contrast in asked:
        if by_subgroup := {label: each[contrast] for label, each in found.items() if contrast in each}:
            for label, change in comparison.with_subgroups(by_subgroup).items():
                key = contrast.variable, contrast.label
                draws[(*key, label) if has_subgroups else key] = change
    return draws


def _is_among(contrast: Contrast, keys: Collection[tuple]) -> bool:
    """Whether a key is this contrast's. A derivative matches any label, as a step may have replaced it."""
    return any(
        key[0] == contrast.variable and (contrast.is_derivative or key[1] == contrast.label) for key in keys
    )


def compute(
    averager: Averager,
    measure: Measure,
    data: Prepared,
    variable: object,
    options: ChangeOptions,
    shown: Shown,
    comparison: Difference,
) -> Effects:
    names = ["variable", "contrast"]
    if options["between"] is not None:
        pair = _between(data, variable, options, comparison.part)

        def change(tiles: Summer, _: object) -> dict[tuple, Draws]:
            ends = [moved.holding(held) for moved, held in comparison.ends(*pair)]
            before, after = (averages.mean(tiles, measure, sample) for sample in progress.steps(ends))
            return {("scenario", "first to second"): comparison.of(before, after)}

        return Effects(names, *averager.run([sample.frame for sample in pair], change, shown))
    asked = contrasts.resolve(data, variable, options["change"], options["values"])
    asked = [comparison.contrast(each) for each in asked]
    variables = {contrast.variable for contrast in asked}
    only_set = len(variables) == 1 and all(contrast.values for contrast in asked)
    samples = subgroups.resolve(data, options, variables if only_set else ())

    def changes(tiles: Summer, wanted: Collection[tuple] | None) -> dict[tuple, Draws]:
        some = [each for each in asked if wanted is None or _is_among(each, wanted)]
        return _changes(tiles, measure, data, samples, some, comparison, variable is None)

    found = averager.run([sample.frame for sample in samples.values()], changes, shown)
    if "" not in samples:
        names.append("group")
    return Effects(names, *found)


def table(
    fit: Record, variable: object, options: EffectOptions, answers: Answers, intervals: Intervals
) -> pd.DataFrame:
    """The effects on each answer's probability, as differences or as ratios."""

    def pooled(shown: Shown, comparison: Difference) -> Effects:
        def of(part: Record) -> Effects:
            averager = summaries.averager(part, options)._replace(is_smooth=True)
            return compute(averager, Cumulative(), part.data, variable, options, shown, comparison)

        return of_imputations(fit.each(of))

    if checks.boolean("ratio", options["ratio"]):
        shown = partial(comparisons.linear_stand_ins, answers=answers)
        found = pooled(shown, Ratio())
        values = {key: comparisons.ratios(draws, answers) for key, draws in found.draws.items()}
        intervals = summaries.for_ratios(intervals)
    else:
        found = pooled(answers.changes, Difference())
        values = {key: answers.changes(draws) for key, draws in found.draws.items()}
    summary = interval_table(values, answers.names, [*found.names, "level"], intervals)
    return approximation.stated(summary, found.added_error)
