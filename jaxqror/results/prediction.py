"""Category probabilities, the conditional quantile's category, and posterior predictive draws."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model import ordinal
from jaxqror.results import ranks, tiles
from jaxqror.runtime import limits

if TYPE_CHECKING:
    from jaxqror.results.fit import Fit, Fits


def _rows(fit: "Fit", new: Any) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """The design matrix, which of its rows are complete, and their index."""
    data = fit._data
    if new is None:
        return data.X, np.ones(len(data.X), bool), data.frame.index
    return *data.design.matrix(new), data.design.index(new)


def _categories(fit: "Fit") -> pd.CategoricalDtype:
    return pd.CategoricalDtype(fit.levels, ordered=True)


def probabilities(fit: "Fit", new: Any, level: float | None) -> pd.DataFrame:
    tail = None if level is None else (1 - checks.fraction("level", level, 0.95)) / 2
    names = ["mean"] if tail is None else ["mean", "lower", "upper"]

    def reduce(draws: np.ndarray) -> np.ndarray:
        return np.column_stack([draws.mean(axis=1), *(() if tail is None else ranks.interval(draws, tail))])

    (X, valid, index), law, count = _rows(fit, new), fit._tiles(), len(fit.levels)
    found = np.empty((len(X), len(names), count))
    for part in tiles.chunks(len(X), len(names) * count):
        found[part] = law.probabilities(X[part], reduce, len(names))
    found[~valid] = np.nan
    columns = pd.Index(fit.levels, name="level")
    if tail is not None:
        codes = np.divmod(np.arange(3 * count), count)
        columns = pd.MultiIndex([names, columns], [*codes], names=["statistic", "level"])  # type: ignore
    return pd.DataFrame(found.reshape(len(X), len(columns)), index, columns, copy=False)


def _quantile_codes(fit: "Fit", X: np.ndarray) -> np.ndarray:
    beta, cutpoints = (fit.draws[name].mean(axis=(0, 1)) for name in ("beta", "cutpoints"))
    return np.searchsorted(cutpoints, X @ beta)


def quantile_category(fit: "Fit", new: Any) -> pd.Series:
    X, valid, index = _rows(fit, new)
    codes = np.where(valid, _quantile_codes(fit, X), -1)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=_categories(fit)), index, name=fit._data.outcome)


def predictive_draws(fit: "Fit", new: Any, count: int, seed: int) -> pd.DataFrame:
    count = checks.whole_number("draws", count, 1)
    random = np.random.default_rng(checks.whole_number("seed", seed, 0))
    X, valid, index = _rows(fit, new)
    # A cell takes a byte or two, and a column of a data frame about a thousand more.
    if count * (len(X) + 1024) > limits.MAX_DRAW_BYTES:
        raise InputError(f"{count:,} draws of {len(X):,} rows would not fit in memory. Ask for fewer draws.")
    draws, dtype, columns = tiles.flatten(fit.draws), _categories(fit), {}
    sign, p, alpha = ordinal.error_shape(fit.model, draws["gamma"])
    for column, at in enumerate(np.resize(random.permutation(len(p)), count)):
        # The reflected GAL is an asymmetric Laplace, a difference of exponentials, plus a half-normal.
        up, down = random.standard_exponential((2, len(X)))
        error = up / p[at] - down / (1 - p[at])
        if alpha is not None:
            error += alpha[at] * np.abs(random.standard_normal(len(X)))
        latent = X @ draws["beta"][at] + draws["sigma"][at] * sign[at] * error
        codes = np.where(valid, np.searchsorted(draws["cutpoints"][at], latent), -1)
        columns[column] = pd.Categorical.from_codes(codes, dtype=dtype)
    return pd.DataFrame(columns, index, copy=False).rename_axis(columns="draw")


def crossing(fits: "Fits", new: Any) -> float:
    rising = [fits[quantile] for quantile in sorted(fits)]
    X, valid, _ = _rows(rising[0], new)
    if not valid.any():
        raise InputError("No row of the new data is complete. Fill in the variables that the fit used.")
    crosses, below = np.zeros(len(X), bool), np.zeros(len(X), np.intp)
    for fit in rising:
        codes = _quantile_codes(fit, X)
        crosses |= codes < below
        below = codes
    return float(np.average(crosses, weights=rising[0]._data.weights if new is None else valid))
