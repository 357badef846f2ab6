"""Several fits to the same observations, in one table."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.results import criteria
from jaxqror.results.fit import Fit, Fits

_COLUMNS = (
    *("elpd_loo", "elpd_loo_se", "elpd_diff", "elpd_diff_se", "p_loo", "max_pareto_k"),
    *("log_marginal_likelihood", "log_bayes_factor", "log_bayes_factor_mcse"),
    *("waic", "dic", "aic", "bic", "log_likelihood"),
)


def _named(fits: Any) -> dict[Hashable, Fit]:
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("Give compare a mapping from name to fit, such as {'small': one, 'large': other}.")
    named: dict[Hashable, Fit] = {}
    for name, value in fits.items():
        if not isinstance(value, Fit | Fits):
            raise InputError(f"{name!r} is a {type(value).__name__}. Give what fit or load returned.")
        each = {name: value} if isinstance(value, Fit) else {f"{name} at {q:.12g}": value[q] for q in value}
        for label, fit in each.items():
            if named.setdefault(label, fit) is not fit:
                raise InputError(f"Two fits would be called {label!r}. Rename one.")
    return named


def _is_unlabelled(data: Prepared) -> bool:
    return data.frame.index.equals(pd.RangeIndex(len(data.y)))


def _difference(one: Prepared, other: Prepared) -> str:
    """Why the two likelihoods are not of the same observations; empty if they are."""
    mend = "Drop the rows with a missing value in any model's variables, and fit each model to what is left."
    if len(one.y) != len(other.y):
        return f"different rows: {len(one.y):,} and {len(other.y):,}. {mend}"
    if not (one.frame.index.equals(other.frame.index) or _is_unlabelled(one) or _is_unlabelled(other)):
        return f"different rows, or rows in a different order. {mend}"
    if not np.array_equal(one.y, other.y):
        if (one.outcome, one.levels) == (other.outcome, other.levels):
            return f"different rows, or different values of {one.outcome!r}. Fit each to the same data."
        return (
            f"different outcomes: {one.outcome!r} with {len(one.levels)} levels, and {other.outcome!r} with "
            f"{len(other.levels)}. Use one outcome, with the same levels in the same order."
        )
    return "" if np.array_equal(one.weights, other.weights) else "different weights. Use the same for each."


def compare(fits: Mapping[Any, Fit | Fits]) -> pd.DataFrame:
    """Rank fits to the same observations by leave-one-out predictive accuracy, best first.

    Parameters
    ----------
    fits : mapping from name to Fit or Fits, or a Fits
        A `Fits` gives a row for each of its quantiles.

    Returns
    -------
    DataFrame
        The criteria of `Fit.criteria`, and differences from the first row: `elpd_diff` with its standard
        error over the paired observations, and `log_bayes_factor` with its Monte Carlo error.

    Raises
    ------
    InputError
        If the fits differ in their rows, outcome or weights.
    """
    named = _named(fits)
    labels, models = list(named), list(named.values())
    for at, fit in enumerate(models):
        for label, earlier in zip(labels, models[:at], strict=False):
            if fit._data is not earlier._data and (why := _difference(earlier._data, fit._data)):
                raise InputError(f"{label!r} and {labels[at]!r} cannot be compared. They have {why}")
    index = pd.Index(labels, name="quantile" if isinstance(fits, Fits) else "model", tupleize_cols=False)
    table = pd.DataFrame([fit._criteria for fit in models], index)
    for label, fit in named.items():
        for note in criteria.notes(fit):
            warn(f"For {label!r}: {note}")
    order = np.argsort(-table["elpd_loo"].to_numpy(), kind="stable")
    best = models[order[0]]
    table["elpd_diff"] = table["elpd_loo"] - best._criteria["elpd_loo"]
    table["elpd_diff_se"] = [
        criteria.error_of_sum(fit._pointwise.elpd - best._pointwise.elpd, best._data.weights)
        for fit in models
    ]
    table["log_bayes_factor"] = table["log_marginal_likelihood"] - best._criteria["log_marginal_likelihood"]
    errors = np.hypot(table["log_marginal_likelihood_mcse"], best._criteria["log_marginal_likelihood_mcse"])
    table["log_bayes_factor_mcse"] = np.where([fit is best for fit in models], 0, errors)
    return table.iloc[order][list(_COLUMNS)]
