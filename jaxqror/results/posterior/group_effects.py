"""The groups' own intercepts. No sampler keeps them: they are drawn, given draws of the parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxqror.data.sample.grouping import Grouping
from jaxqror.model.evaluation.integrator import ByGroup, Integrator
from jaxqror.model.model import Model
from jaxqror.model.spec import Params
from jaxqror.runtime import progress
from jaxqror.samplers import driver
from jaxqror.samplers.driver import Posterior
from jaxqror.samplers.settings import Settings

_AT_ONCE = 64  # the draws between two reports of progress


class Intercepts(NamedTuple):
    draws: dict[str, np.ndarray]  # of the parameters, end to end
    groups: ByGroup


def _in_parts(model: Model, posterior: Posterior, draws: Params, settings: Settings) -> Iterator[ByGroup]:
    integrator = Integrator(model)
    count = len(draws["beta"])
    random = driver.generator(settings, 6)
    integrator.by_group(driver.pick(draws, slice(1)), random, aim=True)
    if nodes := posterior.info.get("quadrature_nodes"):
        integrator.nodes = int(nodes)
    else:
        integrator.refine(draws)
    with progress.bar("the groups' intercepts", count, settings.progress) as report:
        for start in range(0, count, _AT_ONCE):
            yield integrator.by_group(driver.pick(draws, slice(start, start + _AT_ONCE)), random)
            report(min(start + _AT_ONCE, count))


def compute(model: Model, posterior: Posterior, settings: Settings) -> Intercepts:
    draws = posterior.flat(driver.draws_with_effects(model.spec.groups.count))
    parts = _in_parts(model, posterior, draws, settings)
    return Intercepts(draws, jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts))


def log_likelihoods(model: Model, posterior: Posterior, settings: Settings) -> np.ndarray:
    """Each group's, at every draw."""
    return np.concatenate(
        [part.log_likelihood for part in _in_parts(model, posterior, posterior.flat(), settings)]
    )


def table(found: ByGroup, grouping: Grouping, weights: np.ndarray, tail: float) -> pd.DataFrame:
    """The mean and sd come from each draw's exact ones, and so have less noise than the draws' own."""
    lower, upper = np.quantile(found.intercepts, [tail, 1 - tail], axis=0)
    columns = {
        "mean": found.mean.mean(axis=0),
        "sd": np.sqrt(found.mean.var(axis=0, ddof=1) + np.mean(found.sd**2, axis=0)),
        "lower": lower,
        "upper": upper,
        "nobs": np.bincount(grouping.codes, weights).astype(np.int64),
    }
    return pd.DataFrame(columns, grouping.index)
