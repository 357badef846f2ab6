"""Covariate effects: the change in each category's probability, averaged over rows, at every draw."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from jaxqror import checks, spelling
from jaxqror.data.prepare import Prepared
from jaxqror.data.values import Value, rows_text
from jaxqror.errors import InputError
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Spec
from jaxqror.results import contrasts, counterfactual
from jaxqror.results.contrasts import Contrast
from jaxqror.results.counterfactual import NoDerivative, Sample
from jaxqror.results.tiles import Cumulative, Tiles
from jaxqror.runtime import chunks
from jaxqror.samplers.driver import Posterior

# Throughout, an effect is first found on P(y <= j), as (draws, cut-points).


def _mean_cdf(
    tiles: Tiles, sample: Sample, name: str | None = None, value: object = None, shift: float = 0
) -> np.ndarray:
    total = np.zeros(())
    for part in chunks.slices(len(sample.weights), tiles.spec.blocks[0].size // 2):
        some = sample.take(part)
        X = some.matrix(name, some.numbers(name) + shift if name and shift else value)
        total = total + tiles.total(Cumulative(), Rows.new(X, some.weights))
    return total / sample.weights.sum()


def _derivatives(tiles: Tiles, data: Prepared, sample: Sample, names: Sequence[str]) -> dict[str, np.ndarray]:
    """For those variables that have one. All share one pass over the rows."""
    scales, spreads = np.ptp(data.X, axis=0), {name: float(data.frame[name].std()) for name in names}
    totals = {name: np.zeros((tiles.size, len(data.levels) - 1)) for name in names}
    moved: set[str] = set()
    for part in chunks.slices(len(sample.weights), len(scales)):
        some, moves = sample.take(part), {}
        for name in list(totals):
            try:
                moves[name] = counterfactual.derivative(some, name, spreads[name], scales)
            except NoDerivative:
                del totals[name]
        if moves := {name: move for name, move in moves.items() if len(move[0])}:
            slopes = tiles.slopes(
                Cumulative(), Rows.new(some.matrix(), some.weights), "beta", [*moves.values()]
            )
            for name, found in zip(moves, slopes, strict=True):
                totals[name] += found / sample.weights.sum()
        moved |= moves.keys()
    return {name: total for name, total in totals.items() if name in moved or _is_smooth(data, name, scales)}


def _is_smooth(data: Prepared, name: str, scales: np.ndarray) -> bool:
    """Whether any row fitted has a slope. If none has, the formula uses the variable only in steps."""
    sample = counterfactual.fitted(data)
    for part in chunks.slices(len(data.y), len(scales)):
        try:
            if len(counterfactual.derivative(sample.take(part), name, data.frame[name].std(), scales)[0]):
                return True
        except NoDerivative:
            break
    return False


def _usable(sample: Sample, complete: np.ndarray, option: str, notes: list[str]) -> Sample:
    kept = complete & (sample.weights > 0)
    if not kept.any():
        raise InputError(f"{option} has no complete row to average over. Fill in the model's variables.")
    if count := int(np.sum(~complete)):
        notes.append(f"The average leaves out {rows_text(count)} of {option} with a missing value.")
    return sample if kept.all() else sample.take(np.flatnonzero(kept))


def _weight_notes(data: Prepared, weights: object, *samples: Sample) -> list[str]:
    if weights is None and data.weights.max() > 1 and any(len(sample.weights) > 1 for sample in samples):
        return [
            "The fit has weights, but each row given here counts once. "
            f"Give {spelling.option('weights')} to say how many it is."
        ]
    return []


def _between(tiles: Tiles, data: Prepared, between: object, weights: object, notes: list[str]) -> np.ndarray:
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise InputError("between is a pair of data frames: between=(before, after).")
    (one, in_one), (other, in_other) = (counterfactual.given(data, new, weights) for new in between)
    if len(in_one) == len(in_other):
        in_one = in_other = in_one & in_other
    one, other = _usable(one, in_one, "between", notes), _usable(other, in_other, "between", notes)
    notes += _weight_notes(data, weights, one, other)
    return _mean_cdf(tiles, other) - _mean_cdf(tiles, one)


def _summary(change: np.ndarray, tail: float) -> np.ndarray:
    draws = np.diff(change, prepend=0, append=0)
    return np.vstack(
        [draws.mean(axis=0), draws.std(axis=0, ddof=1), np.quantile(draws, [tail, 1 - tail], axis=0)]
    ).T


def _by_contrast(
    tiles: Tiles, data: Prepared, asked: list[Contrast], sample: Sample, tail: float, notes: list[str]
) -> dict[tuple[str, str], np.ndarray]:
    found = {}
    slopes = _derivatives(tiles, data, sample, [c.variable for c in asked if c.is_derivative])

    # A factor's reference, and the rows as they are, serve several contrasts in turn.
    @lru_cache(maxsize=2)
    def mean_cdf(name: str | None = None, value: object = None, shift: float = 0) -> np.ndarray:
        return _mean_cdf(tiles, sample, name, value, shift)

    for contrast in asked:
        name = contrast.variable
        if contrast.is_derivative and name not in slopes:
            contrast = contrasts.quartiles(data, name)
            notes.append(
                f"{name!r} has no derivative, since a term of the formula jumps or ends at its values, so "
                f"its effect is from {contrast.label}. Give change or values to choose another."
            )
        if contrast.values is not None:
            change = -mean_cdf(name, contrast.values[0]) + mean_cdf(name, contrast.values[1])
        elif contrast.change is not None:
            change = -mean_cdf() + mean_cdf(name, None, contrast.change)
        else:
            change = slopes[name]
        found[name, contrast.label] = _summary(change, tail)
    return found


def _frame(found: dict[tuple[str, str], np.ndarray], levels: list[Value]) -> pd.DataFrame:
    # Built from codes, so that unstacking keeps the categories in their order and not the alphabet's.
    keys = [[key[part] for key in found for _ in levels] for part in (0, 1)]
    codes, labels = zip(*(pd.factorize(pd.Index(part, dtype=str)) for part in keys), strict=True)
    index = pd.MultiIndex(
        [*labels, pd.Index(levels)],
        [*codes, np.tile(np.arange(len(levels)), len(found))],
        names=["variable", "contrast", "level"],
    )
    return pd.DataFrame(
        np.vstack([np.empty((0, 4)), *found.values()]), index, ["mean", "sd", "lower", "upper"]
    )


def table(
    spec: Spec,
    posterior: Posterior,
    fitted: Prepared,
    variable: object,
    change: object,
    values: object,
    data: object,
    between: object,
    weights: object,
    draws: object,
    level: float,
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what to warn of."""
    tiles = Tiles(spec, posterior.flat(None if draws is None else checks.whole_number("draws", draws, 2)))
    tail = (1 - checks.fraction("level", level, 0.95)) / 2
    notes: list[str] = []
    if between is not None:
        if any(option is not None for option in (variable, change, values, data)):
            raise InputError(
                "between states the whole comparison. Leave out variable, change, values and data."
            )
        found = _summary(_between(tiles, fitted, between, weights, notes), tail)
        return _frame({("scenario", "first to second"): found}, list(fitted.levels)), list(
            dict.fromkeys(notes)
        )
    asked = contrasts.resolve(fitted, variable, change, values)
    if data is None:
        if weights is not None:
            raise InputError(
                "weights is for the rows of data or between. The fit's own rows keep their weights."
            )
        sample = counterfactual.fitted(fitted)
    else:
        names = {contrast.variable for contrast in asked}
        only_set = len(names) == 1 and all(contrast.values for contrast in asked)
        sample = _usable(
            *counterfactual.given(fitted, data, weights, names if only_set else ()), "data", notes
        )
        notes += _weight_notes(fitted, weights, sample)
    return _frame(_by_contrast(tiles, fitted, asked, sample, tail, notes), list(fitted.levels)), notes
