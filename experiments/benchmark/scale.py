"""How time and memory grow with rows, coefficients, categories, and the number of fits."""

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys
from experiments.benchmark import measure
from jaxqror.runtime import threads

# Enough for a smallest ESS of 1,000 on many rows.
_DRAWS = 420
_SIZES = [(10_000, 20, 5), (10_000, 5, 5), (10_000, 80, 5), (10_000, 20, 3), (10_000, 20, 11)]


def _fit(rows: int, coefficients: int, levels: int) -> dict[str, float]:
    from jaxqror.model import coordinates
    from jaxqror.samplers.imh.marginal import Marginal

    data = surveys.synthetic(rows, coefficients - 1, levels)
    run = jq.fit
    cold, fit = measure.timed(lambda: run("y ~ .", data, quantile=0.25, draws=_DRAWS))
    assert fit.method == "imh"
    found = {"ESS": fit.summary().ess_bulk.min(), "cold s": cold, "peak MiB": measure.peak_mib()}
    model = fit.model
    params = fit.record.posterior.flat(128)
    found["compiled s"] = measure.timed(lambda: run("y ~ .", data, quantile=0.25, draws=_DRAWS))[0]
    marginal = Marginal(model)
    thetas = coordinates.theta_of(model.spec, marginal.frame, params)
    with threads.one_blas_thread():
        evaluation = measure.median_seconds(lambda: marginal.log_densities(thetas), 3) / len(thetas)
    return {
        **found,
        "cold, in likelihoods": cold / evaluation,
        "compiled, in likelihoods": found["compiled s"] / evaluation,
    }


def _table(sizes: list[tuple[int, int, int]]) -> pd.DataFrame:
    table = pd.DataFrame({size: measure.in_new_process(_fit, *size) for size in sizes}).T
    return table.rename_axis(["rows", "coefficients", "categories"])


def report_growth() -> None:
    measure.show(_table(_SIZES))


def report_million() -> None:
    table = _table([(100_000, 20, 5), (1_000_000, 20, 5)])
    measure.show(table)
    print(
        "ten times the rows, time ratio:",
        (table.iloc[1] / table.iloc[0])[["cold s", "compiled s"]].round(1).to_dict(),
    )


def _results() -> dict[str, float]:
    """With default settings. Each call is the first of its kind, and so includes its compiling."""
    data = surveys.synthetic(1_000_000, 19, 5)
    seconds, fit = measure.timed(lambda: jq.fit("y ~ .", data, quantile=0.25))
    return {
        "fit, s": seconds,
        "peak MiB": measure.peak_mib(),
        "effects of one, share": measure.timed(lambda: fit.effects("x1"))[0] / seconds,
        "criteria, share": measure.timed(fit.criteria)[0] / seconds,
        "peak MiB with them": measure.peak_mib(),
    }


def report_results() -> None:
    measure.show(pd.DataFrame([measure.in_new_process(_results)]))


def _loop() -> pd.Series:
    data = jq.datasets.load("anes96")
    random = np.random.default_rng(0)
    resident = {}
    for count in range(1, 101):
        sample = data.sample(
            int(np.exp(random.uniform(np.log(300), np.log(9000)))), replace=True, random_state=random
        )
        # Jitter keeps resampled rows distinct, so that the compiled shapes really vary.
        sample["age"] = sample["age"] + random.random(len(sample))
        fit = jq.fit("PID ~ selfLR + age + educ + income", sample, draws=_DRAWS, seed=count)
        fit.summary()
        fit.effects("age")
        resident[count] = measure.resident_mib()
    return pd.Series(resident)[[1, 25, 50, 75, 100]]


def report_loop() -> None:
    measure.show(measure.in_new_process(_loop).rename_axis("fits").to_frame("resident MiB").T)


def _spread_check(name: str) -> dict[str, float]:
    from jaxqror.results.assessment.misfit import Checker
    from jaxqror.runtime.threads import one_blas_thread

    if name.isdigit():
        data = surveys.synthetic(int(name), 19, 5)
        formula = "y ~ ."
    else:
        data = surveys.load(name)
        formula = surveys.reference_model(name)[0]
    record = jq.fit(formula, data).record
    whole = measure.median_seconds(lambda: jq.fit(formula, data), 1 if name.isdigit() else 5)
    with one_blas_thread():
        check = measure.median_seconds(lambda: Checker(record.data, record.model).at(record).fit_notes())
    return {"compiled fit, s": whole, "its check, s": check, "added, %": 100 * check / (whole - check)}


def report_spread_check() -> None:
    names = [
        name for name in ("study1", "anes96", "education", "tax_policy") if surveys.load(name) is not None
    ]
    measure.show(
        pd.DataFrame({name: measure.in_new_process(_spread_check, name) for name in [*names, "40000"]}).T
    )
