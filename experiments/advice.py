"""Whether following a warning's advice once leaves no warning, on real surveys.

    python -m experiments.advice [ERROR ...]

Each model starts with no scale equation. It is fitted again with all that its first advice gives.
"""

import re
import sys
import warnings

import pandas as pd

import jaxqror as jq
from experiments import surveys

MODELS = [
    ("anes96", "PID ~ selfLR + educ"),
    ("anes96", "PID ~ selfLR + age + educ + income"),
    ("ordwarm2", "warm ~ yr89 + male + white + age + ed + prst"),
    ("education", "dep_edu_level ~ father_educ + mother_educ + fam_income + female + black + urban"),
    ("tvsfp", "thksord ~ thkspre + cc + tv + cctv"),
    ("soup", "SURENESS ~ PROD + GENDER + SOUPTYPE"),
    ("nhanes_health", "health ~ age + sex + race + poverty"),
    ("verbagg", "resp ~ Anger + Gender + btype + situ"),
    ("cces2016", "pid7na ~ female + collegeed"),
    ("cces2016", "ideo ~ age + female + collegeed + bornagain"),
    ("cces2016", "ideo ~ age + female + racef + state"),
]
_ABOUT_MISFIT = re.compile("is not enough|contradict")


def misfit_warnings(formula: str, data: pd.DataFrame, **options: object) -> tuple[list[str], int]:
    """Those of the fit and of all its effects, and the number of its parameters."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = jq.fit(formula, data, draws=500, **options)
        fit.effects(draws=2)
    said = [str(each.message) for each in caught]
    return list(filter(_ABOUT_MISFIT.search, said)), len(fit.summary())


def followed(formula: str, advice: str) -> tuple[str, dict[str, str]]:
    for new, old in re.findall(r"(\w+\([^)]*\)) in place of (\S+) in the formula", advice):
        formula = re.sub(rf"\b{old}\b", new, formula)
    return formula, dict(re.findall(r"(scale|thresholds)='([^']*)'", advice))


def main() -> None:
    for error in sys.argv[1:] or ("logistic", "gal"):
        for name, formula in MODELS:
            if (data := surveys.load(name)) is None:
                continue
            first, size = misfit_warnings(formula, data, error=error)
            print(f"\n{name}, {error}: {formula} has {size} parameters, and {len(first)} warnings")
            if advice := next((each for each in first if "Fit again" in each), None):
                mended, options = followed(formula, advice)
                left, size = misfit_warnings(mended, data, error=error, **options)
                print(f"{mended} with {options} has {size}, and {len(left)}", *left, sep="\n    ", flush=True)


if __name__ == "__main__":
    main()
