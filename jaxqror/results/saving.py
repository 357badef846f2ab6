"""Fits as the documented contents of a saved file, and back.

Every stored name is spelled out here or in `data.store`, so that the classes can change and the format not.
"""

import math
import os
import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxqror import checks
from jaxqror.data import store
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.model import build, ordinal
from jaxqror.model.ordinal import Model, Spec
from jaxqror.model.prior import Hyper
from jaxqror.results import archive
from jaxqror.results.archive import damaged
from jaxqror.results.fit import Fit, Fits, Request
from jaxqror.samplers.driver import Posterior, Settings

Arrays = Mapping[str, np.ndarray]
_DRAWS = ("beta", "sigma", "gamma", "delta")
_SAMPLERS = ("imh", "gibbs", "gibbs-printed", "nuts")
_NUMBER, _NOTHING = (int, float), type(None)
_WORDS = ("chosen_because", "complaint")
# What printing a fit, and its marginal likelihood, read from each sampler's report.
_REPORTED = {
    "imh": (
        "acceptance",
        "pareto_k",
        "complaint",
        "log_marginal_likelihood",
        "log_marginal_likelihood_error",
    ),
    "nuts": ("divergences", "mean_tree_depth", "largest_tree_depth"),
}


def _stored_fit(fit: Fit) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    hyper, settings = fit.model._hyper, fit._request.settings
    info = {name: v.item() if isinstance(v, np.generic) else v for name, v in fit.sampler_info.items()}
    entry = {
        "quantile": fit.quantile,
        "error": fit.error,
        "cutpoint": fit.cutpoint,
        "prior": {
            "kind": fit._request.prior_kind,
            "sigma_shape": float(hyper.sigma_shape),
            "sigma_scale": float(hyper.sigma_scale),
            "gamma_a": float(hyper.gamma_a),
            "gamma_b": float(hyper.gamma_b),
        },
        "options": {
            "method": fit._request.method,
            "warmup": settings.warmup,
            "thin": settings.thin,
            "tuning": settings.tuning,
            "seed": settings.seed,
            "coding": fit._request.coding,
        },
        "sampler": fit.method,
        # JSON has no NaN or infinity.
        "sampler_info": {
            k: str(v) if isinstance(v, float) and not math.isfinite(v) else v for k, v in info.items()
        },
        "sampler_warnings": list(fit._posterior.notes),
    }
    arrays = {
        "prior/beta_mean": hyper.beta_mean,
        "prior/beta_precision_root": hyper.beta_root,
        "prior/delta_mean": hyper.delta_mean,
        "prior/delta_precision_root": hyper.delta_root,
        **{f"draws/{name}": fit.draws[name] for name in _DRAWS},
        **{f"stats/{name}": array for name, array in fit._posterior.stats.items()},
    }
    return entry, arrays


def save(fits: Sequence[Fit], path: str | os.PathLike[str], *, several: bool) -> None:
    data = fits[0]._data
    if any(fit._data is not data for fit in fits):
        raise InputError(
            "These fits were not made by one call, so they cannot share a file. Save each alone."
        )
    meta, stored = store.to_stored(data)
    arrays, entries = {f"data/{name}": array for name, array in stored.items()}, []
    for at, fit in enumerate(fits):
        entry, stored = _stored_fit(fit)
        entries.append(entry)
        arrays |= {f"fits/{at}/{name}": array for name, array in stored.items()}
    archive.write(path, {"kind": "Fits" if several else "Fit", "data": meta, "fits": entries}, arrays)
    if code := [e.name for e in getattr(data.design, "_encodings", ()) if not e.expression.listed]:
        warn(
            f"The formula's {code[0]!r} is code beyond the listed transforms, so loading this file will need "
            "trusted=True, and any function of yours that it calls. To avoid that, make it a column."
        )


def _get(entry: Any, name: str, kind: Any, among: Sequence[str] = ()) -> Any:
    if not isinstance(entry, dict) or name not in entry:
        raise damaged(f"{name!r} is absent")
    value = entry[name]
    if isinstance(value, bool) or not isinstance(value, kind) or (among and value not in among):
        raise damaged(f"{name!r} has a value that it cannot have")
    return value


def _under(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _floats(arrays: Arrays, name: str, *shape: int) -> np.ndarray:
    array = _get(arrays, name, np.ndarray)
    if array.dtype != np.float64 or array.shape != shape or not np.isfinite(array).all():
        raise damaged(f"{name!r} has the wrong type or shape, or is not finite")
    return array


def _checked(check: Any, *args: Any) -> Any:
    """A check of a user's argument, applied to a stored one."""
    try:
        return check(*args)
    except (InputError, OverflowError) as error:
        raise damaged(str(error).rstrip(".")) from None


def _model(data: Prepared, entry: Any, arrays: Arrays) -> Model:
    quantile = _checked(build.checked_quantile, _get(entry, "quantile", _NUMBER))
    cutpoint = _get(entry, "cutpoint", (*_NUMBER, _NOTHING))
    cutpoint = None if cutpoint is None else _checked(checks.positive, "cutpoint", cutpoint)
    spec = Spec(len(data.levels), _get(entry, "error", str, ("gal", "al")) == "gal", cutpoint is not None)
    if spec.n_gaps < 0:
        raise damaged("it has a second cut-point, but only two categories")
    prior = _get(entry, "prior", dict)
    parts: dict[str, Any] = {}
    for name in ("sigma_shape", "sigma_scale", "gamma_a", "gamma_b"):
        parts[name] = np.float64(_checked(checks.positive, name, _get(prior, name, _NUMBER)))
    for name, size in (("beta", len(data.columns)), ("delta", spec.n_gaps)):
        parts[f"{name}_mean"] = _floats(arrays, f"prior/{name}_mean", size)
        parts[f"{name}_root"] = root = _floats(arrays, f"prior/{name}_precision_root", size, size)
        if np.linalg.slogdet(root)[0] == 0:
            raise damaged(f"the prior of {name} is improper")
    return _checked(build.assemble, data.X, data.y, data.weights, spec, Hyper(**parts), quantile, cutpoint)


def _draws(model: Model, arrays: Arrays) -> dict[str, np.ndarray]:
    spec, constants, size = model._spec, model._constants, _get(arrays, "draws/sigma", np.ndarray).shape
    if len(size) != 2 or size[0] < 1 or size[1] < 4:
        raise damaged("it has too few draws")
    widths = (model.X.shape[1],), (), (), (spec.n_gaps,)
    draws = {
        name: _floats(arrays, f"draws/{name}", *size, *w) for name, w in zip(_DRAWS, widths, strict=True)
    }
    with np.errstate(all="ignore"):
        draws["cutpoints"] = ordinal.cutpoints(model, draws["delta"])
    sigma, gamma = draws["sigma"], draws["gamma"]
    valid = sigma > 0 if spec.free_scale else sigma == 1
    valid &= (gamma > constants.lower) & (gamma < constants.upper) if spec.free_shape else gamma == 0
    if not valid.all() or not np.isfinite(draws["cutpoints"]).all():
        raise damaged("a draw lies outside the range of its parameter")
    return draws


def _sampler_info(entry: Any, sampler: str) -> dict[str, Any]:
    info = {
        name: float(value) if name not in _WORDS and value in ("nan", "inf", "-inf") else value
        for name, value in _get(entry, "sampler_info", dict).items()
    }
    moves = [move for move in ("scale_and_shape", "cutpoints") if f"acceptance_{move}" in info]
    needed = [
        *_REPORTED.get(sampler, ()),
        *(f"{what}_{m}" for m in moves for what in ("acceptance", "tuning")),
    ]
    for name in (*needed, *info.keys() & {"warmup", *_WORDS}):
        _get(info, name, str if name in _WORDS else _NUMBER)
    return info


def _fit(data: Prepared, entry: Any, arrays: Arrays) -> Fit:
    model, sampler = _model(data, entry, arrays), _get(entry, "sampler", str, _SAMPLERS)
    draws, stats, notes = (
        _draws(model, arrays),
        _under(arrays, "stats/"),
        _get(entry, "sampler_warnings", list),
    )
    size = draws["sigma"].shape
    if any(array.shape != size for array in stats.values()) or not all(isinstance(n, str) for n in notes):
        raise damaged("the sampler's statistics or warnings do not suit its draws")
    options = _get(entry, "options", dict)
    warmup, tuning = _get(options, "warmup", (int, _NOTHING)), _get(options, "tuning", (list, _NOTHING))
    if tuning is not None and len(tuning) != 2:
        raise damaged("'tuning' is not a pair")
    settings = Settings(
        chains=size[0],
        draws=size[1],
        warmup=None if warmup is None else _checked(checks.whole_number, "warmup", warmup, 0),
        thin=_checked(checks.whole_number, "thin", _get(options, "thin", int), 1),
        seed=_checked(checks.whole_number, "seed", _get(options, "seed", int), 0),
        tuning=tuning and tuple(_checked(checks.positive, "tuning", factor) for factor in tuning),
    )
    kind = _get(entry["prior"], "kind", str, ("scaled", "paper", "custom"))
    coding = _get({"coding": {}, **options}, "coding", dict)
    request = Request(_get(options, "method", str, ("auto", *_SAMPLERS)), kind, settings, coding)
    return Fit(
        data, model, Posterior(sampler, draws, stats, _sampler_info(entry, sampler), tuple(notes)), request
    )


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Fit | Fits:
    """Read what `Fit.save` or `Fits.save` wrote.

    Parameters
    ----------
    path : str or path
    trusted : bool
        A formula is code. By default the saved one may use only column names and the listed transforms.
        With True it may run anything, and finds your own functions where `load` is called.

    Returns
    -------
    Fit or Fits
        Whichever was saved, able to do all that it could.

    Raises
    ------
    InputError
        If the file is cut off, damaged or of a newer format, or if its formula needs trust.
    """
    if not isinstance(trusted, bool | np.bool_):
        raise InputError(f"trusted is {trusted!r}. Give True or False.")
    manifest, arrays = archive.read(path)
    kind, entries = _get(manifest, "kind", str, ("Fit", "Fits")), _get(manifest, "fits", list)
    if not entries or (kind == "Fit" and len(entries) > 1):
        raise damaged("it holds the wrong number of fits")
    caller = sys._getframe(1)
    outside = str(caller.f_globals.get("__name__")).partition(".")[0] != "jaxqror"
    context = ChainMap(dict(caller.f_locals), caller.f_globals) if trusted and outside else None
    data = store.from_stored(
        _get(manifest, "data", dict), _under(arrays, "data/"), trusted=trusted, context=context
    )
    fits = [_fit(data, entry, _under(arrays, f"fits/{at}/")) for at, entry in enumerate(entries)]
    if len({fit.quantile for fit in fits}) < len(fits):
        raise damaged("two fits have one quantile")
    return Fits(fits) if kind == "Fits" else fits[0]
