"""Try method "auto" on awkward data, against a long NUTS run: python -m experiments.validation.hard_cases

A case passes if the fit has R-hat <= 1.01 and agrees with NUTS, or if it warns that it cannot be trusted.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

Case = tuple[str, str, pd.DataFrame, dict[str, Any]]


def cases() -> Iterator[Case]:
    study = jq.datasets.load("study1")
    for quantile in (0.02, 0.98):
        yield f"quantile {quantile}", "y ~ x1 + x2", study, {"quantile": quantile}
    for side, y in (("with", 4), ("against", 1)):
        far = study.copy()
        far.loc[far.index[far.y == y][0], "x2"] = study.x2.mean() + 1000 * study.x2.std()
        yield f"a value 1,000 sd out, {side} the trend", "y ~ x1 + x2", far, {}
    separated = study.assign(flag=(study.y == 4) & (study.index % 2 == 0), top=study.y == 4)
    yield "a dummy found only in the top category", "y ~ x1 + x2 + flag", separated, {}
    yield "a dummy equal to the top category", "y ~ x1 + x2 + top", separated, {}
    yield "60 coefficients on 200 rows", "y ~ .", surveys.synthetic(200, 59, 4), {}
    yield "11 categories", "y ~ .", surveys.synthetic(500, 3, 11), {"quantile": 0.25}
    for name, formula in (("wine_bitterness", "rating ~ temp + contact"), ("winequality-red", "quality ~ .")):
        if (data := surveys.load(name)) is not None:
            yield name, formula, data, {"quantile": 0.25}


def main() -> int:
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    passed = []
    for name, formula, data, options in cases():
        fit = jq.fit(formula, data, **options)
        check = jq.crosscheck(
            {"auto": fit, "nuts": jq.fit(formula, data, method="nuts", draws=5000, seed=1, **options)}
        )
        summary = fit.summary()
        sound = summary.r_hat.max() <= 1.01 and check.verdict == "agree"
        passed.append(
            np.isfinite(summary).all().all() and (sound or any("trusted" in note for note in fit.warnings))
        )
        print(
            f"{name}: ran {fit.method}, R-hat {summary.r_hat.max():.3f}, ESS {summary.ess_bulk.min():.0f}; "
            f"{check.verdict}, largest difference {check.differences.abs().max().max():.1f}"
        )
        print(
            *(f"    {note}" for note in [fit.sampler_info["chosen_because"], *fit.warnings]),
            sep="\n",
            flush=True,
        )
    print(f"{sum(passed)} of {len(passed)} pass.")
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
