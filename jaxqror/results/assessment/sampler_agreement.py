"""Whether several runs drew the same posterior, judged in Monte Carlo errors."""

from collections.abc import Mapping
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror.errors import InputError
from jaxqror.results.posterior import warnings
from jaxqror.results.posterior.record import Record
from jaxqror.samplers.chain_statistics import error_of_quantile

AGREE = "agree"
DISAGREE = "disagree"
UNDECIDED = "too few effective draws"
LARGEST_R_HAT = 1.05
_TAILS = (0.05, 0.95)
_FALSE_ALARMS = 0.001  # the chance that runs which agree are said not to, over all the comparisons
_LEAST_THRESHOLD = 4.5  # in Monte Carlo errors


class Agreement(NamedTuple):
    verdict: str
    threshold: float
    differences: pd.DataFrame
    runs: pd.DataFrame
    ess_per_second: pd.DataFrame


def smallest_ess(fit: Record) -> float:
    return float(np.nan_to_num([fit.diagnostics.ess_bulk, fit.diagnostics.ess_tail]).min())


def _is_usable(fit: Record) -> bool:
    """Whether its Monte Carlo errors mean anything."""
    return smallest_ess(fit) >= warnings.SMALLEST_ESS and fit.diagnostics.r_hat.max() <= LARGEST_R_HAT


def _estimates(fit: Record) -> tuple[np.ndarray, np.ndarray]:
    """The mean and two tail quantiles of each parameter, and their Monte Carlo errors."""
    draws = fit.stacked()
    errors = [error_of_quantile(draws, tail) for tail in _TAILS]
    estimates = np.vstack([draws.mean(axis=(0, 1)), np.quantile(draws, _TAILS, axis=(0, 1))])
    return estimates, np.vstack([fit.mcse, *errors])


def judge(
    fits: Mapping[float, Mapping[str, Record]], seconds: Mapping[tuple[float, str], float]
) -> Agreement:
    tables = {}
    runs = {}
    rates = {}
    decisive = []
    for quantile, by_name in fits.items():
        names = next(iter(by_name.values())).names
        if any(fit.names != names for fit in by_name.values()):
            raise InputError("These fits have different parameters. Give fits of one model, or use compare.")
        found = {name: _estimates(fit) for name, fit in by_name.items()}
        for one, other in combinations(by_name, 2):
            with np.errstate(all="ignore"):
                z = (found[one][0] - found[other][0]) / np.hypot(found[one][1], found[other][1])
            tables[quantile, f"{one} - {other}"] = pd.DataFrame(z.T, names, ["mean", "5%", "95%"])
            if _is_usable(by_name[one]) and _is_usable(by_name[other]):
                decisive.append(np.abs(z).max())
        taken = {name: seconds.get((quantile, name), np.nan) for name in by_name}
        rates[quantile] = pd.DataFrame(
            {name: fit.diagnostics.ess_bulk / taken[name] for name, fit in by_name.items()}, names
        )
        for name, fit in by_name.items():
            runs[quantile, name] = [smallest_ess(fit), fit.diagnostics.r_hat.max(), taken[name]]
    differences = pd.concat(tables, names=["quantile", "pair", "parameter"])
    threshold = max(_LEAST_THRESHOLD, -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / differences.size))
    verdict = AGREE if len(decisive) == len(tables) and np.isfinite(decisive).all() else UNDECIDED
    index = pd.MultiIndex.from_tuples(runs, names=["quantile", "run"])
    return Agreement(
        DISAGREE if any(largest > threshold for largest in decisive) else verdict,
        threshold,
        differences,
        pd.DataFrame(runs.values(), index, ["smallest_ess", "largest_r_hat", "seconds"]),
        pd.concat(rates, names=["quantile", "parameter"]),
    )
