"""The coverage of quantile effects when the cut-points depend on the covariate.

    python -m experiments.thresholds [ERROR ...]

The designs are those of `experiments.unequal_spread`, and a treatment that helps only the bottom: it halves
the negative errors, and leaves the positive ones alone.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxqror as jq
from experiments import unequal_spread
from experiments.unequal_spread import DRAWS, QUANTILES, Design, coin

SAMPLES = 200
DESIGNS = {
    "helps the bottom": Design(stats.norm(), lambda x: 3.0, coin, lambda x: 3 - 1.5 * x),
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
