"""Compare continuous, censored and bracketed fits with R: python -m experiments.validation.measured

The peers are posteriors from the density of bqrgal, `survreg`'s maximum likelihood, and `rq`'s slopes. The
exit status is 1 if any entry misses a tolerance.
"""

import json
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

TOLERANCES = {"mean, in MC errors": 4.5, "sd, relative": 0.08, "log-likelihood": 1e-3, "slope, in se": 2}
_HOURS = "I(hours / 1000) ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
_MODELS = {
    "prostate": ("lpsa ~ .", {}),
    "engel": ("I(foodexp / 100) ~ I(income / 100)", {}),
    "igg": ("igg ~ age + I(age**2)", {}),
    "mroz": (_HOURS, {"censor": (0, None)}),
}


def posterior_errors(entry: dict[str, Any], data: pd.DataFrame) -> dict[str, float]:
    formula, options = _MODELS[entry["data"]]
    is_lasso = "eta2" in entry["mean"]
    if is_lasso:
        data = ((data - data.mean()) / data.std()).assign(lpsa=data["lpsa"])
    prior = jq.Prior(
        beta_cov=100,
        sigma_shape=2,
        sigma_scale=2,
        gamma_a=1,
        gamma_b=1,
        lasso=(0.1, 0.1) if is_lasso else None,
    )
    fit = jq.fit(formula, data, outcome="continuous", quantile=entry["quantile"], prior=prior, **options)
    ours = fit.summary()
    theirs = pd.DataFrame({name: entry[name] for name in ("mean", "sd", "mcse")})
    assert fit.method == ("nuts" if is_lasso else "imh"), fit.sampler_info
    if is_lasso:
        squares = fit.draws["lasso_rate"] ** 2
        error = squares.std() / np.sqrt(ours.ess_bulk["lasso_rate"])
        ours.loc["lasso_rate", ["mean", "sd", "mcse"]] = squares.mean(), squares.std(), error
    ours = ours.set_axis(theirs.index)
    return {
        "mean, in MC errors": np.max(abs(ours["mean"] - theirs["mean"]) / np.hypot(ours.mcse, theirs.mcse)),
        "sd, relative": np.max(abs(ours.sd / theirs.sd - 1)),
    }


def likelihood_errors(entry: dict[str, Any], data: pd.DataFrame) -> dict[str, float]:
    formula = _HOURS
    options = {"outcome": "continuous", "censor": (0, None)}
    if "income_lower" in data:
        formula = "income_bracket ~ age + I(age**2 / 100) + sex + race + education"
        options = {"brackets": np.log(np.unique(data["income_lower"])[1:])}
    found = jq.optimize(formula, data, objective="likelihood", error="normal", **options)
    return {"log-likelihood": abs(found.log_likelihood - entry["loglik"])}


def slope_errors(entry: dict[str, Any], data: pd.DataFrame) -> dict[str, float]:
    fit = jq.fit(
        "foodexp ~ income", data, outcome="continuous", scale="np.log(income)", quantile=entry["quantile"]
    )
    return {
        "slope, in se": abs(fit.summary()["mean"]["income"] - entry["estimate"]["income"])
        / entry["se"]["income"]
    }


def errors(name: str, entry: dict[str, Any], data: pd.DataFrame) -> dict[str, float]:
    return {"gal": posterior_errors, "survreg": likelihood_errors, "rq": slope_errors}[name.split("_")[0]](
        entry, data
    )


def passes(found: dict[str, float]) -> bool:
    return all(error <= TOLERANCES[kind] for kind, error in found.items())


def main() -> int:
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    rows = {
        name: errors(name, entry, data)
        for name, entry in json.loads((surveys.REFERENCES / "peers.json").read_text()).items()
        if name.startswith(("gal_", "survreg_", "rq_engel"))
        and (data := surveys.load(entry["data"])) is not None
    }
    print(pd.DataFrame(rows).T.to_string(float_format="{:.2g}".format, na_rep=""))
    return int(not all(map(passes, rows.values())))


if __name__ == "__main__":
    sys.exit(main())
