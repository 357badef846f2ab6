"""The ordered logit, which others fit too: beside NumPyro's own distribution, and statsmodels' estimate."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys
from experiments.benchmark import measure, samplers
from jaxqror.data.prepare import from_formula
from jaxqror.samplers.chain_statistics import diagnose

DATA = ("study1", "anes96", "education")


def _numpyro(X: np.ndarray, y: np.ndarray) -> Callable[[int], dict]:
    """At its best: standardised columns, and otherwise run as the baseline is."""
    import jax
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import NUTS

    from experiments.benchmark import baseline

    numpyro.enable_x64()
    white = (X - X.mean(axis=0)) / X.std(axis=0)

    def model() -> None:
        beta = numpyro.sample("beta", dist.Normal(0, 10**0.5).expand([X.shape[1]]))
        rising = dist.TransformedDistribution(
            dist.Normal(0, 10**0.5).expand([int(y.max())]), dist.transforms.OrderedTransform()
        )
        numpyro.sample("y", dist.OrderedLogistic(white @ beta, numpyro.sample("cuts", rising)), obs=y)

    run = baseline.runner(NUTS(model, dense_mass=True))
    return lambda seed: jax.tree.map(np.divide, run(seed), {"beta": X.std(axis=0), "cuts": 1})


def _measure(name: str, who: str) -> dict[str, float]:
    data = surveys.load(name)
    formula = surveys.reference_model(name)[0]
    prepared = from_formula(formula, data)
    fit = jq.fit
    X = prepared.X[:, 1:]
    y = prepared.y
    if who == "NumPyro":
        run = _numpyro(X, y)
        found = samplers.rates(run, lambda draws: diagnose(np.dstack(list(draws.values()))).ess_bulk.min())
        return found | {"first slope": run(0)["beta"][..., 0].mean()}
    if who == "statsmodels":
        from statsmodels.miscmodels.ordinal_model import OrderedModel

        def estimate() -> object:
            return OrderedModel(y, X, distr="logit").fit(method="bfgs", maxiter=1000, disp=False)

        cold, result = measure.timed(estimate)
        return {
            "cold s": cold,
            "compiled s": measure.median_seconds(estimate, 3),
            "first slope": result.params[0],
        }

    def ours(seed: int) -> jq.Fit:
        return fit(formula, data, error="logistic", draws=samplers.DRAWS // 4, seed=seed)

    found = samplers.rates(ours, lambda result: result.summary().ess_bulk.min())
    draws = ours(0).draws
    return found | {"first slope": np.mean(draws["beta"][..., 1] / draws["sigma"])}


def report() -> None:
    for name in DATA:
        if surveys.load(name) is not None:
            runs = {
                who: measure.in_new_process(_measure, name, who)
                for who in ("NumPyro", "jaxqror", "statsmodels")
            }
            measure.show(samplers.with_ratios(pd.DataFrame(runs).T, "NumPyro").rename_axis(columns=name))
