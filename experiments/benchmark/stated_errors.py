"""Whether each shortcut stays within twice the error that it states, over many simulated samples.

The samples are small, so that their exact results are quick. The shortcuts are made to apply all the same.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments.benchmark import measure
from jaxqror.results.assessment import jackknife
from jaxqror.results.compute import approximation

# The rules for the stated errors were chosen on the seeds before these.
_SEEDS = range(200, 400)
_ROWS = 1500
_QUANTILES = (0.25, 0.5, 0.75)
_SURVEY_EVERY = 3  # one seed in so many is also used for a real survey
# Each shortcut's call, and a limit on exact work that makes it apply.
_SHORTCUTS = {
    "effects": ("effects", 0),
    "effects, few rows": ("effects", 2**22),
    **{call: (call, 0) for call in ("quantile_effects", "predict", "criteria", "jackknife")},
}


def _fit(seed: int) -> jq.Fit:
    """The trials take turns in their quantile, and in whether they have a scale equation."""
    random = np.random.default_rng(seed)
    x = random.standard_normal(_ROWS)
    union = random.integers(0, 2, _ROWS)
    latent = x + 0.5 * union + np.exp(0.2 * union) * random.logistic(size=_ROWS)
    data = pd.DataFrame({"y": np.digitize(latent, [-0.6, 1.1]), "x": x, "union": union})
    options = {"quantile": _QUANTILES[seed % 3], "scale": "union" if seed % 2 else None}
    return jq.fit("y ~ x + union", data, draws=1000, seed=seed, **options)


def _survey_fit(seed: int) -> jq.Fit:
    """A real survey has more numbers in its table, and a posterior that is further from normal."""
    quantile = _QUANTILES[seed // _SURVEY_EVERY % 3]
    return jq.fit(
        "PID ~ selfLR + age + educ + income", jq.datasets.load("anes96"), quantile=quantile, seed=seed
    )


@contextmanager
def _forced(call: str, affordable: int) -> Iterator[None]:
    """On so few rows, the jackknife's shortcut would always be found too rough."""
    tolerance = np.inf if call == "jackknife" else approximation.TOLERANCE
    with (
        mock.patch.multiple(approximation, AFFORDABLE=affordable, TOLERANCE=tolerance),
        mock.patch.object(jackknife, "_MANY_ROWS", 0),
    ):
        yield


def difference(fit: jq.Fit, call: str, *arguments: object) -> tuple[float, float]:
    """The error that the call states, and its largest difference from the exact result, in posterior sds."""
    quick, exact = (getattr(fit, call)(*arguments, exact=each) for each in (False, True))
    if call == "criteria":
        gaps = (quick - exact)[["elpd_loo", "waic", "dic"]] / [1, 2, 2] / np.sqrt(exact["n_parameters"] / 2)
    elif call == "predict":
        sds = fit.record.tiles(512).probabilities(fit.model.rows, lambda draws: draws.std(axis=1)[:, None], 1)
        gaps = (quick - exact) / sds[:, 0]
    else:
        gaps = (quick - exact).div(exact["sd"], axis=0)
        gaps = gaps["se"] if call == "jackknife" else gaps
    return quick.attrs["added_error"], float(np.abs(gaps).max(axis=None))


def trials(seeds: range) -> pd.DataFrame:
    found = []
    for seed in seeds:
        fit = _fit(seed)
        for name, (call, affordable) in _SHORTCUTS.items():
            with _forced(call, affordable):
                found.append((name, *difference(fit, call)))
        if seed % _SURVEY_EVERY == 0:
            found.append(("effects, anes96", *difference(_survey_fit(seed), "effects")))
    return pd.DataFrame(found, columns=["call", "stated", "largest"])


def report() -> None:
    """A trial in which the shortcut gave way to the exact result is left out."""
    halves = [_SEEDS[::2], _SEEDS[1::2]]
    with ThreadPoolExecutor() as pool:
        used = pd.concat(pool.map(partial(measure.in_new_process, trials), halves)).query("stated > 0")
    used = used.reset_index(drop=True)
    ratios = (used["largest"] / used["stated"]).groupby(used["call"], sort=False)
    columns = {
        "trials": ratios.size(),
        "within twice, %": 100 * ratios.apply(lambda each: np.mean(each <= 2)),
        "median ratio": ratios.median(),
        "largest ratio": ratios.max(),
        "median stated, %": 100 * used.groupby("call")["stated"].median(),
    }
    measure.show(pd.DataFrame(columns))
