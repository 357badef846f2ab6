"""Compare with R's `clm`, `clmm` and `svyolr`: python -m experiments.validation.peers [PREFIX ...]

They fix sigma and estimate every threshold, so they are compared with our fit at `cutpoint=None`: the first
two with its maximum likelihood, and `svyolr` with its posterior. The exit status is 1 if any entry misses.
"""

import json
import re
import sys
from typing import Any

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

TOLERANCES = {
    "log-likelihood": 1e-4,
    "estimate, relative": 0.005,
    "se, relative": 0.005,
    # R's own rule, of 10 nodes, is the limit here.
    "log-likelihood with groups": 0.01,
    "estimate, in se": 0.15,
    "design se, relative": 0.07,
}
_LAWS = {"logit": "logistic", "probit": "normal"}


def _as_in_r(name: str) -> str:
    return re.sub(r"^scale\[(.*)\]$", r"log_scale.\1", re.sub(r"\[T\.(\w+)\]", r"\1", name))


def errors(entry: dict[str, Any], data: pd.DataFrame) -> dict[str, float]:
    """The largest error of each kind, over an entry's slopes: those of the scale, if it has any."""
    formula, link = re.match(r'clm\w*\((.*?),.*link = "(\w+)"', entry["call"]).groups()
    scale = found[1] if (found := re.search(r"scale = ~ (.*?),", entry["call"])) else None
    if found := re.search(r"random = (\w+)", entry["call"]):
        formula += f" + (1 | {found[1]})"
    estimate = jq.optimize(
        formula, data, scale=scale, objective="likelihood", error=_LAWS[link], cutpoint=None
    )
    ours = estimate.summary().rename(index=_as_in_r)
    theirs = pd.DataFrame({name: entry[name] for name in ("estimate", "se")})
    theirs = theirs[~theirs.index.str.contains("|", regex=False)]
    # Our sigma is the scale of the average row, and theirs that of a row with w = 0.
    if scale:
        theirs = theirs[theirs.index.str.startswith("log_scale.")]
    relative = np.abs(ours.loc[theirs.index, ["estimate", "se"]] / theirs - 1).max()
    return {
        "log-likelihood" + " with groups" * ("|" in formula): abs(estimate.log_likelihood - entry["loglik"]),
        "estimate, relative": relative["estimate"],
        "se, relative": relative["se"],
    }


def survey_errors(entry: dict[str, Any], data: pd.DataFrame) -> dict[str, float]:
    """Over the slopes and the thresholds, which are our cut-points less the intercept."""
    call = entry["call"]
    law = "logistic" if '"logistic"' in entry["call"] else "normal"
    design = {"survey_weights": 1 if "~one" in call else "WTMEC4YR"}
    design |= {"strata": "SDMVSTRA", "cluster": "SDMVPSU"} if "strata" in call else {}
    formula = "health ~ age + sex + C(race, Treatment('White')) + poverty"
    fit = jq.fit(formula, data, error=law, cutpoint=None, **design)
    draws = fit.record.flat()
    theirs = pd.DataFrame({name: entry[name] for name in ("estimate", "se")})
    values = np.hstack([draws["beta"][:, 1:], draws["cutpoints"] - draws["beta"][:, :1]])
    mean, _, se, _, _ = fit.record.intervals(0.95).of(values).T
    return {
        "estimate, in se": np.max(np.abs(mean - theirs["estimate"]) / theirs["se"]),
        "design se, relative": np.max(np.abs(se / theirs["se"] - 1)),
    }


def passes(found: dict[str, float]) -> bool:
    return all(error <= TOLERANCES[kind] for kind, error in found.items())


def main() -> int:
    entries = json.loads((surveys.REFERENCES / "peers.json").read_text())
    rows = {
        name: (survey_errors if name.startswith("svyolr") else errors)(entry, data)
        for name, entry in entries.items()
        if name.startswith(tuple(sys.argv[1:]) or ("clm", "svyolr"))
        and (data := surveys.load(entry["data"])) is not None
    }
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1e}".format))
    return int(not all(map(passes, rows.values())))


if __name__ == "__main__":
    sys.exit(main())
