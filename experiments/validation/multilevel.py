"""Multilevel fits against outside references: python -m experiments.validation.multilevel [PART ...]

The parts are "references", "peers" and "defaults". All need JAXQROR_DATA.
"""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

MODELS = {
    "nimh_schizophrenia": ("imps79o ~ TxDrug * SqrtWeek + (1 + SqrtWeek | id)", {}),
    "tvsfp": ("thksord ~ thkspre + cc + tv + cctv + (1 | school/class)", {}),
    "sleepstudy": ("Reaction ~ Days + (1 + Days | Subject)", {"outcome": "continuous"}),
    "verbagg": ("resp ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", {}),
    "insteval_10000": ("y ~ service + (1 | s) + (1 | d)", {}),
}
REFERENCES = json.loads((surveys.REFERENCES / "multilevel_posteriors.json").read_text())
PEERS = json.loads((surveys.REFERENCES / "multilevel_peers.json").read_text())


def against_reference(case: dict[str, Any], **options: Any) -> dict[str, float]:
    """The largest error of each kind, over the parameters."""
    data = surveys.load(case["data"].removesuffix(".csv"))
    ours = jq.fit(case["formula"], data, prior="paper", **case["options"], **options).summary()
    theirs = pd.DataFrame(case["parameters"]).T
    assert list(ours.index) == list(theirs.index)
    return {
        "mean, in MC errors": np.max(abs(ours["mean"] - theirs["mean"]) / np.hypot(ours.mcse, theirs.mcse)),
        "sd, relative": np.max(abs(ours.sd / theirs.sd - 1)),
    }


def against_peer(name: str, **options: Any) -> dict[str, Any]:
    """The largest gap of a slope's posterior mean, in the peer's standard errors; and the groups' sds."""
    peer = PEERS[name]
    formula, own = MODELS[peer["data"]]
    error = "logistic" if name.endswith("logit") else "normal"
    own = own or {"cutpoint": None}
    means = jq.fit(formula, surveys.load(peer["data"]), error=error, **own, **options).summary()["mean"]
    in_r = means.rename(lambda label: label.replace("[T.", "").replace("]", ""))
    slopes = [label for label in peer["estimate"] if "|" not in label and label != "(Intercept)"]
    sds = peer.get("sd") or {
        f"{of} {by}": sd for by, each in peer["random"].items() for of, sd in each["sd"].items()
    }
    return {
        "gap, in se": max(abs(in_r[label] - peer["estimate"][label]) / peer["se"][label] for label in slopes),
        "our sds": means.filter(like="sd(").round(2).tolist(),
        "their sds": [round(sd, 2) for sd in sds.values()],
    }


def with_defaults(name: str) -> dict[str, float]:
    formula, options = MODELS[name]
    began = time.perf_counter()
    fit = jq.fit(formula, surveys.load(name), **options)
    summary = fit.summary()
    return {
        "seconds": time.perf_counter() - began,
        "divergences": fit.sampler_info["divergences"],
        "largest R-hat": summary.r_hat.max(),
        "smallest ESS": summary[["ess_bulk", "ess_tail"]].min(axis=None),
        "steps": fit.record.posterior.stats["n_steps"].mean(),
        "chains moved": fit.sampler_info["rescued_chains"],
    }


def main() -> None:
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    parts = {
        "references": ((case["data"], against_reference(case)) for case in REFERENCES),
        "peers": ((name, against_peer(name)) for name in PEERS),
        "defaults": ((name, with_defaults(name)) for name in MODELS),
    }
    for part in sys.argv[1:] or parts:
        for name, found in parts[part]:
            shown = {
                key: value if isinstance(value, list) else round(float(value), 3)
                for key, value in found.items()
            }
            print(f"{part}, {name}: {shown}", flush=True)


if __name__ == "__main__":
    main()
