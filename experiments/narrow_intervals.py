"""Where a 95% interval is apt to be too narrow: how often it covers, and how often a warning says so.

    python -m experiments.narrow_intervals

In the ordinal cases z = x + an error, so the slope over sigma is 1. That slope is estimated with sigma fixed.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxqror as jq

SAMPLES = 200
_QUICK = {"draws": 250, "progress": False}
_PROBIT = {"error": "normal", "cutpoint": None, "method": "imh", **_QUICK}
_DESIGN = {"survey_weights": 1}
_ROW = np.arange(1200)
_BALANCED = _ROW % 30
_GIANT = np.maximum((_ROW - 990) // 10, 0)  # one cluster of 1,000 rows, and twenty of 10
_GAMMA = 0.6


class Case(NamedTuple):
    interval: Callable[[np.random.Generator], pd.Series]  # simulates a sample, and gives a row of a table
    truth: float
    warning: str  # words of the warning that applies


def _clustered(random: np.random.Generator, cluster: np.ndarray) -> pd.DataFrame:
    """Half of x's variance, and a fifth of the error's, belongs to the cluster."""

    def mixed(share: float) -> np.ndarray:
        shared = random.normal(size=cluster.max() + 1)[cluster]
        return np.sqrt(share) * shared + np.sqrt(1 - share) * random.normal(size=len(cluster))

    x = mixed(0.5)
    return pd.DataFrame({"y": np.searchsorted([-1, 0, 1], x + mixed(0.2)), "x": x, "cluster": cluster})


def _slope(cluster: np.ndarray, table: str = "summary", **options: object) -> Callable:
    def interval(random: np.random.Generator) -> pd.Series:
        fit = jq.fit("y ~ x", _clustered(random, cluster), cluster="cluster", **_PROBIT, **options)
        return getattr(fit, table)().loc["x"]

    return interval


def _against(is_reference: np.ndarray, table: str = "summary", **options: object) -> Callable:
    """The coefficient of a level that does nothing, against a rare reference level."""

    def interval(random: np.random.Generator) -> pd.Series:
        level = np.where(is_reference, "a", np.where(_ROW % 7 < 3, "b", "c"))
        data = _clustered(random, _BALANCED).assign(level=level)
        if table == "jackknife":
            found = jq.fit("y ~ x + level", data, **_PROBIT).jackknife(cluster=data["cluster"])
        else:
            found = jq.fit("y ~ x + level", data, **_PROBIT, **options).summary()
        return found.loc["level[T.b]"]

    return interval


def _gamma(random: np.random.Generator) -> pd.Series:
    x = random.normal(size=150)
    error = np.asarray(jq.gal.ppf(random.random(150), 0.5, _GAMMA))
    data = pd.DataFrame({"y": np.searchsorted([0, 3], 1.5 + x + 0.5 * error), "x": x})
    return jq.fit("y ~ x", data, **_DESIGN, **_QUICK).summary().loc["gamma"]


def _median(draw: Callable[[np.random.Generator], np.ndarray]) -> Callable:
    def interval(random: np.random.Generator) -> pd.Series:
        data = pd.DataFrame({"z": draw(random)})
        return jq.fit("z ~ 1", data, outcome="continuous", **_QUICK).summary().loc["Intercept"]

    return interval


_FEW = "hold most of the information|rests on one"
_MISSED = "below the fitted quantile"
CASES = {
    "30 clusters, no design": Case(_slope(_BALANCED), 1, _FEW),
    "reference level in one PSU": Case(_against(_BALANCED == 0, cluster="cluster", **_DESIGN), 0, _FEW),
    "reference level in one cluster, jackknife": Case(_against(_BALANCED == 0, "jackknife"), 0, _FEW),
    "reference level of one row": Case(_against(_ROW == 0, **_DESIGN), 0, _FEW),
    "subpopulation in 2 of 20 PSUs": Case(
        _slope(_ROW % 20, subset=_ROW % 20 < 2, **_DESIGN), 1, "only 1 degree"
    ),
    "giant cluster, design": Case(_slope(_GIANT, **_DESIGN), 1, _FEW),
    "giant cluster, jackknife": Case(_slope(_GIANT, "jackknife"), 1, _FEW),
    "gamma from three answers, design": Case(_gamma, _GAMMA, "prior supplies .*'gamma'"),
    "median of log-normal incomes": Case(
        _median(lambda random: random.lognormal(10, 1.5, 2000)), np.exp(10), _MISSED
    ),
    "median with one outlier": Case(_median(lambda random: np.r_[1e6, random.normal(size=1999)]), 0, _MISSED),
}


def outcomes(case: Case, samples: int) -> pd.DataFrame:
    """For each sample, whether its interval covers and whether it was warned of."""
    rows = []
    for seed in range(samples):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = case.interval(np.random.default_rng(seed))
        said = pd.Series([str(each.message) for each in caught], dtype=str)
        rows.append([found["lower"] <= case.truth <= found["upper"], said.str.contains(case.warning).any()])
    table = pd.DataFrame(rows, columns=["covers", "warns"])
    return table.assign(either=table.any(axis=1))


if __name__ == "__main__":
    for name, case in CASES.items():
        print(name, outcomes(case, SAMPLES).mean().to_dict(), flush=True)
