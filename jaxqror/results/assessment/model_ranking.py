"""Several fits to the same observations, in one table."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from jaxqror.data.prepare import Prepared
from jaxqror.data.sample.survey import are_alike
from jaxqror.errors import InputError, warn
from jaxqror.results.compute import approximation
from jaxqror.results.posterior import criteria
from jaxqror.results.posterior.record import Record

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
    if one.measurement or other.measurement:
        if not (
            one.measurement
            and other.measurement
            and one.measurement.is_like(one.y, other.measurement, other.y)
        ):
            return "different outcomes, or other units or limits. A density can be compared only in one unit."
    elif not np.array_equal(one.y, other.y):
        if (one.outcome, one.levels) == (other.outcome, other.levels):
            return f"different rows, or different values of {one.outcome!r}. Fit each to the same data."
        return (
            f"different outcomes: {one.outcome!r} with {len(one.levels)} levels, and {other.outcome!r} with "
            f"{len(other.levels)}. Use one outcome, with the same levels in the same order."
        )
    if not np.allclose(one.weights, other.weights, rtol=1e-12, atol=0):
        return "different weights. Use the same for each."
    if not are_alike(one.survey, other.survey):
        return "different survey designs. Give each the same weights, strata and cluster."
    if one.grouping and other.grouping and not one.grouping.is_like(other.grouping):
        return "different groups, and a whole group is what is left out. Compare their criteria() instead."
    return ""


def table(named: Mapping[Hashable, Record], index_name: str, exact: bool) -> pd.DataFrame:
    labels = list(named)
    models = list(named.values())
    for at, fit in enumerate(models):
        for label, earlier in zip(labels, models[:at], strict=False):
            if fit.data is not earlier.data and (why := _difference(earlier.data, fit.data)):
                raise InputError(f"{label!r} and {labels[at]!r} cannot be compared. They have {why}")
    index = pd.Index(labels, name=index_name, tupleize_cols=False)
    survey = models[0].data.survey
    units = []
    for fit in models:
        with fit.working("criteria"):
            units.append(fit.pointwise(exact))
    each = [fit.criteria(exact) for fit in models]
    table = pd.DataFrame(each, index)
    grouping = next((fit.data.grouping for fit in models if fit.data.grouping), None)
    for at, (label, fit) in enumerate(named.items()):
        if grouping and not fit.data.grouping:
            units[at] = fit.by_groups(grouping)
            table.iloc[at] = list((table.iloc[at].to_dict() | criteria.predictive(units[at])).values())
        for note in criteria.notes(table.iloc[at], units[at]) if not (survey and at) else ():
            warn(note if survey else f"For {label!r}: {note}")
    order = np.argsort(-table["elpd_loo"].to_numpy(), kind="stable")
    best = units[order[0]]
    first = table.iloc[order[0]]
    table["elpd_diff"] = table["elpd_loo"] - first["elpd_loo"]
    table["elpd_diff_se"] = [
        criteria.error_of_sum(own.elpd - best.elpd, best.weights, survey) for own in units
    ]
    if not survey:
        table["log_bayes_factor"] = table["log_marginal_likelihood"] - first["log_marginal_likelihood"]
        errors = np.hypot(table["log_marginal_likelihood_mcse"], first["log_marginal_likelihood_mcse"])
        table["log_bayes_factor_mcse"] = np.where([fit is models[order[0]] for fit in models], 0, errors)
    table = table.iloc[order][[column for column in _COLUMNS if column in table]]
    return approximation.like(criteria.captioned(table, grouping), each)
