"""The Gibbs sampler's sweeps for one effective draw: python -m experiments.validation.mixing [NAME ...]"""

import argparse
import sys
import warnings

import pandas as pd

import jaxqror as jq
from experiments import surveys

QUARTILES = (0.25, 0.5, 0.75)
# The data, any formula other than the reference posterior's, and the most sweeps allowed.
CASES = {
    "study1": ("study1", None, 30),
    "study2": ("study2", None, 30),
    "PID": ("anes96", None, 30),
    "DoleLR": ("anes96", "DoleLR ~ PID + educ", 100),
    "tax_policy": ("tax_policy", None, 100),
    "education": ("education", None, 100),
}


def measure(name: str, quantile: float, sweeps: int) -> dict[str, object] | None:
    source, other, most = CASES[name]
    if (data := surveys.load(source)) is None:
        return None
    formula, options = (other, {}) if other else surveys.reference_model(source)
    fit = jq.fit(formula, data, quantile=quantile, method="gibbs", draws=sweeps // 4, **options)
    each = sweeps / fit.summary()["ess_bulk"]
    found = {"sweeps": round(each.max(), 1), "allowed": most, "of": each.idxmax()}
    return found | {
        "of gamma": round(each["gamma"], 1),
        "jumps": round(fit.sampler_info["acceptance_jump"], 2),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--sweeps", type=int, default=40_000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    rows = {
        (name, quantile): found
        for name in args.names or CASES
        for quantile in QUARTILES
        if (found := measure(name, quantile, args.sweeps))
    }
    table = pd.DataFrame(rows).T
    print(table.to_string())
    return int((table["sweeps"] > table["allowed"]).any())


if __name__ == "__main__":
    sys.exit(main())
