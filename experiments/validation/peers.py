"""Compare maximum likelihood with R's `clm`: python -m experiments.validation.peers

`clm` fixes sigma and estimates every threshold, so it is compared with our fit at `cutpoint=None`.
The exit status is 1 if any entry misses a tolerance.
"""

import json
import re
import sys
from typing import Any

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

TOLERANCES = {"log-likelihood": 1e-4, "estimate, relative": 0.005, "se, relative": 0.005}
_LAWS = {"logit": "logistic", "probit": "normal"}


def _as_in_r(name: str) -> str:
    return re.sub(r"^scale\[(.*)\]$", r"log_scale.\1", re.sub(r"\[T\.(\w+)\]", r"\1", name))


def errors(entry: dict[str, Any], data: pd.DataFrame) -> dict[str, float]:
    """The largest error of each kind, over an entry's slopes: those of the scale, if it has any."""
    formula, link = re.match(r'clm\((.*?),.*link = "(\w+)"', entry["call"]).groups()
    scale = found[1] if (found := re.search(r"scale = ~ (.*?),", entry["call"])) else None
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
        "log-likelihood": abs(estimate.log_likelihood - entry["loglik"]),
        "estimate, relative": relative["estimate"],
        "se, relative": relative["se"],
    }


def passes(found: dict[str, float]) -> bool:
    return all(found[kind] <= most for kind, most in TOLERANCES.items())


def main() -> int:
    entries = json.loads((surveys.REFERENCES / "peers.json").read_text())
    rows = {
        name: errors(entry, data)
        for name, entry in entries.items()
        if name.startswith("clm_") and (data := surveys.load(entry["data"])) is not None
    }
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1e}".format))
    return int(not all(map(passes, rows.values())))


if __name__ == "__main__":
    sys.exit(main())
