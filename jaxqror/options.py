"""The options of a fit, checked once, before anything compiles."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxqror import checks
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError
from jaxqror.model import build
from jaxqror.model.ordinal import Model
from jaxqror.results.fit import Request
from jaxqror.runtime import limits
from jaxqror.runtime.devices import one_blas_thread
from jaxqror.samplers.choose import METHODS
from jaxqror.samplers.driver import Settings


def is_several(quantile: Any) -> bool:
    return (
        isinstance(quantile, Iterable) and not isinstance(quantile, str) and getattr(quantile, "ndim", 1) > 0
    )


def quantiles(quantile: Any) -> list[float]:
    values = [build.checked_quantile(value) for value in (quantile if is_several(quantile) else [quantile])]
    if not values:
        raise InputError("quantile is empty. Give one or more, such as [0.25, 0.5, 0.75].")
    if np.any(np.diff(sorted(values)) < 1e-12):
        raise InputError(f"quantile repeats a value: {values}. Give each once.")
    return values


def request(
    method: Any,
    prior: Any,
    draws: Any,
    chains: Any,
    warmup: Any,
    thin: Any,
    tuning: Any,
    seed: Any,
    progress: Any,
) -> Request:
    method = checks.choice("method", method, METHODS)
    if tuning is not None:
        if not method.startswith("gibbs"):
            raise InputError(
                f"tuning is for the Gibbs samplers, but method is {method!r}. Use method 'gibbs'."
            )
        if not is_several(tuning) or len(tuning := list(tuning)) != 2:
            raise InputError(f"tuning is {tuning!r}. Give two factors: for (sigma, gamma), and for delta.")
        tuning = tuple(checks.positive("A tuning factor", factor) for factor in tuning)
        if max(tuning) > 100:
            raise InputError(
                f"tuning is {tuning!r}, and almost no step would be accepted. Give factors up to 100."
            )
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise InputError(
            f"progress is {progress!r}. Give True, False, or None to show it when there is a screen."
        )
    settings = Settings(
        draws=checks.whole_number("draws", draws, 4),
        chains=checks.whole_number("chains", chains, 1),
        warmup=None if warmup is None else checks.whole_number("warmup", warmup, 0),
        thin=checks.whole_number("thin", thin, 1),
        seed=checks.whole_number("seed", seed, 0),
        tuning=tuning,
        progress=None if progress is None else bool(progress),
    )
    return Request(method, build.prior_kind(prior), settings)


def with_coding(asked: Request, levels: Any, missing: Any, weights: Any) -> Request:
    """Record these checked options as plain values, so that a report can state the call."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if is_several(value):
            return [plain(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        return (
            value
            if isinstance(value, int) or (isinstance(value, float) and np.isfinite(value))
            else str(value)
        )

    given = {"levels": levels, "missing": missing, "weights": weights if isinstance(weights, str) else None}
    # An iterator has been used up by now.
    kept = {name: value for name, value in given.items() if not isinstance(value, Iterator | None)}
    return replace(asked, coding=plain(kept))


def models(data: Prepared, quantile: Any, error: Any, prior: Any, cutpoint: Any) -> list[Model]:
    arrays = data.X, data.y, data.weights, len(data.levels)
    with one_blas_thread():
        return [build.model(*arrays, value, error, prior, cutpoint) for value in quantiles(quantile)]


def check_size(data: Prepared, asked: Request, fits: int) -> None:
    """Refuse a run that would not fit in memory."""
    settings, width = asked.settings, data.X.shape[1] + 2 * len(data.levels)
    limits.check_draws(settings.chains, settings.draws, width * fits)
    # The imh pilot is one batch of this size.
    if asked.method in ("auto", "imh") and settings.warmup:
        limits.check_draws(settings.chains, settings.warmup, 4 * width)
    if asked.method.startswith("gibbs"):
        units = data.weights.sum()
        if 8 * units * settings.chains * (data.X.shape[1] + 16) > limits.MAX_DESIGN_BYTES:
            raise InputError(
                f"The Gibbs sampler keeps latent variables for each of the {units:,.0f} observations in each "
                f"of {settings.chains:,} chains, which would not fit in memory. Use method 'auto'."
            )
