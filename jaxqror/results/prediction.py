"""Category probabilities, crossing quantiles, and posterior predictive draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.prepare import Prepared
from jaxqror.data.values import Value
from jaxqror.errors import InputError
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results import quantiles, ranks, summaries
from jaxqror.results.merging import Answers
from jaxqror.results.record import rows_of
from jaxqror.results.tiles import Tiles
from jaxqror.runtime import chunks, limits
from jaxqror.samplers.driver import pick


class Cases(NamedTuple):
    """What to predict for."""

    rows: Rows
    is_complete: np.ndarray
    labels: pd.Index


def cases(data: Prepared, new: object) -> Cases:
    """The user's rows or, with None, those fitted."""
    if new is None:
        return Cases(rows_of(data), np.ones(len(data.y), bool), data.frame.index)
    X, W, valid = data.design.matrices(new)
    return Cases(Rows.new(X, W), valid, data.design.index(new))


def categorical(codes: np.ndarray, asked: Cases, levels: Sequence[Value]) -> pd.Categorical:
    dtype = pd.CategoricalDtype(list(levels), ordered=True)
    return pd.Categorical.from_codes(np.where(asked.is_complete, codes, -1), dtype=dtype)


def probabilities(tiles: Tiles, asked: Cases, answers: Answers, level: float | None) -> pd.DataFrame:
    tail = None if level is None else summaries.tail(level)
    names = ["mean"] if tail is None else ["mean", "lower", "upper"]

    def reduce(draws: np.ndarray) -> np.ndarray:
        return np.column_stack([draws.mean(axis=1), *(() if tail is None else ranks.interval(draws, tail))])

    rows, count = asked.rows, len(answers.names)
    found = np.empty((len(rows), len(names), count))
    for part in chunks.slices(len(rows), len(names) * count):
        found[part] = tiles.probabilities(rows.take(part), reduce, len(names), answers.of_level)
    found[~asked.is_complete] = np.nan
    columns = pd.Index(answers.names, name="level")
    if tail is not None:
        codes = np.divmod(np.arange(3 * count), count)
        columns = pd.MultiIndex([names, columns], [*codes], names=["statistic", "level"])  # type: ignore
    return pd.DataFrame(found.reshape(len(rows), len(columns)), asked.labels, columns, copy=False)


def predictive_draws(
    spec: Spec, draws: Params, asked: Cases, levels: Sequence[Value], count: int, seed: int
) -> pd.DataFrame:
    count, rows = checks.whole_number("draws", count, 1), asked.rows
    random = np.random.default_rng(checks.whole_number("seed", seed, 0))
    # A cell takes a byte or two, and a column of a data frame about a thousand more.
    if count * (len(rows) + 1024) > limits.MAX_DRAW_BYTES:
        raise InputError(
            f"{count:,} draws of {len(rows):,} rows would not fit in memory. Ask for fewer draws."
        )
    every, columns = spec.regression(draws), {}
    for column, at in enumerate(np.resize(random.permutation(len(draws["cutpoints"])), count)):
        regression = pick(every, at)
        latent = regression.location(rows) + regression.scale(rows) * regression.law.draw(random, len(rows))
        columns[column] = categorical(np.searchsorted(draws["cutpoints"][at], latent), asked, levels)
    return pd.DataFrame(columns, asked.labels, copy=False).rename_axis(columns="draw")


def crossing(rising: Sequence[tuple[Spec, Params]], asked: Cases) -> float:
    """The share of rows where the fits at these rising quantiles are out of order."""
    if not asked.is_complete.any():
        raise InputError("No row of the new data is complete. Fill in the variables that the fit used.")
    codes = np.array(
        [quantiles.categories(spec, draws, asked.rows, [float(spec.quantile)])[0] for spec, draws in rising]
    )
    crosses = (np.diff(codes, axis=0) < 0).any(axis=0)
    return float(np.average(crosses, weights=asked.rows.weights * asked.is_complete))
