"""The functions that fit a model."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

from jaxqror import checks
from jaxqror.data import prepare
from jaxqror.errors import InputError, warn
from jaxqror.model import build
from jaxqror.model.prior import Prior
from jaxqror.results import fitting
from jaxqror.results.crosscheck import Crosscheck
from jaxqror.results.estimate import Estimate
from jaxqror.results.fit import Fit
from jaxqror.results.fits import Fits
from jaxqror.results.posterior.record import Request
from jaxqror.runtime.caller import callers_names
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers import optimum, settings


class Options(TypedDict, total=False):
    """The options of `fit` besides the quantile, so that a type checker catches a misspelt one."""

    error: str
    scale: object
    method: str
    prior: Prior | str | None
    cutpoint: float | None
    levels: object
    weights: object
    missing: object
    cluster: object
    survey_weights: object
    strata: object
    subset: object
    outcome: str
    censor: object
    brackets: object
    draws: int
    chains: int
    warmup: int | None
    thin: int
    tuning: tuple[float, float] | None
    seed: int
    progress: bool | None


_DATA_OPTIONS = (
    *("scale", "levels", "weights", "missing", "cluster", "survey_weights", "strata", "subset"),
    *("outcome", "censor", "brackets"),
)


def _of_data(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """From any entry point's arguments, those that say how to read the data, so that none can be dropped."""
    return {name: arguments[name] for name in _DATA_OPTIONS} | {
        "is_lasso": build.is_lasso(arguments["prior"])
    }


@overload
def fit(formula: str, data: object, *, quantile: float = ..., **options: Unpack[Options]) -> Fit: ...
@overload
def fit(formula: str, data: object, *, quantile: Sequence[float], **options: Unpack[Options]) -> Fits: ...
def fit(  # type: ignore[misc]
    formula: str,
    data: object,
    *,
    quantile: float | Sequence[float] = 0.5,
    error: str = "gal",
    scale: object = None,
    method: str = "auto",
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
    survey_weights: object = None,
    strata: object = None,
    subset: object = None,
    outcome: str = "ordinal",
    censor: object = None,
    brackets: object = None,
    draws: int = 2500,
    chains: int = 4,
    warmup: int | None = None,
    thin: int = 1,
    tuning: tuple[float, float] | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit | Fits:
    """Fit a Bayesian quantile regression to an ordinal, bracketed, continuous or censored outcome.

    Parameters
    ----------
    formula : str
        Such as ``"PID ~ selfLR + age + C(educ)"``. Put other names in backticks. ``+ (1 | id)`` adds
        a random intercept.
    data : pandas or polars DataFrame, Arrow table, or dict of arrays
        Rows with a missing value in a variable that is used are dropped, and counted.
    quantile : float or sequence of float
        In (0, 1). A sequence gives a `Fits`.
    error : {"gal", "al", "normal", "logistic"}
        The error law: GAL (FBQROR), asymmetric Laplace (BQROR), or those of the ordered probit and logit.
    scale : str or True, optional
        Terms that the error's scale is log-linear in, such as ``"age + male"``; True takes the formula's
        own. Without them all quantiles of the latent outcome move in parallel.
    method : {"auto", "imh", "gibbs", "gibbs-printed", "nuts"}
        "auto" runs "imh" if its proposal is good, and else "nuts".
    prior : None, "paper", "lasso" or Prior
        The default is weak and scaled to the data. "lasso" is the same, but shrinks the slopes toward zero.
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
        Groups of dependent rows, kept for `Fit.jackknife`. They do not change the posterior. With
        `survey_weights` or `strata`, they are the survey's PSUs, numbered within their strata.
    survey_weights, strata : str or array, optional
        A survey's sampling weights (1 if equal) and strata. Either makes every interval design-based.
    subset : str or array, optional
        True in the rows to fit. A survey's other rows still count in its design.
    outcome : {"ordinal", "continuous"}
    censor : (lower, upper), optional
        A continuous outcome's limits, at or beyond which only that is known. Each is a number, a column or
        None; a missing value in a column means that its row has none.
    brackets : sequence of float, optional
        The known boundaries between the outcome's levels, which put the results in their unit.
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
    run = settings.checked(
        method,
        draws=draws,
        chains=chains,
        warmup=warmup,
        thin=thin,
        tuning=tuning,
        seed=seed,
        progress=progress,
    )
    given = _of_data(locals())
    prepared = prepare.from_formula(formula, data, context=callers_names(), **given)
    asked = Request(method, build.prior_kind(prior), run, fitting.coding(given))
    fits = map(
        Fit, fitting.fit_each(prepared, fitting.models(prepared, quantile, error, prior, cutpoint), asked)
    )
    return Fits(fits) if checks.is_several(quantile) else next(fits)


@overload
def fit_arrays(
    X: object, y: object, *, quantile: float = ..., group: object = ..., **options: Unpack[Options]
) -> Fit: ...
@overload
def fit_arrays(
    X: object, y: object, *, quantile: Sequence[float], group: object = ..., **options: Unpack[Options]
) -> Fits: ...
def fit_arrays(  # type: ignore[misc]
    X: object,
    y: object,
    *,
    quantile: float | Sequence[float] = 0.5,
    error: str = "gal",
    scale: object = None,
    group: object = None,
    method: str = "auto",
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
    survey_weights: object = None,
    strata: object = None,
    subset: object = None,
    outcome: str = "ordinal",
    censor: object = None,
    brackets: object = None,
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
    scale : (n, m) array or data frame, or True, optional
        The scale equation's matrix, with no intercept. A column that is also in X is the same variable.
    group : (n,) array, optional
        Each row's group, for a random intercept.
    """
    run = settings.checked(
        method,
        draws=draws,
        chains=chains,
        warmup=warmup,
        thin=thin,
        tuning=tuning,
        seed=seed,
        progress=progress,
    )
    given = _of_data(locals())
    prepared = prepare.from_arrays(X, y, group=group, **given)
    asked = Request(method, build.prior_kind(prior), run, fitting.coding(given))
    fits = map(
        Fit, fitting.fit_each(prepared, fitting.models(prepared, quantile, error, prior, cutpoint), asked)
    )
    return Fits(fits) if checks.is_several(quantile) else next(fits)


def optimize(
    formula: str,
    data: object,
    *,
    objective: str = "posterior",
    quantile: float = 0.5,
    error: str = "gal",
    scale: object = None,
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
    survey_weights: object = None,
    strata: object = None,
    subset: object = None,
    outcome: str = "ordinal",
    censor: object = None,
    brackets: object = None,
) -> Estimate:
    """Find the posterior mode or the maximum likelihood estimate, searching all of gamma's range.

    Parameters
    ----------
    objective : {"posterior", "likelihood"}
        What to maximise over the free parameters. The other options are those of `fit`,
        for one quantile.

    Returns
    -------
    Estimate
    """
    with_prior = checks.choice("objective", objective, ("posterior", "likelihood")) == "posterior"
    if prior is not None and not with_prior:
        raise InputError("Maximum likelihood uses no prior. Leave it out, or use objective 'posterior'.")
    if cluster is not None and survey_weights is None and strata is None:
        raise InputError(
            "optimize takes cluster only as a survey's PSUs. For equal weights, add survey_weights=1."
        )
    if build.is_lasso(prior):
        raise InputError("The lasso's mode lies on kinks, where it has no standard errors. Use fit.")
    if checks.is_several(quantile):
        raise InputError("optimize takes one quantile. Call it once for each.")
    given = _of_data(locals())
    prepared = prepare.from_formula(formula, data, context=callers_names(), **given)
    (model,) = fitting.models(prepared, quantile, error, prior, cutpoint)
    with one_blas_thread():
        model, found = optimum.find_accurately(model, with_prior=with_prior)
    estimate = Estimate(prepared, model, found, build.prior_kind(prior) if with_prior else None)
    for note in estimate.warnings:
        warn(note)
    return estimate


def crosscheck(
    formula: str | Mapping[str, Fit],
    data: object = None,
    *,
    quantile: float | Sequence[float] = 0.5,
    error: str = "gal",
    scale: object = None,
    prior: Prior | str | None = None,
    cutpoint: float | None = 3.0,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
    survey_weights: object = None,
    strata: object = None,
    subset: object = None,
    outcome: str = "ordinal",
    censor: object = None,
    brackets: object = None,
    draws: int = 2500,
    chains: int = 4,
    warmup: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Crosscheck:
    """Fit a model by "gibbs", "imh" and "nuts", and say whether they agree.

    A sampler that does not apply to the model is left out, and the result says so.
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
    run = settings.checked("auto", draws=draws, chains=chains, warmup=warmup, seed=seed, progress=progress)
    given = _of_data(locals())
    prepared = prepare.from_formula(formula, data, context=callers_names(), **given)
    asked = Request("auto", build.prior_kind(prior), run, fitting.coding(given))
    models = fitting.models(prepared, quantile, error, prior, cutpoint)
    records, seconds, left_out = fitting.fit_by_all(prepared, models, asked)
    fits = {at: {method: Fit(record) for method, record in group.items()} for at, group in records.items()}
    return Crosscheck(fits, seconds, left_out)


def _of_fits(fits: Mapping[str, Fit], data: object) -> Crosscheck:
    if len(fits) < 2 or data is not None or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("Give crosscheck a formula and data, or only a mapping of two or more single fits.")
    quantiles = sorted({fit.quantile for fit in fits.values()})
    if len(quantiles) > 1:
        raise InputError(f"These fits are at different quantiles, {quantiles}. Give fits at one quantile.")
    return Crosscheck({quantiles[0]: {str(name): fit for name, fit in fits.items()}}, {})
