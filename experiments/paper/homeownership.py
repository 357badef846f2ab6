"""The homeownership application: Tables 5 to 8, and Figure 4."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments.paper import fitting, printed, survey
from experiments.paper.fitting import Run, SixFits
from experiments.paper.output import Output

SYNTHETIC = "SYNTHETIC data, drawn from the printed estimates. This is no replication."
MISMATCH = "The data DIFFER from Table 5. This is no replication."
FORMULA = "opinion ~ " + " + ".join(survey.COVARIATES)


def load(
    path: Path | None, mapping: Mapping[str, str], allow_mismatch: bool, seed: int
) -> tuple[pd.DataFrame, str]:
    """The data, and the caveat that its results must carry."""
    if path is None:
        return survey.synthetic(seed), SYNTHETIC
    data = survey.read(path, mapping)
    table = survey.check(data)
    faults = [
        f"  {row.variable}: {row.figure} {row.data:.6g}, printed {row.printed}"
        for row in table[~table["matches"]].itertuples()
    ]
    if faults and not allow_mismatch:
        mend = "Correct the mapping with --column, or fit the file as it is with --allow-mismatch."
        raise jq.InputError("\n".join(["The file does not match Table 5:", *faults, mend]))
    return data, MISMATCH if faults else ""


def effects(data: pd.DataFrame, fits: SixFits) -> pd.DataFrame:
    """Each dummy goes from 0 to 1 on every row, with all other columns left as they are."""
    rows = []
    for variable, theirs in printed.EFFECTS.items():
        for at, quantile in enumerate(printed.QUANTILES):
            ours = fits["gal", quantile].effects(variable)
            off, on = (survey.printed_cdf(data.assign(**{variable: value}), quantile) for value in (0, 1))
            implied = np.diff((on - off).mean(axis=0), prepend=0, append=0)
            for answer, (_, effect) in enumerate(ours.iterrows()):
                labels = {"variable": variable, "quantile": str(quantile), "opinion": answer + 1}
                others = {"printed": theirs[answer][at], "from Table 6's means": implied[answer]}
                rows.append(labels | effect[["mean", "lower", "upper"]].to_dict() | others)
    return pd.DataFrame(rows)


def report(out: Output, run: Run, data: pd.DataFrame, caveat: str) -> None:
    out = replace(out, caveat=caveat)
    out.table("table5", "Table 5. The homeownership data", survey.check(data))
    fits = run.six_fits(FORMULA, data, dict.fromkeys(printed.MODELS, survey.CUTPOINT))
    table = fitting.estimates("homeownership", fits)
    out.table("table6", "Table 6. Homeownership", table, fitting.notes(run, fits))
    out.table("table7", "Table 7. Changes in predicted probability", effects(data, fits), digits=4)
    out.table("table8", "Table 8. Fit to the homeownership data", fitting.criteria("homeownership", fits))
    title = "Figure 4. Homeownership, FBQROR at quantile 0.75, by the paper's own steps"
    traced = replace(run, method="gibbs-printed").fit(FORMULA, data, quantile=0.75, cutpoint=survey.CUTPOINT)
    out.figure("figure4", title, fitting.traces(traced))
