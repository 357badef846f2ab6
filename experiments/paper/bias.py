"""The bias of Algorithm 1's printed order, beside the exact order, on study 2 at quantile 0.75."""

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments.paper import studies
from experiments.paper.fitting import Run
from experiments.paper.output import Output

# Sweeps for each draw of the other tables: the bias is small, so it takes long chains to see.
_LENGTHS = {300: 16, 20: 64}
_CHAINS = 4


def compare(data: pd.DataFrame, draws: int, seed: int) -> pd.DataFrame:
    """Each order's posterior means against those of `imh`, which has no latent variables."""
    model = {"quantile": 0.75, "cutpoint": 3.0, "chains": _CHAINS}
    reference = Run("imh", draws // _CHAINS, seed).fit(studies.FORMULA, data, **model).summary()
    table = reference[["mean", "sd"]].copy()
    for order, method in (("printed", "gibbs-printed"), ("exact", "gibbs")):
        run = Run(method, draws // _CHAINS // 4, seed)
        ours = run.fit(studies.FORMULA, data, warmup=2000, thin=4, **model).summary()
        gap = ours["mean"] - reference["mean"]
        table[f"{order}: bias in sds"] = gap / reference["sd"]
        table[f"{order}: in MC errors"] = gap / np.hypot(ours["mcse"], reference["mcse"])
    return table.reset_index(names="parameter")


def report(out: Output, run: Run) -> None:
    data = jq.datasets.load("study2")
    parts = [
        compare(data.head(rows), length * run.draws, run.seed).assign(rows=rows, sweeps=length * run.draws)
        for rows, length in _LENGTHS.items()
    ]
    table = pd.concat(parts).set_index(["rows", "sweeps"]).reset_index()
    note = "The first rows of study 2, FBQROR at 0.75. mean and sd are from as many imh draws as sweeps."
    out.table("bias", "Bias of the printed order", table, note, digits=3)
