"""The two simulation studies on the bundled samples: Tables 1 to 4, and Figures 2 and 3."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxqror as jq
from experiments.paper import fitting, printed
from experiments.paper.fitting import Run, SixFits
from experiments.paper.output import Output

FORMULA = "y ~ x1 + x2"


class Study(NamedTuple):
    number: int
    beta: tuple[float, float, float]
    error: Any
    thresholds: tuple[float, float, float]
    cutpoints: dict[str, float]  # c for each model, inferred from the printed estimates
    traced: float  # the quantile whose trace plots the paper shows

    def draw(self, random: np.random.Generator, rows: int = 300) -> pd.DataFrame:
        x = random.random((rows, 2))
        z = self.beta[0] + x @ self.beta[1:] + self.error.rvs(rows, random_state=random)
        return pd.DataFrame({"y": 1 + np.searchsorted(self.thresholds, z), "x1": x[:, 0], "x2": x[:, 1]})

    def expected_counts(self, rows: int = 300) -> np.ndarray:
        middles = (np.arange(400) + 0.5) / 400
        location = self.beta[0] + np.add.outer(self.beta[1] * middles, self.beta[2] * middles)
        below = [self.error.cdf(threshold - location).mean() for threshold in self.thresholds]
        return rows * np.diff(below, prepend=0, append=1)


STUDIES = {
    "study1": Study(1, (2, -3, 4), stats.logistic(), (0, 2, 4), {"gal": 2.0, "al": 2.0}, 0.25),
    "study2": Study(2, (3, -7, 5), stats.chi2(4, loc=-4), (0, 3, 6), {"gal": 3.0, "al": 2.0}, 0.5),
}


def six_fits(name: str, run: Run) -> SixFits:
    return run.six_fits(FORMULA, jq.datasets.load(name), STUDIES[name].cutpoints)


def skewness(quantile: float, gamma: Any) -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(jq.gal.skewness(quantile, gamma))


def _skewness_rows(name: str, fits: SixFits) -> list[dict[str, Any]]:
    rows = []
    for quantile, figure in zip(printed.QUANTILES, printed.SKEWNESS[name], strict=True):
        theirs = printed.estimates(name, "gal", quantile).loc["gamma", "mean"]
        # Here the paper takes its gamma of 0.09 as zero, and quotes the AL's skewness.
        theirs = 0.0 if (name, quantile) == ("study2", 0.25) else theirs
        gammas = fits["gal", quantile].draws["gamma"].ravel()
        lower, upper = np.quantile(skewness(quantile, gammas), [0.025, 0.975])
        rows.append(
            {
                "study": STUDIES[name].number,
                "quantile": quantile,
                "printed gamma": theirs,
                "printed skewness": figure,
                "skewness at printed gamma": float(skewness(quantile, theirs)),
                "our gamma": gammas.mean(),
                "skewness at our gamma": float(skewness(quantile, gammas.mean())),
                "lower": lower,
                "upper": upper,
            }
        )
    return rows


def counts() -> pd.DataFrame:
    """The printed category counts against what each reading of the design leads one to expect."""
    wide = STUDIES["study1"]._replace(error=stats.logistic(scale=np.pi**2 / 3))
    readings = [
        ("study1", "logistic of scale 1, so variance pi^2 / 3", STUDIES["study1"]),
        ("study1", "logistic of scale pi^2 / 3", wide),
        ("study2", "chi-square(4) - 4", STUDIES["study2"]),
    ]
    return pd.DataFrame(
        {
            "study": study.number,
            "error": reading,
            "expected": ", ".join(f"{count:.0f}" for count in study.expected_counts()),
            "printed": ", ".join(map(str, printed.COUNTS[name])),
            "chi-square p": f"{stats.chisquare(printed.COUNTS[name], study.expected_counts()).pvalue:.2g}",
        }
        for name, reading, study in readings
    )


def report(out: Output, run: Run) -> None:
    found = []
    skews = []
    for name, study in STUDIES.items():
        fits = six_fits(name, run)
        n = study.number
        note = (
            f"The sample has the paper's design and category counts, not its rows. {fitting.notes(run, fits)}"
        )
        out.table(f"table{2 * n - 1}", f"Table {2 * n - 1}. Study {n}", fitting.estimates(name, fits), note)
        table = fitting.criteria(name, fits)
        out.table(f"table{2 * n}", f"Table {2 * n}. Fit in study {n}", table)
        title = f"Figure {n + 1}. Study {n}, FBQROR at quantile {study.traced}, by the paper's own steps"
        traced = replace(run, method="gibbs-printed").fit(
            FORMULA, jq.datasets.load(name), quantile=study.traced, cutpoint=study.cutpoints["gal"]
        )
        out.figure(f"figure{n + 1}", title, fitting.traces(traced))
        found.append(fitting.findings(table).assign(study=n).set_index("study").reset_index())
        skews += _skewness_rows(name, fits)
    out.table("findings", "FBQROR against BQROR", pd.concat(found), "A positive gain favours FBQROR.")
    note = "lower and upper bound the 95% posterior interval of the skewness in our sample."
    out.table("skewness", "Skewness of the fitted error", pd.DataFrame(skews), note)
    out.table("counts", "Category counts", counts())


def report_inefficiency(out: Output, run: Run) -> None:
    """The printed inefficiency factors against two definitions, with the paper's own order of steps."""
    rows = []
    for name, study in STUDIES.items():
        for (error, quantile), fit in six_fits(name, replace(run, method="gibbs-printed")).items():
            theirs = printed.estimates(name, error, quantile)
            ours = fit.summary()["inefficiency"]
            labels = {"study": study.number, "model": printed.MODELS[error], "quantile": quantile}
            for parameter, value in theirs["inefficiency"].items():
                measured = {"draws / ESS": ours[parameter], "its root": ours[parameter] ** 0.5}
                rows.append({**labels, "parameter": parameter, "printed": value, **measured})
    table = pd.DataFrame(rows)
    out.table("inefficiency", "Inefficiency factors of the printed order", table)
    spread = table[["printed", "draws / ESS", "its root"]].agg(["min", "median", "max"]).T
    out.table("inefficiency_range", "Their range", spread.reset_index(names="figure"), digits=1)
