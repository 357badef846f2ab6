"""Quantile effects where the spread depends on a covariate, and the warning that one scale is not enough.

    python -m experiments.unequal_spread [effects] [false-alarms]

z = 4.5 + v + s(x) e is cut at 0, 3, 4.5, 6 and 9, with v uniform on (-1, 1). The true effects come from
the error's cdf in SciPy.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import jaxqror as jq

CUTPOINTS = np.array([0, 3, 4.5, 6, 9])
QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
ROWS = 6000
SAMPLES = 50
NULL_SAMPLES = 100
DRAWS = 400


class Design(NamedTuple):
    error: Any  # a SciPy distribution, with median 0 and sd 1
    spread: Callable[[Any], Any]
    draw_x: Callable[[np.random.Generator, int], np.ndarray]

    def error_at(self, x: Any, v: np.ndarray) -> np.ndarray:
        """For each row, the errors that put its z on each cut-point."""
        return (CUTPOINTS - 4.5 - v[:, None]) / np.reshape(self.spread(x), (-1, 1))

    def sample(self, seed: int, rows: int = ROWS) -> pd.DataFrame:
        random = np.random.default_rng(seed)
        x = self.draw_x(random, rows)
        v = random.uniform(-1, 1, rows)
        error = self.error.rvs(rows, random_state=random)
        return pd.DataFrame({"y": np.sum(error[:, None] > self.error_at(x, v), axis=1), "x": x, "v": v})

    def true_effects(self) -> np.ndarray:
        """Of x from 0 to 1 on the interpolated quantiles, averaged over v."""

        def mean_quantiles(x: float) -> np.ndarray:
            each = self.error.cdf(self.error_at(x, np.linspace(-0.999, 0.999, 1000)))
            return np.mean([np.interp(QUANTILES, [0, *below, 1], range(7)) for below in each], axis=0)

        return mean_quantiles(1) - mean_quantiles(0)


def coin(random: np.random.Generator, rows: int) -> np.ndarray:
    return random.integers(0, 2, rows)


_GUMBEL_SCALE = np.sqrt(6) / np.pi
_GUMBEL = stats.gumbel_r(_GUMBEL_SCALE * np.log(np.log(2)), _GUMBEL_SCALE)
DESIGNS = {
    "normal": Design(stats.norm(), lambda x: 2 * np.exp(0.7 * x), coin),
    "Gumbel": Design(_GUMBEL, lambda x: 2 * np.exp(0.7 * x), coin),
    "normal, linear spread": Design(
        stats.norm(), lambda x: 1 + 3 * x, lambda random, rows: random.random(rows)
    ),
}


def warns_of_spread(fit: jq.Fit) -> bool:
    return any("is not enough: the answers' spread" in note for note in fit.warnings)


def effects() -> None:
    for name, design in DESIGNS.items():
        truth = design.true_effects()
        rows = {}
        for scale in ("x", None):
            found = []
            warned = []
            for seed in range(SAMPLES):
                fit = jq.fit("y ~ x + v", design.sample(seed), scale=scale, draws=DRAWS, seed=seed)
                found.append(fit.quantile_effects("x", values=(0, 1), draws=DRAWS)[:5])
                warned.append(warns_of_spread(fit))
            mean, lower, upper = (
                np.array([each[column] for each in found]) for column in ("mean", "lower", "upper")
            )
            label = f"scale={scale!r}, warned in {np.mean(warned):.0%}"
            rows[label, "bias"] = mean.mean(axis=0) - truth
            rows[label, "coverage"] = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        print(name, pd.DataFrame({("true", ""): truth, **rows}, QUANTILES).T.round(2), sep="\n", flush=True)


def false_alarms() -> None:
    for simulate in (jq.datasets.simulate_study1, jq.datasets.simulate_study2):
        for error in ("gal", "al"):
            each = (
                jq.fit(
                    "y ~ x1 + x2", simulate(seed=seed), error=error, quantile=[0.25, 0.5, 0.75], draws=DRAWS
                )
                for seed in range(1000, 1000 + NULL_SAMPLES)
            )
            warned = pd.DataFrame([{at: warns_of_spread(fit) for at, fit in fits.items()} for fits in each])
            print(simulate.__name__, error, warned.mean().to_dict(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    parts = {"effects": effects, "false-alarms": false_alarms}
    for part in sys.argv[1:] or parts:
        parts[part]()
