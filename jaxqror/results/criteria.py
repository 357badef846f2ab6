"""Information criteria, leave-one-out cross-validation and the marginal likelihood."""

from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxqror.data.grouping import Grouping
from jaxqror.data.survey import Survey
from jaxqror.model.integrator import Integrator
from jaxqror.model.model import Model
from jaxqror.results import psis, replicates
from jaxqror.results.replicates import Shifts
from jaxqror.results.tiles import Tiles
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers.driver import Posterior
from jaxqror.samplers.evidence import log_marginal_likelihood
from jaxqror.samplers.pareto import log_sum_exp

Table = TypeVar("Table", pd.DataFrame, pd.Series)
_ORDER = (
    *("log_likelihood", "aic", "bic", "dic", "waic", "elpd_loo", "log_marginal_likelihood", "waic_se"),
    *(
        "elpd_loo_se",
        "log_marginal_likelihood_mcse",
        "n_parameters",
        "p_dic",
        "p_waic",
        "p_loo",
        "max_pareto_k",
    ),
)


class Pointwise(NamedTuple):
    """For one observation of each row, or for each group, over the draws."""

    mean: np.ndarray  # of the log-likelihood
    variance: np.ndarray
    log_mean: np.ndarray  # the log of the mean likelihood
    elpd: np.ndarray
    pareto_k: np.ndarray
    weights: np.ndarray
    draws: int
    are_groups: bool = False


def relative_efficiency(ess: np.ndarray, draws: int) -> float:
    """Effective draws for each draw, which sets how many weights are smoothed."""
    return float(np.nan_to_num(ess, nan=1.0).mean() / draws)


def _reduced(block: np.ndarray, ess: np.ndarray) -> np.ndarray:
    """The first five fields of `Pointwise`, from log-likelihoods as (units, draws)."""
    mean, draws = block.mean(axis=1), block.shape[1]
    centred = block - mean[:, None]
    variance = np.einsum("ij,ij->i", centred, centred) / (draws - 1)
    left_out = psis.leave_one_out(block, relative_efficiency(ess, draws))
    return np.column_stack([mean, variance, log_sum_exp(block) - np.log(draws), *left_out])


def of_rows(model: Model, posterior: Posterior, ess: np.ndarray) -> Pointwise:
    tiles = Tiles(model.spec, posterior.flat())
    found, place = tiles.log_likelihoods(model.rows, lambda block: _reduced(block, ess), 5)
    return Pointwise(*found[place].T, model.weights, tiles.size)  # type: ignore[call-arg]


def of_groups(log_likelihoods: np.ndarray, ess: np.ndarray) -> Pointwise:
    count, draws = log_likelihoods.shape
    found = _reduced(np.ascontiguousarray(log_likelihoods), np.minimum(ess, draws))
    return Pointwise(*found.T, np.ones(count), draws, True)  # type: ignore[call-arg]


def of_survey(model: Model, posterior: Posterior, survey: Survey, shifts: Shifts) -> Pointwise:
    """A PSU that is left out is predicted worse by its squared shift, in posterior sds, to first order."""
    tiles = Tiles(model.spec, posterior.flat())
    found, place = tiles.log_likelihoods(model.rows, lambda block: log_sum_exp(block)[:, None], 1)
    log_mean, unknown = found[place, 0] - np.log(tiles.size), np.full(len(place), np.nan)
    losses = np.sum((shifts @ replicates.whitening(model.spec.stack(tiles.draws))[1]) ** 2, axis=1)
    own, others = np.split(losses, [len(survey.stratum)])
    by_row = (own / np.bincount(survey.psu, model.weights))[survey.psu] + others.sum() / model.weights.sum()
    return Pointwise(unknown, unknown, log_mean, log_mean - by_row, unknown, model.weights, tiles.size)


def error_of_sum(values: np.ndarray, weights: np.ndarray, survey: Survey | None = None) -> float:
    """The standard error of a sum over observations, of which each value stands for `weights`."""
    if survey:
        return float(survey.error_of_total(values[:, None], weights)[0])
    count = weights.sum()
    return float(np.sqrt(weights @ (values - weights @ values / count) ** 2 * count / (count - 1)))


def _log_likelihood_at_mean(model: Model, posterior: Posterior) -> float:
    point = {name: draws.mean(axis=(0, 1))[None] for name, draws in posterior.draws.items()}
    if model.spec.groups:
        return float(Integrator(model).log_likelihoods(point, 2 * model.spec.nodes)[0])
    found, group = Tiles(model.spec, point).log_likelihoods(model.rows, lambda block: block, 1)
    return float(model.weights @ found[group, 0])


def predictive(units: Pointwise, survey: Survey | None = None) -> dict[str, float]:
    """The criteria that depend on which units are left out."""
    weights, waic = units.weights, -2 * (units.log_mean - units.variance)
    return {
        "waic": weights @ waic,
        "elpd_loo": weights @ units.elpd,
        "waic_se": error_of_sum(waic, weights),
        "elpd_loo_se": error_of_sum(units.elpd, weights, survey),
        "p_waic": weights @ units.variance,
        "p_loo": weights @ (units.log_mean - units.elpd),
        "max_pareto_k": units.pareto_k.max(),
    }


def compute(
    model: Model, posterior: Posterior, units: Pointwise, seed: int, survey: Survey | None
) -> pd.Series:
    count, at_mean = sum(block.size for block in model.spec.free), _log_likelihood_at_mean(model, posterior)
    values = {"log_likelihood": at_mean, "n_parameters": count, **predictive(units, survey)}
    if survey:
        # Each parameter counts for its design effect.
        values["aic"] = -2 * at_mean + 2 * values["p_loo"]
        return pd.Series(values, dtype=float).reindex(_ORDER).dropna()
    p_dic = 2 * (at_mean - units.weights @ units.mean)
    with one_blas_thread():
        evidence = log_marginal_likelihood(model, posterior, seed)
    values |= {
        "aic": -2 * at_mean + 2 * count,
        "bic": -2 * at_mean + count * np.log(model.weights.sum()),
        "dic": -2 * at_mean + 2 * p_dic,
        "log_marginal_likelihood": evidence.value,
        "log_marginal_likelihood_mcse": evidence.error,
        "p_dic": p_dic,
    }
    return pd.Series(values, dtype=float).reindex(_ORDER)


def captioned(table: Table, grouping: Grouping | None) -> Table:
    """So that a table says what it leaves out, wherever it is shown."""
    if not grouping:
        return table
    caption = f"leaving out each {grouping.name}"
    return table.rename(caption) if isinstance(table, pd.Series) else table.rename_axis(columns=caption)


def loo_table(units: Pointwise, index: pd.Index) -> pd.DataFrame:
    columns = {"elpd": units.elpd, "pareto_k": units.pareto_k, "weight": units.weights}
    return pd.DataFrame(columns, index, copy=True)


def loo_notes(units: Pointwise) -> list[str]:
    limit, k = psis.reliable_k(units.draws), units.pareto_k
    if not (count := int(np.sum(k > limit))):
        return []
    what = "group" if units.are_groups else "row"
    mend = f"Those {what}s sway the fit: find them with loo()."
    if limit < 0.7 and not units.are_groups:
        mend = "Ask for more draws."
    return [
        f"Pareto k is above {limit:.2f} in {count:,} {what}{'s' * (count > 1)}, and reaches {k.max():.2f}, "
        f"so elpd_loo and waic may be too favourable. {mend}"
    ]


def notes(values: pd.Series, units: Pointwise) -> list[str]:
    """Why some of the criteria cannot be relied on."""
    if "bic" not in values:
        return [
            "A survey's weighted likelihood is no probability of its data, so bic, dic, waic and the "
            "marginal likelihood are left out. Compare by elpd_loo, which allows for the design."
        ]
    found = []
    # Near a single peak, the mean beats the average draw by half the effective number of parameters.
    expected = min(values["n_parameters"], values["p_waic"])
    if values["p_dic"] < expected - max(3, expected / 4):
        found.append(
            "The posterior mean is a poor point, as when it falls between modes: its log-likelihood is "
            f"{(expected - values['p_dic']) / 2:.1f} below what one peak would give. log_likelihood, aic, "
            "bic and dic rest on it, so compare by elpd_loo or log_marginal_likelihood."
        )
    if not values["log_marginal_likelihood_mcse"] <= 0.25:
        found.append(
            "log_marginal_likelihood has a Monte Carlo error of "
            f"{values['log_marginal_likelihood_mcse']:.2f}, which may itself be too low. Ask for more draws."
        )
    return found + loo_notes(units)
