"""Both studies over fresh samples: where each printed figure falls in its sampling distribution."""

from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxqror as jq
from experiments.paper import output, printed, studies
from experiments.paper.fitting import Run
from experiments.paper.studies import STUDIES

_DRAWS = 1500
_FIT = ["study", "model", "c", "quantile"]
# The reading of Table 3 that the paper's text suggests, to set against the one that we infer.
_RIVAL = ("study2", "al", 3.0)
_log_likelihood = jax.jit(jq.Model.log_likelihood)


def figures(fit: jq.Fit) -> dict[tuple[str, str], float]:
    """What the paper prints of one fit, but for the inefficiency; cheaper than `Fit.criteria`."""
    summary = fit.summary()
    with jax.enable_x64(True):
        at_mean = {name: values.mean(axis=(0, 1)) for name, values in fit.draws.items()}
        value = float(_log_likelihood(fit.model, at_mean))
    found = {(name, column): summary.at[name, column] for name in summary.index for column in ("mean", "sd")}
    return found | {
        ("fit", "log_likelihood"): value,
        ("fit", "aic"): 2 * len(summary) - 2 * value,
        ("fit", "bic"): np.log(fit.nobs) * len(summary) - 2 * value,
    }


def simulate(samples: int, seed: int) -> pd.DataFrame:
    """A row for each figure of each fit of each sample."""
    models = [(name, *model) for name, study in STUDIES.items() for model in study.cutpoints.items()]
    rows = []
    for sample in range(samples):
        random = np.random.default_rng([seed, sample])
        data = {name: study.draw(random) for name, study in STUDIES.items()}
        run = Run("auto", _DRAWS, int(random.integers(2**31)))
        for name, error, c in [*models, _RIVAL]:
            for quantile in printed.QUANTILES:
                fit = run.fit(studies.FORMULA, data[name], quantile=quantile, error=error, cutpoint=c)
                labels = sample, name, error, c, quantile, fit.method, fit.summary()["ess_bulk"].min()
                rows += [(*labels, *key, value) for key, value in figures(fit).items()]
    return pd.DataFrame(rows, columns=["sample", *_FIT, "method", "ess", "parameter", "figure", "value"])


def _place(values: Any, theirs: float) -> dict[str, float]:
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
    percentile = 100 * np.mean(values < theirs)
    return {"printed": theirs, "2.5%": lower, "median": median, "97.5%": upper, "percentile": percentile}


def places(results: pd.DataFrame) -> pd.DataFrame:
    rows = []
    keys = [*_FIT, "parameter", "figure"]
    for key, values in results.groupby(keys, sort=False)["value"]:
        name, error, _, quantile, parameter, figure = key
        if parameter == "fit":
            theirs = printed.criteria(name, error, quantile)[figure]
        else:
            theirs = printed.estimates(name, error, quantile).at[parameter, figure]
        rows.append(dict(zip(keys, key, strict=True)) | _place(values, float(theirs)))
    table = pd.DataFrame(rows)
    return table.assign(inside=table["printed"].between(table["2.5%"], table["97.5%"]))


def _is_rival(table: pd.DataFrame) -> pd.Series:
    return (table[_FIT[:3]] == _RIVAL).all(axis=1)


def gains(results: pd.DataFrame) -> pd.DataFrame:
    """The sampling distribution of BQROR's AIC less FBQROR's."""
    chosen = results[~_is_rival(results) & results["figure"].isin(["aic", "bic"])]
    wide = chosen.pivot(index=["study", "quantile", "sample"], columns=["model", "figure"], values="value")
    rows = []
    for (name, quantile), gain in (wide["al"] - wide["gal"]).groupby(["study", "quantile"]):
        theirs = printed.criteria(name, "al", quantile) - printed.criteria(name, "gal", quantile)
        wins = {f"FBQROR wins by {column}, %": 100 * (gain[column] > 0).mean() for column in gain}
        rows.append({"study": name, "quantile": quantile, **_place(gain["aic"], theirs["aic"]), **wins})
    return pd.DataFrame(rows)


def _plot(table: pd.DataFrame) -> Any:
    means = table[(table["figure"] == "mean") & ~_is_rival(table)]
    names = list(means["parameter"].unique())
    figure, grid = output.panels(len(STUDIES), len(names), 12, 5, sharey=True)
    for (name, parameter), part in means.groupby(["study", "parameter"]):
        axes = grid[list(STUDIES).index(name), names.index(parameter)]
        at = -np.arange(len(part))
        axes.hlines(at, part["2.5%"], part["97.5%"], linewidth=5, color="lightsteelblue")
        axes.plot(part["median"], at, "|", color="steelblue")
        axes.plot(part["printed"], at, "ko", markersize=4)
        axes.set_title(f"Study {STUDIES[name].number}: {parameter}", fontsize=10)
    labels = [f"{model} {quantile}" for model in printed.MODELS.values() for quantile in printed.QUANTILES]
    grid[0, 0].set_yticks(-np.arange(len(labels)), labels)
    return figure


def report(out: output.Output, samples: int, seed: int) -> None:
    results = simulate(samples, seed)
    out.csv("samples_all", results)
    table = places(results)
    fits = results.drop_duplicates(["sample", *_FIT])
    note = (
        f"{len(fits):,} fits of {_DRAWS:,} draws, by {fits['method'].value_counts().to_dict()}. Each fit's "
        f"smallest ESS has median {fits['ess'].median():.0f} and minimum {fits['ess'].min():.0f}."
    )
    out.table("samples", f"Each printed figure among {samples} fresh samples", table, note)
    inside = table.groupby([*_FIT[:3], "figure"], sort=False)["inside"].agg(inside="sum", of="size")
    out.table("samples_inside", "Printed figures inside the middle 95%", inside.reset_index())
    out.table("samples_gains", "FBQROR's gain in AIC over BQROR", gains(results))
    title = f"Printed posterior means (dots) and the middle 95% of {samples} fresh samples (bars)"
    out.figure("samples", title, _plot(table))
