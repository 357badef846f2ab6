"""Information criteria, leave-one-out cross-validation and the marginal likelihood."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror.data.values import rows_text
from jaxqror.model.model import Model
from jaxqror.results import psis
from jaxqror.results.tiles import Tiles
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers.driver import Posterior
from jaxqror.samplers.evidence import log_marginal_likelihood
from jaxqror.samplers.pareto import log_sum_exp


class Pointwise(NamedTuple):
    """For one observation of each row, over the draws."""

    mean: np.ndarray  # of the log-likelihood
    variance: np.ndarray
    log_mean: np.ndarray  # the log of the mean likelihood
    elpd: np.ndarray
    pareto_k: np.ndarray


def relative_efficiency(ess: np.ndarray, draws: int) -> float:
    """Effective draws for each draw, which sets how many weights are smoothed."""
    return float(np.nan_to_num(ess, nan=1.0).mean() / draws)


def pointwise(model: Model, posterior: Posterior, ess: np.ndarray) -> Pointwise:
    tiles, efficiency = Tiles(model.spec, posterior.flat()), relative_efficiency(ess, posterior.size)

    def reduce(block: np.ndarray) -> np.ndarray:
        mean = block.mean(axis=1)
        centred = block - mean[:, None]
        variance = np.einsum("ij,ij->i", centred, centred) / (tiles.size - 1)
        log_mean = log_sum_exp(block) - np.log(tiles.size)
        return np.column_stack([mean, variance, log_mean, *psis.leave_one_out(block, efficiency)])

    found, group = tiles.log_likelihoods(model.rows, reduce, len(Pointwise._fields))
    return Pointwise(*(column[group] for column in found.T))


def error_of_sum(values: np.ndarray, weights: np.ndarray) -> float:
    """The standard error of a sum over observations, of which each value stands for `weights`."""
    count = weights.sum()
    return float(np.sqrt(weights @ (values - weights @ values / count) ** 2 * count / (count - 1)))


def _log_likelihood_at_mean(model: Model, posterior: Posterior) -> float:
    point = {name: draws.mean(axis=(0, 1))[None] for name, draws in posterior.draws.items()}
    found, group = Tiles(model.spec, point).log_likelihoods(model.rows, lambda block: block, 1)
    return float(model.weights @ found[group, 0])


def compute(model: Model, posterior: Posterior, rows: Pointwise, seed: int) -> pd.Series:
    weights, count = model.weights, sum(block.size for block in model.spec.free)
    at_mean = _log_likelihood_at_mean(model, posterior)
    p_dic, waic = 2 * (at_mean - weights @ rows.mean), -2 * (rows.log_mean - rows.variance)
    with one_blas_thread():
        evidence = log_marginal_likelihood(model, posterior, seed)
    values = {
        "log_likelihood": at_mean,
        "aic": -2 * at_mean + 2 * count,
        "bic": -2 * at_mean + count * np.log(weights.sum()),
        "dic": -2 * at_mean + 2 * p_dic,
        "waic": weights @ waic,
        "elpd_loo": weights @ rows.elpd,
        "log_marginal_likelihood": evidence.value,
        "waic_se": error_of_sum(waic, weights),
        "elpd_loo_se": error_of_sum(rows.elpd, weights),
        "log_marginal_likelihood_mcse": evidence.error,
        "n_parameters": count,
        "p_dic": p_dic,
        "p_waic": weights @ rows.variance,
        "p_loo": weights @ (rows.log_mean - rows.elpd),
        "max_pareto_k": rows.pareto_k.max(),
    }
    return pd.Series(values, dtype=float)


def loo_table(rows: Pointwise, weights: np.ndarray, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"elpd": rows.elpd, "pareto_k": rows.pareto_k, "weight": weights}, index, copy=True)


def loo_notes(rows: Pointwise, draws: int) -> list[str]:
    limit, k = psis.reliable_k(draws), rows.pareto_k
    if not (count := int(np.sum(k > limit))):
        return []
    mend = "Ask for more draws." if limit < 0.7 else "Those rows sway the fit: find them with loo()."
    return [
        f"Pareto k is above {limit:.2f} in {rows_text(count)}, and reaches {k.max():.2f}, so elpd_loo and "
        f"waic may be too favourable. {mend}"
    ]


def notes(values: pd.Series, rows: Pointwise, draws: int) -> list[str]:
    """Why some of the criteria cannot be relied on."""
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
    return found + loo_notes(rows, draws)
