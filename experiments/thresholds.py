"""The coverage of quantile effects when the cut-points depend on the covariate.

    python -m experiments.thresholds [ERROR ...]

The designs are those of `experiments.unequal_spread`, and two treatments that help only the bottom.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxqror as jq
from experiments import unequal_spread
from experiments.unequal_spread import CUTPOINTS, DRAWS, QUANTILES, Design, coin

SAMPLES = 200


class LiftsLowValues(Design):
    """The treatment halves the distance of a z below 4.5 from 4.5."""

    def error_at(self, x: Any, v: np.ndarray) -> np.ndarray:
        further = np.reshape(x, (-1, 1)) * np.minimum(CUTPOINTS - 4.5, 0)
        return super().error_at(x, v) + further / self.spread(x)


class LiftsLowErrors(Design):
    """The treatment halves a negative error. So it also doubles the weight of v among the low answers."""

    def error_at(self, x: Any, v: np.ndarray) -> np.ndarray:
        untreated = super().error_at(x, v)
        return untreated + np.reshape(x, (-1, 1)) * np.minimum(untreated, 0)


DESIGNS = {
    "lifts low values": LiftsLowValues(stats.norm(), lambda x: 3.0, coin),
    "lifts low errors": LiftsLowErrors(stats.norm(), lambda x: 3.0, coin),
    **unequal_spread.DESIGNS,
}


def coverage(design: Design, error: str) -> pd.DataFrame:
    truth = design.true_effects()
    found = []
    for seed in range(SAMPLES):
        fit = jq.fit("y ~ x + v", design.sample(seed), thresholds="x", error=error, draws=DRAWS, seed=seed)
        effects = fit.quantile_effects("x", values=(0, 1))
        found.append(effects[["mean", "lower", "upper"]].to_numpy()[: len(QUANTILES)])
    mean, lower, upper = np.moveaxis(found, -1, 0)
    covered = (lower <= truth) & (truth <= upper)
    columns = {"true": truth, "bias": mean.mean(axis=0) - truth, "coverage": covered.mean(axis=0)}
    return pd.DataFrame(columns, QUANTILES).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    for error in sys.argv[1:] or ("gal", "logistic"):
        for name, design in DESIGNS.items():
            print(f"{name}, error={error!r}", coverage(design, error).round(3), sep="\n", flush=True)
