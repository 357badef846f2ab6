"""What groups and a survey design cost."""

import pandas as pd

import jaxqror as jq
from experiments import surveys
from experiments.benchmark import measure

_STATES = "ideo ~ age + female + collegeed + famincr + racef + "
_HEALTH = "health ~ age + sex + race + poverty"
_DESIGNS = {
    "no design": {},
    "weights": {"survey_weights": "WTMEC4YR"},
    "weights, strata, PSUs": {"survey_weights": "WTMEC4YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"},
}


def _fit(formula: str, name: str | int, options: dict[str, object], repeats: int) -> dict[str, float]:
    """With its summary, which is where a design's errors are worked out."""
    data = surveys.panel(name, 5, 1.5) if isinstance(name, int) else surveys.load(name)
    fit = jq.fit

    def run() -> pd.DataFrame:
        return fit(formula, data, **options).summary()

    cold, summary = measure.timed(run)
    found = {"cold s": cold, "ESS": summary.ess_bulk.min(), "peak MiB": measure.peak_mib()}
    return found | ({"compiled s": min(measure.timed(run)[0] for _ in range(repeats))} if repeats else {})


def _compare(runs: dict[str, tuple[str, str | int, dict[str, object]]], repeats: int) -> None:
    table = pd.DataFrame(
        {label: measure.in_new_process(_fit, *run, repeats) for label, run in runs.items()}
    ).T
    times = table.filter(like=" s")
    measure.show(table.join(times / times.iloc[0], rsuffix=", ratio"))


def report_design() -> None:
    if surveys.load("nhanes_health") is not None:
        _compare({label: (_HEALTH, "nhanes_health", options) for label, options in _DESIGNS.items()}, 3)


def report_states() -> None:
    if surveys.load("cces2016") is not None:
        _compare({term: (_STATES + term, "cces2016", {}) for term in ("state", "(1 | state)")}, 0)


def report_many_groups() -> None:
    options = {"quantile": 0.25, "draws": 450}
    _compare({f"{count:,} groups of 5": ("y ~ x + (1 | id)", count, options) for count in (2000, 20_000)}, 1)
