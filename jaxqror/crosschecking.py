"""Run one model through three samplers that share no logic, and compare what they drew."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxqror import api, options
from jaxqror.data import prepare
from jaxqror.errors import InputError, warn
from jaxqror.model.prior import Prior
from jaxqror.results.agreement import Crosscheck, smallest_ess
from jaxqror.results.diagnostics import data_notes
from jaxqror.results.fit import Fit

_METHODS = ("gibbs", "imh", "nuts")
_GIBBS_THINNING, _MOST_THINNING, _WANTED_ESS = 4, 50, 1000


def crosscheck(
    formula: str | Mapping[str, Fit],
    data: Any = None,
    *,
    quantile: float | Sequence[float] = 0.5,
    error: str = "gal",
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: Any = None,
    weights: Any = None,
    missing: Any = None,
    draws: int = 2500,
    chains: int = 4,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Crosscheck:
    """Fit a model by "gibbs", "imh" and "nuts", and say whether they agree.

    The Gibbs sampler mixes slowest, so it keeps one sweep in 4, and runs again keeping as few as one
    in 50 if that gives too few effective draws.

    Parameters
    ----------
    formula : str, or mapping from name to Fit
        A formula, with `data` and the options of `fit`; or two or more fits that you made yourself.

    Returns
    -------
    Crosscheck
    """
    if isinstance(formula, Mapping):
        return _of_fits(formula, data)
    asked = options.request("gibbs", prior, draws, chains, warmup, 1, None, seed, progress)
    prepared = prepare.from_formula(
        formula, data, levels=levels, weights=weights, missing=missing, context=api.callers_names()
    )
    models = options.models(prepared, quantile, error, prior, cutpoint)
    options.check_size(prepared, asked, len(_METHODS) * len(models))
    for note in data_notes(prepared):
        warn(note)
    fits: dict[float, dict[str, Fit]] = {}
    seconds = {}
    for model in models:
        for method in _METHODS:
            thin = _GIBBS_THINNING if method == "gibbs" else 1
            while True:
                began = time.perf_counter()
                fit = api.sample(
                    prepared,
                    model,
                    replace(asked, method=method, settings=replace(asked.settings, thin=thin)),
                )
                seconds[fit.quantile, method] = time.perf_counter() - began
                wanted = min(_WANTED_ESS, asked.settings.draws * asked.settings.chains / 4)
                if method != "gibbs" or thin == _MOST_THINNING or smallest_ess(fit) >= 0.7 * wanted:
                    break
                thin = min(_MOST_THINNING, math.ceil(thin * wanted / max(smallest_ess(fit), 1)))
            fits.setdefault(fit.quantile, {})[method] = fit
            for note in fit._posterior.notes:
                warn(f"At quantile {fit.quantile:g}: {note}")
    return Crosscheck(fits, seconds)


def _of_fits(fits: Mapping[str, Fit], data: Any) -> Crosscheck:
    if len(fits) < 2 or data is not None or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("Give crosscheck a formula and data, or only a mapping of two or more single fits.")
    quantiles = sorted({fit.quantile for fit in fits.values()})
    if len(quantiles) > 1:
        raise InputError(f"These fits are at different quantiles, {quantiles}. Give fits at one quantile.")
    return Crosscheck({quantiles[0]: {str(name): fit for name, fit in fits.items()}}, {})
