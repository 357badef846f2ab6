"""Covariate effects: the change in each category's probability, averaged over rows, at every draw."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.prepare import Prepared
from jaxqror.data.values import rows_text
from jaxqror.errors import InputError
from jaxqror.results import contrasts, counterfactual, tiles
from jaxqror.results.contrasts import Contrast
from jaxqror.results.counterfactual import NoDerivative, Sample
from jaxqror.results.tiles import Tiles

if TYPE_CHECKING:
    from jaxqror.results.fit import Fit

# Throughout, an effect is first found on P(y <= j), as (draws, cut-points).


def _mean_cdf(
    law: Tiles, sample: Sample, name: str | None = None, value: Any = None, shift: float = 0
) -> np.ndarray:
    total = np.zeros((law.size, law.n_cuts))
    for part in tiles.chunks(len(sample.weights), len(law.slopes) // 2):
        rows = sample.take(part)
        total += law.cdf_sums(
            rows.matrix(name, rows.numbers(name) + shift if name and shift else value), rows.weights
        )
    return total / sample.weights.sum()


def _derivatives(law: Tiles, data: Prepared, sample: Sample, names: Sequence[str]) -> dict[str, np.ndarray]:
    """dF / dv = -f (dx / dv)' beta / sigma, for those variables that have one. All share one pass over f."""
    scales, spreads = np.ptp(data.X, axis=0), {name: float(data.frame[name].std()) for name in names}
    totals = {name: np.zeros((law.size, law.n_cuts)) for name in names}
    moved: set[str] = set()
    for part in tiles.chunks(len(sample.weights), len(law.slopes)):
        rows, moving, slopes = sample.take(part), {}, []
        for name in list(totals):
            try:
                columns, slope = counterfactual.derivative(rows, name, spreads[name], scales)
            except NoDerivative:
                del totals[name]
                continue
            if len(columns):
                moving[name] = columns
                slopes.append(slope * rows.weights[:, None])
        if not moving:
            continue

        def by_variable(
            sums: np.ndarray, columns: Sequence[np.ndarray] = tuple(moving.values())
        ) -> np.ndarray:
            starts = np.cumsum([0, *map(len, columns)])[:-1]
            return np.add.reduceat(sums * law.slopes[np.concatenate(columns)], starts)

        for name, found in zip(
            moving, law.pdf_sums(rows.matrix(), np.hstack(slopes), by_variable), strict=True
        ):
            totals[name] -= found / sample.weights.sum()
        moved |= moving.keys()
    return {name: total for name, total in totals.items() if name in moved or _is_smooth(data, name, scales)}


def _is_smooth(data: Prepared, name: str, scales: np.ndarray) -> bool:
    """Whether any row fitted has a slope. If none has, the formula uses the variable only in steps."""
    sample = counterfactual.fitted(data)
    for part in tiles.chunks(len(data.y), len(scales)):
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


def _weight_notes(data: Prepared, weights: Any, *samples: Sample) -> list[str]:
    if weights is None and data.weights.max() > 1 and any(len(sample.weights) > 1 for sample in samples):
        return [
            "The fit has weights, but each row given here counts once. Give weights= to say how many it is."
        ]
    return []


def _thinned(fit: "Fit", count: Any) -> Tiles:
    draws = tiles.flatten(fit.draws)
    size = len(draws["sigma"])
    count = size if count is None else min(checks.whole_number("draws", count, 2), size)
    return Tiles(
        fit.model, {name: values[np.arange(count) * size // count] for name, values in draws.items()}
    )


def _between(law: Tiles, data: Prepared, between: Any, weights: Any, notes: list[str]) -> np.ndarray:
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise InputError("between is a pair of data frames: between=(before, after).")
    (one, in_one), (other, in_other) = (counterfactual.given(data, new, weights) for new in between)
    if len(in_one) == len(in_other):
        in_one = in_other = in_one & in_other
    one, other = _usable(one, in_one, "between", notes), _usable(other, in_other, "between", notes)
    notes += _weight_notes(data, weights, one, other)
    return _mean_cdf(law, other) - _mean_cdf(law, one)


def _summary(change: np.ndarray, tail: float) -> np.ndarray:
    draws = np.diff(change, prepend=0, append=0)
    return np.vstack(
        [draws.mean(axis=0), draws.std(axis=0, ddof=1), np.quantile(draws, [tail, 1 - tail], axis=0)]
    ).T


def _by_contrast(
    law: Tiles, data: Prepared, asked: list[Contrast], sample: Sample, tail: float, notes: list[str]
) -> dict[tuple[str, str], np.ndarray]:
    found = {}
    slopes = _derivatives(law, data, sample, [c.variable for c in asked if c.is_derivative])

    # A factor's reference, and the rows as they are, serve several contrasts in turn.
    @lru_cache(maxsize=2)
    def mean_cdf(name: str | None = None, value: Any = None, shift: float = 0) -> np.ndarray:
        return _mean_cdf(law, sample, name, value, shift)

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


def _frame(found: dict[tuple[str, str], np.ndarray], levels: list[Any]) -> pd.DataFrame:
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
    fit: "Fit",
    variable: Any,
    change: Any,
    values: Any,
    data: Any,
    between: Any,
    weights: Any,
    draws: Any,
    level: float,
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what to warn of."""
    law, tail = _thinned(fit, draws), (1 - checks.fraction("level", level, 0.95)) / 2
    notes: list[str] = []
    if between is not None:
        if any(option is not None for option in (variable, change, values, data)):
            raise InputError(
                "between states the whole comparison. Leave out variable, change, values and data."
            )
        found = _summary(_between(law, fit._data, between, weights, notes), tail)
        return _frame({("scenario", "first to second"): found}, fit.levels), list(dict.fromkeys(notes))
    asked = contrasts.resolve(fit._data, variable, change, values)
    if data is None:
        if weights is not None:
            raise InputError(
                "weights is for the rows of data or between. The fit's own rows keep their weights."
            )
        sample = counterfactual.fitted(fit._data)
    else:
        names = {contrast.variable for contrast in asked}
        only_set = len(names) == 1 and all(contrast.values for contrast in asked)
        sample = _usable(
            *counterfactual.given(fit._data, data, weights, names if only_set else ()), "data", notes
        )
        notes += _weight_notes(fit._data, weights, sample)
    return _frame(_by_contrast(law, fit._data, asked, sample, tail, notes), fit.levels), notes
