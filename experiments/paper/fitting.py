"""The paper's six fits of one data set, and the tables and trace plots that every data set gets."""

import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

import jaxqror as jq
from experiments.paper import output, printed

# The keys are (error, quantile).
SixFits = dict[tuple[str, float], jq.Fit]


@dataclass(frozen=True)
class Run:
    """By default the paper's: one chain of 15,000 sweeps after 5,000."""

    method: str = "gibbs"
    draws: int = 15_000
    seed: int = 0

    def fit(self, formula: str, data: pd.DataFrame, **options: Any) -> jq.Fit:
        warmup = self.draws // 3 if self.method.startswith("gibbs") else None
        settings = {"method": self.method, "draws": self.draws, "warmup": warmup, "seed": self.seed}
        with warnings.catch_warnings():
            # They stay in fit.warnings, and `notes` puts them under the table that they concern.
            warnings.simplefilter("ignore", jq.JaxqrorWarning)
            return jq.fit(
                formula, data, prior="paper", progress=False, **{"chains": 1, **settings, **options}
            )

    def six_fits(self, formula: str, data: pd.DataFrame, cutpoints: dict[str, float]) -> SixFits:
        return {
            (error, quantile): self.fit(formula, data, quantile=quantile, error=error, cutpoint=cutpoint)
            for error, cutpoint in cutpoints.items()
            for quantile in printed.QUANTILES
        }

    def __str__(self) -> str:
        return f"Method {self.method!r}, one chain of {self.draws:,} draws, seed {self.seed}."


def notes(run: Run, fits: SixFits) -> str:
    raised = [
        f"- {printed.MODELS[error]} at {quantile}: {note}"
        for (error, quantile), fit in fits.items()
        for note in fit.warnings
    ]
    return "\n".join([str(run), "", *raised]).strip()


def estimates(name: str, fits: SixFits) -> pd.DataFrame:
    parts = []
    for (error, quantile), fit in fits.items():
        theirs = printed.estimates(name, error, quantile)
        ours = fit.summary().loc[theirs.index]
        columns = {
            "model": printed.MODELS[error],
            "quantile": quantile,
            "parameter": theirs.index,
            "mean": ours["mean"],
            "printed mean": theirs["mean"],
            "sd": ours["sd"],
            "printed sd": theirs["sd"],
            "gap in sds": (ours["mean"] - theirs["mean"]) / ours["sd"],
            "mcse": ours["mcse"],
            "draws / ESS": ours["inefficiency"],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def criteria(name: str, fits: SixFits) -> pd.DataFrame:
    rows = []
    for (error, quantile), fit in fits.items():
        ours = fit.criteria()
        row = {"model": printed.MODELS[error], "quantile": quantile}
        for criterion, value in printed.criteria(name, error, quantile).items():
            row |= {criterion: ours[criterion], f"printed {criterion}": value}
        rows.append(row | {"log_marginal_likelihood": ours["log_marginal_likelihood"]})
    return pd.DataFrame(rows)


def findings(table: pd.DataFrame) -> pd.DataFrame:
    """From a table of `criteria`: by how much FBQROR beats BQROR, here and in print."""
    gal, al = (table[table["model"] == name].set_index("quantile") for name in printed.MODELS.values())
    columns = ["aic", "printed aic", "bic", "printed bic"]
    gains = (al[columns] - gal[columns]).add_suffix(" gain")
    gains["log Bayes factor"] = gal["log_marginal_likelihood"] - al["log_marginal_likelihood"]
    agree = [(gains[f"{name} gain"] > 0) == (gains[f"printed {name} gain"] > 0) for name in ("aic", "bic")]
    return gains.assign(**{"same choice": agree[0] & agree[1]}).reset_index()


def traces(fit: jq.Fit) -> Any:
    draws = fit.draws
    names = fit.summary().index
    series = [*draws["beta"][0].T, draws["sigma"][0], draws["gamma"][0], *draws["delta"][0].T]
    rows = -(-len(names) // 3)
    figure, grid = output.panels(rows, 3, 11, 0.8 + 1.6 * rows)
    for axes, name, values in zip(grid.flat, names, series, strict=False):
        axes.plot(values, linewidth=0.3)
        axes.set_title(name, fontsize=10)
        axes.locator_params(axis="x", nbins=4)
    for axes in grid.flat[len(names) :]:
        axes.remove()
    figure.supxlabel("Draw", fontsize=10)
    return figure
