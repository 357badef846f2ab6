"""Smallest bulk ESS per second of each sampler and of the baseline, tuning included."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys
from experiments.benchmark import measure

DATA = ("study1", "anes96", "education", "tax_policy", "ordwarm2")
QUANTILE = 0.25
DRAWS = 15_000
_SECONDS_OF_REPEATS = 5
_MOST_REPEATS = 9
_SECONDS_OF_PAIRS = 75


def runner(
    name: str, method: str, kind: str | None = None
) -> tuple[Callable[[int], object], Callable[[object], float]]:
    """A whole fit from a seed, and the smallest ESS of its result."""
    data = surveys.load(name)
    formula, options = surveys.reference_model(name, kind)
    if method != "baseline":
        fit = jq.fit
        return (
            lambda seed: fit(
                formula, data, quantile=QUANTILE, method=method, draws=DRAWS // 4, seed=seed, **options
            ),
            lambda result: result.summary().ess_bulk.min(),
        )
    from experiments.benchmark import baseline
    from jaxqror.data.prepare import from_formula
    from jaxqror.samplers.chain_statistics import diagnose

    prepared = from_formula(
        formula, data, **{name: options[name] for name in options.keys() - {"cutpoint", "prior"}}
    )
    W = prepared.matrices.get("scale")
    return (
        baseline.sampler(
            prepared.X,
            prepared.y,
            QUANTILE,
            options["cutpoint"],
            W,
            next(iter(prepared.groups.codes), None),
            prepared.response.z,
            prepared.matrices.get("thresholds"),
        ),
        lambda draws: diagnose(np.dstack(list(draws.values()))).ess_bulk.min(),
    )


def rates_of(name: str, method: str, kind: str | None = None) -> dict[str, float]:
    return rates(*runner(name, method, kind))


def with_ratios(table: pd.DataFrame, over: str) -> pd.DataFrame:
    kinds = ("cold", "compiled")
    return table.assign(
        **{f"{kind} ratio": table[f"{kind} ESS/s"] / table.loc[over, f"{kind} ESS/s"] for kind in kinds}
    )


def rates(run: Callable[[int], Any], smallest_ess: Callable[[Any], float]) -> dict[str, float]:
    cold, result = measure.timed(lambda: run(0))
    sizes = [smallest_ess(result)]
    times = []
    while sum(times) < _SECONDS_OF_REPEATS and len(times) < _MOST_REPEATS:
        seconds, result = measure.timed(lambda: run(len(sizes)))
        times.append(seconds)
        sizes.append(smallest_ess(result))
    ess = np.mean(sizes)
    compiled = np.median(times)
    return {
        "ESS": ess,
        "cold s": cold,
        "compiled s": compiled,
        "cold ESS/s": ess / cold,
        "compiled ESS/s": ess / compiled,
        "peak MiB": measure.peak_mib(),
    }


def _in_pairs(name: str) -> pd.DataFrame:
    """Compiled ESS/s of the baseline and of the default sampler. They take turns."""
    runners = {method: runner(name, method) for method in ("baseline", "auto")}

    def rate(method: str, seed: int) -> float:
        run, smallest_ess = runners[method]
        seconds, result = measure.timed(lambda: run(seed))
        return smallest_ess(result) / seconds

    for method in runners:
        rate(method, 0)
    pairs = []
    end = time.perf_counter() + _SECONDS_OF_PAIRS
    while time.perf_counter() < end:
        pairs.append({method: rate(method, 1 + len(pairs)) for method in runners})
    return pd.DataFrame(pairs)


def report_pairs() -> None:
    """The machine's speed drifts within seconds, so the ratio is taken within each pair of runs."""
    for name in ("study1", "anes96"):
        pairs = measure.in_new_process(_in_pairs, name).eval("ratio = auto / baseline")
        measure.show(pairs.agg(["count", "min", "median", "max"]).rename_axis(columns=name))


def _papers_run() -> tuple[float, float]:
    data = surveys.load("study1")
    formula, options = surveys.reference_model("study1")
    fit = jq.fit
    options |= {"quantile": QUANTILE, "method": "gibbs", "chains": 1, "warmup": 5000, "draws": 15_000}
    cold, compiled = (measure.timed(lambda: fit(formula, data, **options))[0] for _ in range(2))
    return cold, compiled


def report(
    methods: tuple[str, ...] = ("baseline", "auto", "gibbs", "nuts"),
    data: tuple[str, ...] = DATA,
    kind: str | None = None,
) -> None:
    for name in data:
        if surveys.load(name) is None:
            continue
        table = pd.DataFrame(
            {method: measure.in_new_process(rates_of, name, method, kind) for method in methods}
        ).T
        measure.show(with_ratios(table, "baseline").rename_axis(columns=name))
    if "study1" not in data:
        return
    cold, compiled = measure.in_new_process(_papers_run)
    print(f"The paper's 20,000 sweeps on study 1: {cold:.1f} s cold, {compiled:.2f} s compiled")
