"""Several fits to the same observations, in one table."""

from collections.abc import Hashable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from jaxqror.errors import InputError, warn
from jaxqror.results.compute import approximation
from jaxqror.results.posterior import criteria
from jaxqror.results.posterior.record import Record

_COLUMNS = (
    *("elpd_loo", "elpd_loo_se", "elpd_diff", "elpd_diff_se", "p_loo", "max_pareto_k"),
    *("log_marginal_likelihood", "log_bayes_factor", "log_bayes_factor_mcse"),
    *("waic", "dic", "aic", "bic", "log_likelihood"),
)


def _check_comparable(named: Mapping[Hashable, Record]) -> None:
    for (first, one), (second, other) in combinations(named.items(), 2):
        if why := one.data.difference(other.data):
            raise InputError(f"{first!r} and {second!r} cannot be compared. They have {why}")


def table(named: Mapping[Hashable, Record], index_name: str, exact: bool) -> pd.DataFrame:
    """The fits' criteria, best first, with their differences from the best."""
    _check_comparable(named)
    fits = list(named.values())
    sampling = fits[0].data.sampling
    # All the fits are judged by leaving out the same units.
    groups = max((fit.data.groups for fit in fits), key=lambda groups: groups.precedence)
    units = []
    rows = []
    notes = []
    for label, fit in named.items():
        with fit.working("criteria"):
            row = fit.criteria(exact)
            own = fit.pointwise(exact)
        shared = fit.groups.pointwise_beside(groups)
        if shared is not None:
            own = shared
            row.update(criteria.predictive(own, sampling))
        units.append(own)
        rows.append(row)
        notes += fit.criteria_notes(row, own, f"For {label!r}: ")
    for note in dict.fromkeys(notes):
        warn(note)

    table = pd.DataFrame(rows, pd.Index(list(named), name=index_name, tupleize_cols=False))
    order = np.argsort(-table["elpd_loo"].to_numpy(), kind="stable")
    best = order[0]
    table["elpd_diff"] = table["elpd_loo"] - rows[best]["elpd_loo"]
    table["elpd_diff_se"] = [sampling.error_of_sum(own.elpd - units[best].elpd, own.weights) for own in units]
    if "log_marginal_likelihood" in table:
        table["log_bayes_factor"] = (
            table["log_marginal_likelihood"] - table["log_marginal_likelihood"].iloc[best]
        )
        errors = np.hypot(
            table["log_marginal_likelihood_mcse"], table["log_marginal_likelihood_mcse"].iloc[best]
        )
        table["log_bayes_factor_mcse"] = errors * [fit is not fits[best] for fit in fits]
    table = table.iloc[order][[column for column in _COLUMNS if column in table]]
    return approximation.like(criteria.captioned(table, groups.left_out), rows)
