"""The functions that fit a model."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any, overload

from jaxqror import checks, options
from jaxqror.data import prepare
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.model import build
from jaxqror.model.ordinal import Model
from jaxqror.model.prior import Prior
from jaxqror.results.diagnostics import data_notes
from jaxqror.results.estimate import Estimate
from jaxqror.results.fit import Fit, Fits, Request
from jaxqror.runtime import devices
from jaxqror.samplers import choose


def callers_names() -> Mapping[str, Any]:
    """What the user's code can see, so that a formula may use its functions and constants."""
    frame = sys._getframe(2)
    if str(frame.f_globals.get("__name__")).partition(".")[0] == __package__:
        return {}
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def sample(data: Prepared, model: Model, asked: Request) -> Fit:
    with devices.one_blas_thread():
        return Fit(data, model, choose.sample(model, asked.method, asked.settings), asked)


def fit_prepared(
    data: Prepared, asked: Request, quantile: Any, error: Any, prior: Any, cutpoint: Any
) -> Fit | Fits:
    models = options.models(data, quantile, error, prior, cutpoint)
    options.check_size(data, asked, len(models))
    with devices.one_blas_thread():
        notes = data_notes(data)
    for note in notes:
        warn(note)
    fits = []
    for model in models:
        fits.append(done := sample(data, model, asked))
        done._data_notes = notes
        for note in done._draw_notes:
            warn(f"At quantile {done.quantile:g}: {note}" if len(models) > 1 else note)
    return Fits(fits) if options.is_several(quantile) else fits[0]


@overload
def fit(formula: str, data: Any, *, quantile: float = ..., **options: Any) -> Fit: ...
@overload
def fit(formula: str, data: Any, *, quantile: Sequence[float], **options: Any) -> Fits: ...
def fit(  # type: ignore[misc]
    formula: str,
    data: Any,
    *,
    quantile: float | Sequence[float] = 0.5,
    error: str = "gal",
    method: str = "auto",
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: Any = None,
    weights: Any = None,
    missing: Any = None,
    cluster: Any = None,
    draws: int = 2500,
    chains: int = 4,
    warmup: int | None = None,
    thin: int = 1,
    tuning: tuple[float, float] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit | Fits:
    """Fit a Bayesian quantile regression to an ordinal outcome.

    Parameters
    ----------
    formula : str
        Such as ``"PID ~ selfLR + age + C(educ)"``. Put other names in backticks.
    data : pandas or polars DataFrame, Arrow table, or dict of arrays
        Rows with a missing value in a variable that is used are dropped, and counted.
    quantile : float or sequence of float
        In (0, 1). A sequence gives a `Fits`.
    error : {"gal", "al"}
        The error law: GAL (FBQROR), or asymmetric Laplace (BQROR).
    method : {"auto", "imh", "gibbs", "gibbs-printed", "nuts"}
        "auto" runs "imh" if its proposal is good, and else "nuts".
    prior : None, "paper" or Prior
        The default is weak and scaled to the data.
    cutpoint : float or None
        The second cut-point, which sets the latent scale. None fixes sigma = 1 instead, as is done
        for any outcome with two categories.
    levels : sequence or mapping, optional
        The outcome's answers, lowest first; needed for text. A nested list merges answers, and a
        mapping from name to answers also names the merged level.
    weights : str or array, optional
        Frequency weights.
    missing : sequence or mapping, optional
        Codes or labels that mean no answer: a list for the outcome, or a mapping from column to list.
    cluster : str or array, optional
        Groups of dependent rows, kept for `Fit.jackknife`. They do not change the posterior.
    draws, chains : int
        The draws kept from each chain, and the number of chains.
    warmup : int, optional
        Iterations of each chain that tune the sampler and are not kept: 1,000 by default for "gibbs"
        and "nuts". For "imh", warmup * chains is the size of a pilot batch: up to 1,024 by default.
    thin : int
        Keep one iteration in this many.
    tuning : (float, float), optional
        Fix the Gibbs samplers' factors iota_1 and iota_2, which otherwise adapt in warm-up.
    seed : int
        The same seed gives the same draws on the same machine.
    progress : bool, optional
        By default a bar appears in a terminal or notebook when a run takes a while.

    Returns
    -------
    Fit or Fits

    Raises
    ------
    InputError
        For input that you can mend, before anything compiles.

    Warns
    -----
    JaxqrorWarning
        When the data looks miscoded, the chains cannot be trusted, or gamma has several modes.
    """
    asked = options.request(method, prior, draws, chains, warmup, thin, tuning, seed, progress)
    prepared = prepare.from_formula(
        formula,
        data,
        levels=levels,
        weights=weights,
        missing=missing,
        cluster=cluster,
        context=callers_names(),
    )
    asked = options.with_coding(asked, levels, missing, weights)
    return fit_prepared(prepared, asked, quantile, error, prior, cutpoint)


@overload
def fit_arrays(X: Any, y: Any, *, quantile: float = ..., **options: Any) -> Fit: ...
@overload
def fit_arrays(X: Any, y: Any, *, quantile: Sequence[float], **options: Any) -> Fits: ...
def fit_arrays(  # type: ignore[misc]
    X: Any,
    y: Any,
    *,
    quantile: float | Sequence[float] = 0.5,
    error: str = "gal",
    method: str = "auto",
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: Any = None,
    weights: Any = None,
    missing: Any = None,
    cluster: Any = None,
    draws: int = 2500,
    chains: int = 4,
    warmup: int | None = None,
    thin: int = 1,
    tuning: tuple[float, float] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit | Fits:
    """`fit` with no formula, and with the same options.

    Parameters
    ----------
    X : (n, k) array or data frame
        Used as given: add a column of ones for an intercept.
    y : (n,) array
        The outcome.
    """
    asked = options.request(method, prior, draws, chains, warmup, thin, tuning, seed, progress)
    prepared = prepare.from_arrays(X, y, levels=levels, weights=weights, missing=missing, cluster=cluster)
    asked = options.with_coding(asked, levels, missing, weights)
    return fit_prepared(prepared, asked, quantile, error, prior, cutpoint)


def optimize(
    formula: str,
    data: Any,
    *,
    objective: str = "posterior",
    quantile: float = 0.5,
    error: str = "gal",
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: Any = None,
    weights: Any = None,
    missing: Any = None,
) -> Estimate:
    """Find the posterior mode or the maximum likelihood estimate, searching all of gamma's range.

    Parameters
    ----------
    objective : {"posterior", "likelihood"}
        What to maximise over (beta, sigma, gamma, delta). The other options are those of `fit`,
        for one quantile.

    Returns
    -------
    Estimate
    """
    from jaxqror.samplers import optimum

    with_prior = checks.choice("objective", objective, ("posterior", "likelihood")) == "posterior"
    if prior is not None and not with_prior:
        raise InputError("Maximum likelihood uses no prior. Leave it out, or use objective 'posterior'.")
    if options.is_several(quantile):
        raise InputError("optimize takes one quantile. Call it once for each.")
    prepared = prepare.from_formula(
        formula, data, levels=levels, weights=weights, missing=missing, context=callers_names()
    )
    (model,) = options.models(prepared, quantile, error, prior, cutpoint)
    with devices.one_blas_thread():
        found = optimum.find(model, with_prior=with_prior)
    estimate = Estimate(prepared, model, found, build.prior_kind(prior) if with_prior else None)
    for note in estimate.warnings:
        warn(note)
    return estimate
