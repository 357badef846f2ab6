"""Weights, which are frequencies or a survey's sampling weights: their checks, and quantiles under them."""

import numpy as np
import pandas as pd

from jaxqror.data.columns.numbers import as_floats
from jaxqror.data.columns.values import listing, rows_text
from jaxqror.errors import InputError
from jaxqror.spelling import option


def checked_weights(column: pd.Series, name: str, *, are_counts: bool) -> np.ndarray:
    """The weights, with NaN where one is missing. Counts must be whole numbers."""
    meaning = (
        "These are frequency weights: each is the number of respondents that its row stands for."
        if are_counts
        else f"A survey weight is a finite number, 0 or more. List any code for none in {option('missing')}."
    )
    weights = as_floats(column, f"The column of weights {name!r}", meaning)
    if (bad := np.isinf(weights) | (weights < 0) | (are_counts & (weights > 2**53))).any():
        raise InputError(
            f"The weights in {name!r} are negative, infinite or too large in {rows_text(int(bad.sum()))}, "
            f"such as {listing(weights[bad][:1])}. {meaning}"
        )
    if not are_counts:
        return weights
    whole = np.round(weights)
    if (bad := np.abs(weights - whole) > 1e-12 * whole).any():
        raise InputError(
            f"The weights in {name!r} are not whole numbers in {rows_text(int(bad.sum()))}, such as "
            f"{listing(weights[bad][:1])}. {meaning} Sampling weights would make the intervals wrong; "
            f"give them as {option('survey_weights')}, with any {option('strata')} and {option('cluster')}."
        )
    return whole


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """What NumPy's `quantile` gives if each value is repeated as often as its weight says."""
    order = np.argsort(values)
    ends = np.cumsum(weights[order])
    rank = np.asarray(shares) * max(ends[-1] - 1, 0)
    below, above = (
        values[order[np.searchsorted(ends[:-1], at, side="right")]] for at in (np.floor(rank), np.ceil(rank))
    )
    return below + (above - below) * (rank % 1)
