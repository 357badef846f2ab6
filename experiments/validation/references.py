"""Compare fits with all the reference posteriors: python -m experiments.validation.references [KIND ...]

The default sampler runs with default settings on every case, and the Gibbs sampler, thinned, on the
12 simulated ones. The exit status is 1 if any misses a tolerance.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

TOLERANCES = {"mean, in MC errors": 4.5, "sd, relative": 0.08, "log marginal likelihood": 0.05}
SMALLEST_ESS = 2000
KINDS = ("paper", "scale equation", "thresholds", "groups", "other outcomes")


def errors(case: dict[str, Any], data: pd.DataFrame, **options: Any) -> dict[str, float]:
    """The largest error of each kind, over the parameters of one case."""
    model = case.get("options") or {name: case[name] for name in ("quantile", "error", "cutpoint")}
    fit = jq.fit(case["formula"], data, prior="paper", **model, **options)
    ours = fit.summary()
    theirs = pd.DataFrame(case["parameters"]).T
    assert list(ours.index) == list(theirs.index)
    assert fit.method == options.get("method", "imh"), fit.sampler_info
    return {
        "mean, in MC errors": np.max(abs(ours["mean"] - theirs["mean"]) / np.hypot(ours.mcse, theirs.mcse)),
        "sd, relative": np.max(abs(ours.sd / theirs.sd - 1)),
        "log marginal likelihood": abs(
            fit.criteria()["log_marginal_likelihood"] - case["log_marginal_likelihood"]
        ),
        "smallest ESS": ours.ess_bulk.min(),
    }


def passes(found: dict[str, float]) -> bool:
    return found["smallest ESS"] >= SMALLEST_ESS and all(
        found[kind] <= most for kind, most in TOLERANCES.items()
    )


def main() -> int:
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    rows = {}
    kinds = sys.argv[1:] or KINDS
    for case in surveys.reference_cases() if "paper" in kinds else ():
        if (data := surveys.load(case["data"])) is None:
            continue
        label = case["data"], case["quantile"], case["error"]
        rows["auto", *label] = errors(case, data)
        if case["data"].startswith("study"):
            # The run's length is chosen by its effective size alone, never by its errors.
            for thin in (3, 6, 12):
                rows["gibbs", *label] = errors(case, data, method="gibbs", thin=thin)
                if rows["gibbs", *label]["smallest ESS"] >= SMALLEST_ESS:
                    break
    for case in surveys.wider_cases():
        if case["kind"] in kinds and (data := surveys.load(case["data"])) is not None:
            label = case["data"], case["options"]["quantile"], case["options"].get("error", "gal")
            rows[f"auto, {case['kind']}", *label] = errors(case, data)
    table = pd.DataFrame(rows).T.sort_index()
    print(table.round(3).to_string(), "\n\nWorst of each:")
    print(
        table.groupby(level=0)
        .agg({**dict.fromkeys(TOLERANCES, "max"), "smallest ESS": "min"})
        .round(3)
        .to_string()
    )
    failed = [label for label, found in rows.items() if not passes(found)]
    print(f"{len(rows) - len(failed)} of {len(rows)} match.", *failed)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
