"""Cross-check the three samplers: python -m experiments.validation.agreement [NAME ...]"""

import sys

import jaxqror as jq
from experiments import surveys

QUARTILES = [0.25, 0.5, 0.75]
# A data set, and after a colon the kind of model if it has several.
CASES = {
    "study1": QUARTILES,
    "study2": QUARTILES,
    "anes96": QUARTILES,
    "tax_policy": QUARTILES,
    "education": QUARTILES,
    "ordwarm2": [0.25],
    "ordwarm2:thresholds": [0.25],
    "nimh_schizophrenia": [0.25],
    "igg": [0.25, 0.9],
    "mroz": [0.25, 0.75],
}


def main() -> int:
    as_expected = []
    for name, quantiles in CASES.items():
        survey, _, kind = name.partition(":")
        if name not in (sys.argv[1:] or CASES) or (data := surveys.load(survey)) is None:
            continue
        formula, options = surveys.reference_model(survey, kind)
        result = jq.crosscheck(formula, data, quantile=quantiles, **options)
        largest = result.differences.abs().max().max()
        print(f"{name}: {result.verdict}; largest difference {largest:.1f} of {result.threshold:.1f} allowed")
        print(result.runs.round(3).to_string(), flush=True)
        as_expected.append(result.verdict == "agree")

    formula, options = surveys.reference_model("study1")
    data = jq.datasets.load("study1")
    result = jq.crosscheck(
        {
            "imh": jq.fit(formula, data, method="imh", **options),
            "nuts, with beta ~ N(0, 5 I)": jq.fit(
                formula, data, method="nuts", **{**options, "prior": jq.Prior(beta_cov=5)}
            ),
        }
    )
    print(f"another prior: {result.verdict}; largest difference {result.differences.abs().max().max():.1f}")
    return int(not all([*as_expected, result.verdict == "disagree"]))


if __name__ == "__main__":
    sys.exit(main())
