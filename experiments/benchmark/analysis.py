"""What follows a fit on a large survey, as a share of the fit's time; and the error of the shortcuts."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys
from experiments.benchmark import measure

FORMULA = "ideo ~ age + female + collegeed + famincr + racef + state"
SCALES = {"one scale": None, "a scale equation": "age + female + collegeed"}
CALLS = ("effects", "quantile_effects", "criteria", "predict", "jackknife")
# The exact effects of all 61 contrasts take too long.
_SOME = (["age", "female"],)


def _seconds(scale: str | None, calls: tuple[str, ...]) -> dict[str, float]:
    """Each is the first of its kind in the process, and so includes its compiling, as the fit does."""
    data = surveys.load("cces2016")
    run = jq.fit
    whole, fit = measure.timed(lambda: run(FORMULA, data, scale=scale))
    found = {} if calls else {"fit, s": whole}
    for name in calls:
        found[name] = measure.timed(getattr(fit, name))[0] / whole
    if not calls:
        with tempfile.TemporaryDirectory() as folder:
            found["write_report"] = (
                measure.timed(lambda: jq.write_report(fit, Path(folder) / "a.html"))[0] / whole
            )
    return found


def report() -> None:
    if surveys.load("cces2016") is not None:
        runs = {
            label: measure.in_new_process(_seconds, scale, ())
            | measure.in_new_process(_seconds, scale, CALLS)
            for label, scale in SCALES.items()
        }
        measure.show(pd.DataFrame(runs))


def _errors(scale: str | None) -> dict[tuple[str, str], float]:
    """The largest difference from the exact value, in posterior sds."""
    fit = jq.fit(FORMULA, surveys.load("cces2016"), scale=scale)
    found = {}
    for name in CALLS:
        options = _SOME if name.endswith("effects") else ()
        quick, exact = (getattr(fit, name)(*options, exact=each) for each in (False, True))
        if name == "criteria":
            gaps = (
                (quick - exact)[["elpd_loo", "waic", "dic"]] / [1, 2, 2] / np.sqrt(exact["n_parameters"] / 2)
            )
        elif name == "predict":
            ends = fit.predict(level=0.6827)
            gaps = (quick - exact) / ((ends["upper"] - ends["lower"]) / 2)
        else:
            gaps = (quick - exact).div(exact["sd"], axis=0)
            gaps = gaps["se"] if name == "jackknife" else gaps
        found[name, "stated"] = quick.attrs["added_error"]
        found[name, "largest"] = np.abs(gaps).max(axis=None)
    return found


def report_errors() -> None:
    if surveys.load("cces2016") is not None:
        measure.show(
            pd.DataFrame({label: measure.in_new_process(_errors, scale) for label, scale in SCALES.items()})
        )
