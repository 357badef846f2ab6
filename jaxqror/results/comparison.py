"""Several fits to the same observations, in one table."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.results import criteria
from jaxqror.results.record import Record

_COLUMNS = (
    *("elpd_loo", "elpd_loo_se", "elpd_diff", "elpd_diff_se", "p_loo", "max_pareto_k"),
    *("log_marginal_likelihood", "log_bayes_factor", "log_bayes_factor_mcse"),
    *("waic", "dic", "aic", "bic", "log_likelihood"),
)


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


def table(named: Mapping[Hashable, Record], index_name: str) -> pd.DataFrame:
    labels, models = list(named), list(named.values())
    for at, fit in enumerate(models):
        for label, earlier in zip(labels, models[:at], strict=False):
            if fit.data is not earlier.data and (why := _difference(earlier.data, fit.data)):
                raise InputError(f"{label!r} and {labels[at]!r} cannot be compared. They have {why}")
    index = pd.Index(labels, name=index_name, tupleize_cols=False)
    table = pd.DataFrame([fit.criteria for fit in models], index)
    for label, fit in named.items():
        for note in fit.criteria_notes():
            warn(f"For {label!r}: {note}")
    order = np.argsort(-table["elpd_loo"].to_numpy(), kind="stable")
    best = models[order[0]]
    table["elpd_diff"] = table["elpd_loo"] - best.criteria["elpd_loo"]
    table["elpd_diff_se"] = [
        criteria.error_of_sum(fit.pointwise.elpd - best.pointwise.elpd, best.data.weights) for fit in models
    ]
    table["log_bayes_factor"] = table["log_marginal_likelihood"] - best.criteria["log_marginal_likelihood"]
    errors = np.hypot(table["log_marginal_likelihood_mcse"], best.criteria["log_marginal_likelihood_mcse"])
    table["log_bayes_factor_mcse"] = np.where([fit is best for fit in models], 0, errors)
    return table.iloc[order][list(_COLUMNS)]
