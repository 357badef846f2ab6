"""Simulation-based calibration of a whole sampler, with its set-up, tuning and warm-up.

Draw parameters from the prior and data from them, and fit. If the sampler is right, the rank of each
true value among independent posterior draws is uniform (Talts and others 2018). The log-likelihood is
ranked too, since the parameters' ranks alone would pass a sampler that ignored the data.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from experiments.exactness.truth import Params, World
from jaxqror.samplers import choose
from jaxqror.samplers.chain_statistics import diagnose
from jaxqror.samplers.settings import Settings

KEPT = 39
_DEGREES = 4
_LONGEST = 81
# The draws and warm-up of a first attempt, which is long enough for most data sets.
_LENGTHS = {"imh": (800, None), "gibbs": (1500, 250), "nuts": (200, 150)}


class Result(NamedTuple):
    ranks: pd.DataFrame  # a row for each replication, from 0 to KEPT
    thinning: np.ndarray
    ess: np.ndarray  # each replication's smallest effective sample size, before thinning

    @property
    def p_value(self) -> float:
        """Of the least uniform quantity, with Bonferroni's correction."""
        return min(1.0, self.ranks.shape[1] * float(self.ranks.apply(uniformity).min()))


def uniformity(ranks: pd.Series) -> float:
    """The p-value of Neyman's smooth test, which looks for a slope, a U or a hump, and two finer shapes."""
    polynomials = np.linalg.qr(np.vander(np.linspace(-1, 1, KEPT + 1), _DEGREES + 1, increasing=True))[0]
    components = polynomials[np.asarray(ranks), 1:].sum(axis=0) * np.sqrt((KEPT + 1) / len(ranks))
    return float(stats.chi2.sf(components @ components, _DEGREES))


def _posterior(world: World, y: np.ndarray, method: str, seed: int) -> tuple[Params, int, float]:
    """KEPT draws, from a chain lengthened until it holds 1.5 effective draws for each one kept."""
    length, warmup = _LENGTHS[method]
    model = world.model(y)
    stretch = 1
    while True:
        settings = Settings(draws=length * stretch, chains=1, warmup=warmup, seed=seed)
        draws = choose.sample(model, method, settings).draws
        chain = Params.of({name: values[0] for name, values in draws.items()})
        stacked = np.column_stack(list(world.free(chain).values()))[None]
        ess = float(np.nan_to_num(diagnose(stacked).ess_bulk).min())
        if ess >= 1.5 * KEPT or stretch >= _LONGEST:
            thin = settings.draws // KEPT
            return (
                Params.of({name: leaf[thin - 1 :: thin][:KEPT] for name, leaf in chain.named().items()}),
                thin,
                ess,
            )
        stretch *= 3


def run(method: str, world: World, *, replications: int, seed: int, believed: World | None = None) -> Result:
    """No replication is dropped. The sampler is given the model of `believed` if that is not the truth."""
    random = np.random.default_rng(seed)
    ranks = []
    thinning = []
    sizes = []
    for _ in range(replications):
        true = world.draw_params(random, 1)
        y = world.outcome(true, world.draw_latents(random, true).z)[0]
        kept, thin, ess = _posterior(believed or world, y, method, int(random.integers(2**31)))
        drawn, actual = (
            world.free(params) | {"log-likelihood": world.log_likelihood(params, y)}
            for params in (kept, true)
        )
        ranks.append({name: int(np.sum(drawn[name] < actual[name])) for name in drawn})
        thinning.append(thin)
        sizes.append(ess)
    return Result(pd.DataFrame(ranks), np.array(thinning), np.array(sizes))
