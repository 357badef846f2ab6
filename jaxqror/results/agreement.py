"""`Crosscheck`: whether several runs drew the same posterior, judged in Monte Carlo errors."""

from collections.abc import Mapping
from itertools import combinations
from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxqror.errors import InputError
from jaxqror.results import diagnostics, printing
from jaxqror.results.fit import Fit

AGREE, DISAGREE, UNDECIDED = "agree", "disagree", "too few effective draws"
_TAILS = (0.05, 0.95)
_FALSE_ALARMS, _LEAST_THRESHOLD, _LARGEST_R_HAT = 0.001, 4.5, 1.05


def smallest_ess(fit: Fit) -> float:
    return float(np.nan_to_num([fit._diagnostics.ess_bulk, fit._diagnostics.ess_tail]).min())


def _is_usable(fit: Fit) -> bool:
    """Whether its Monte Carlo errors mean anything."""
    return smallest_ess(fit) >= diagnostics.SMALLEST_ESS and fit._diagnostics.r_hat.max() <= _LARGEST_R_HAT


def _estimates(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The mean and two tail quantiles of each parameter, and their Monte Carlo errors."""
    draws = fit._stacked()
    errors = [diagnostics.statistic("mcse", draws, method="quantile", prob=tail) for tail in _TAILS]
    return np.vstack([draws.mean(axis=(0, 1)), np.quantile(draws, _TAILS, axis=(0, 1))]), np.vstack(
        [fit._mcse, *errors]
    )


class Crosscheck:
    """The result of `crosscheck`.

    Attributes
    ----------
    verdict : str
        "agree", "disagree", or "too few effective draws".
    differences : DataFrame
        By quantile, pair of runs and parameter: the differences of the means and of the 5% and 95%
        quantiles, each in Monte Carlo errors.
    threshold : float
        The difference above which two runs disagree: at least 4.5, and more with many comparisons.
    runs : DataFrame
        By quantile and run: the smallest effective sample size, the largest R-hat, and the seconds taken.
    ess_per_second : DataFrame
        Bulk effective draws a second, by quantile and parameter, with a column for each run.
    fits : dict
        For each quantile, the fits by name.
    """

    def __init__(
        self, fits: Mapping[float, Mapping[str, Fit]], seconds: Mapping[tuple[float, str], float]
    ) -> None:
        self.fits = {quantile: dict(group) for quantile, group in fits.items()}
        tables, runs, rates, decisive = {}, {}, {}, []
        for quantile, group in self.fits.items():
            names = next(iter(group.values()))._names
            if any(fit._names != names for fit in group.values()):
                raise InputError(
                    "These fits have different parameters. Give fits of one model, or use compare."
                )
            found = {name: _estimates(fit) for name, fit in group.items()}
            for one, other in combinations(group, 2):
                with np.errstate(all="ignore"):
                    z = (found[one][0] - found[other][0]) / np.hypot(found[one][1], found[other][1])
                tables[quantile, f"{one} - {other}"] = pd.DataFrame(z.T, names, ["mean", "5%", "95%"])
                if _is_usable(group[one]) and _is_usable(group[other]):
                    decisive.append(np.abs(z).max())
            taken = {name: seconds.get((quantile, name), np.nan) for name in group}
            rates[quantile] = pd.DataFrame(
                {name: fit._diagnostics.ess_bulk / taken[name] for name, fit in group.items()}, names
            )
            for name, fit in group.items():
                runs[quantile, name] = [smallest_ess(fit), fit._diagnostics.r_hat.max(), taken[name]]
        self.differences = pd.concat(tables, names=["quantile", "pair", "parameter"])
        self.ess_per_second = pd.concat(rates, names=["quantile", "parameter"])
        index = pd.MultiIndex.from_tuples(runs, names=["quantile", "run"])
        self.runs = pd.DataFrame(runs.values(), index, ["smallest_ess", "largest_r_hat", "seconds"])
        self.threshold = max(
            _LEAST_THRESHOLD, -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / self.differences.size)
        )
        if any(largest > self.threshold for largest in decisive):
            self.verdict = DISAGREE
        else:
            self.verdict = (
                AGREE if len(decisive) == len(tables) and np.isfinite(decisive).all() else UNDECIDED
            )

    def _section(self, quantile: float) -> str:
        pairs = self.differences.loc[quantile]
        columns = {
            pair: [" ".join(f"{z:5.1f}" for z in row) for row in pairs.loc[pair].to_numpy()]
            for pair in pairs.index.unique("pair")
        }
        rates = self.ess_per_second.loc[quantile]
        for name in rates.dropna(axis=1):
            columns[f"ESS/s {name}"] = [f"{rate:,.0f}" for rate in rates[name]]
        above = [
            (
                "Run",
                f"{name}: smallest ESS {run.smallest_ess:,.0f}, largest R-hat {run.largest_r_hat:.3f}"
                + (f", {run.seconds:.1f} s with any compiling" if run.seconds > 0 else ""),
            )
            for name, run in self.runs.loc[quantile].iterrows()
        ]
        heading = f"Quantile {quantile:g}: differences of the mean, 5% and 95% points, in Monte Carlo errors"
        return printing.layout(
            heading, above, pd.DataFrame(columns, rates.index).rename(columns=printing.plain), []
        )

    def __repr__(self) -> str:
        why = {
            AGREE: f"No difference exceeds {self.threshold:.1f} Monte Carlo errors.",
            DISAGREE: f"Runs with enough draws differ by over {self.threshold:.1f} Monte Carlo errors.",
            UNDECIDED: f"Each run needs an ESS of {diagnostics.SMALLEST_ESS} and an R-hat below "
            f"{_LARGEST_R_HAT}. Ask for more draws.",
        }
        return "\n\n".join([*map(self._section, self.fits), f"Verdict: {self.verdict}. {why[self.verdict]}"])
