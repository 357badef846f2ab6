"""Covariate effects: the change in a measure of the answers, averaged over rows, at every draw."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from jaxqror.data.design.empty_cells import EmptyCellError
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.options.results import ChangeOptions
from jaxqror.results.compute.approximate_average import Averager, Shown, Summer
from jaxqror.results.compute.intervals import Draws
from jaxqror.results.compute.kernels import Measure
from jaxqror.results.quantities import averages, contrasts, counterfactual, subgroups
from jaxqror.results.quantities.contrasts import Contrast
from jaxqror.results.quantities.counterfactual import Sample
from jaxqror.runtime import progress


class Effects(NamedTuple):
    names: list[str]  # of the keys' parts: variable, contrast and perhaps group
    draws: dict[tuple, Draws]
    added_error: float


def _between(data: Prepared, variable: object, options: ChangeOptions) -> tuple[Sample, Sample]:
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
    if counterfactual.are_same_rows(one, other):
        in_one = in_other = in_one & in_other
    one, _ = counterfactual.usable(one, in_one, "between")
    other, _ = counterfactual.usable(other, in_other, "between")
    counterfactual.warn_of_weights(data, options["weights"], one, other)
    return one, other


def _steps(
    tiles: Summer, measure: Measure, sample: Sample, asked: Sequence[Contrast], may_skip: bool
) -> dict[Contrast, Draws]:
    """The effects of finite changes. With `may_skip`, one that needs an empty cell is only warned of."""
    apart_from = lru_cache(maxsize=1)(sample.apart_from)

    # A factor's reference, and the rows as they are, serve several contrasts in turn.
    @lru_cache(maxsize=2)
    def mean(name: str | None = None, value: object = None, shift: float = 0) -> Draws:
        if name is None or shift:
            return averages.mean(
                tiles, measure, sample.setting({name: sample.numbers(name) + shift} if name else {})
            )
        return averages.mean(tiles, measure, apart_from(name).setting({name: value}))

    found = {}
    for contrast in progress.steps(asked):
        name = contrast.variable
        try:
            if contrast.values is not None:
                found[contrast] = -mean(name, contrast.values[0]) + mean(name, contrast.values[1])
            else:
                found[contrast] = -mean() + mean(name, None, contrast.change)
        except EmptyCellError as error:
            if not may_skip:
                raise
            warn(f"The effect of {name!r} from {contrast.label} is left out. {error}")
    return found


def _changes(
    tiles: Summer,
    measure: Measure,
    data: Prepared,
    samples: Mapping[str, Sample],
    asked: Sequence[Contrast],
    may_skip: bool,
) -> dict[tuple, Draws]:
    asked = list(asked)
    smooth = [contrast.variable for contrast in asked if contrast.is_derivative]
    with progress.part(1 / (1 + len(asked) - len(smooth))):
        slopes = {
            label: averages.derivatives(tiles, measure, data, sample, smooth)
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
        label: _steps(tiles, measure, sample, finite, may_skip)
        | {Contrast(name): slope for name, slope in slopes[label].items()}
        for label, sample in progress.steps(samples.items())
    }
    has_subgroups = "" not in samples
    draws = {}
    for contrast in asked:
        if by_subgroup := {label: each[contrast] for label, each in found.items() if contrast in each}:
            for label, change in subgroups.with_differences(by_subgroup).items():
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
) -> Effects:
    names = ["variable", "contrast"]
    if options["between"] is not None:
        pair = _between(data, variable, options)

        def change(tiles: Summer, _: object) -> dict[tuple, Draws]:
            before, after = (averages.mean(tiles, measure, sample) for sample in progress.steps(pair))
            return {("scenario", "first to second"): after - before}

        return Effects(names, *averager.run([sample.frame for sample in pair], change, shown))
    asked = contrasts.resolve(data, variable, options["change"], options["values"])
    variables = {contrast.variable for contrast in asked}
    only_set = len(variables) == 1 and all(contrast.values for contrast in asked)
    samples = subgroups.resolve(data, options, variables if only_set else ())

    def changes(tiles: Summer, wanted: Collection[tuple] | None) -> dict[tuple, Draws]:
        some = [each for each in asked if wanted is None or _is_among(each, wanted)]
        return _changes(tiles, measure, data, samples, some, variable is None)

    found = averager.run([sample.frame for sample in samples.values()], changes, shown)
    if "" not in samples:
        names.append("group")
    return Effects(names, *found)
