"""Fit awkward groups by "auto", and compare with NUTS: python -m experiments.validation.hard_groups

The 20,000 groups are too many for NUTS, so there the fit is compared with the values that made the data.
"""

import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

FORMULA = "y ~ x + (1 | id)"


def cases() -> Iterator[tuple[str, pd.DataFrame]]:
    yield "a true sd of zero", surveys.panel(100, 5, 0.0)
    yield "5 groups", surveys.panel(5, 60, 1.5)
    yield "groups of one row", surveys.panel(400, 1, 1.5)
    data = surveys.panel(100, 5, 1.5)
    yield (
        "40% of groups wholly at one end",
        data.assign(y=np.select([data.id < 20, data.id < 40], [0, 3], data.y)),
    )
    yield "every group wholly at one end", data.assign(y=data.id % 2)


def _say(name: str, fit: jq.Fit, verdict: str) -> None:
    sd = fit.summary().loc["sd(id)"]
    print(f"{name}: ran {fit.method}, ESS {fit.summary().ess_bulk.min():,.0f}; {verdict}")
    print(f"    sd {sd['mean']:.2f}, from {sd.lower:.2f} to {sd.upper:.2f}; {fit.sampler_info}")
    print(*(f"    {note}" for note in fit.warnings), sep="\n", flush=True)


def main() -> int:
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    passed = []
    for name, data in cases():
        fits = {
            method: jq.fit(FORMULA, data, method=method, seed=at)
            for at, method in enumerate(["auto", "nuts"])
        }
        check = jq.crosscheck(fits)
        _say(
            name,
            fits["auto"],
            f"{check.verdict}, largest difference {check.differences.abs().max().max():.1f}",
        )
        passed.append(check.verdict == "agree" or (check.verdict != "disagree" and fits["auto"].warnings))
    began = time.perf_counter()
    truth = pd.Series({"Intercept": 3, "x": 1, "sigma": 1, "sd(id)": 1.5})
    fit = jq.fit(FORMULA, surveys.panel(20_000, 5, 1.5), error="logistic", draws=500)
    off = ((fit.summary()["mean"] - truth) / fit.summary()["sd"]).abs().max()
    _say(
        "20,000 groups of 5",
        fit,
        f"at most {off:.1f} sds from the truth, in {time.perf_counter() - began:.0f} s",
    )
    return int(not all([*passed, off < 3.5, not fit.warnings]))


if __name__ == "__main__":
    sys.exit(main())
