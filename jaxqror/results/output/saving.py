"""Fits as the documented contents of a saved file, and back.

The names of the blocks, and of their priors' fields, are part of the format.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TypeVar

import numpy as np

from jaxqror import checks, spelling
from jaxqror.data import store
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.model import build, laws
from jaxqror.model.blocks import Block
from jaxqror.model.distributions import Fields, Normal
from jaxqror.model.lasso import Lasso
from jaxqror.model.model import Model
from jaxqror.model.quadrature import RULES
from jaxqror.model.spec import Spec
from jaxqror.results.output import archive
from jaxqror.results.output.archive import damaged
from jaxqror.results.posterior.record import Record, Request, rows_of
from jaxqror.results.posterior.warnings import data_notes
from jaxqror.samplers.driver import Posterior
from jaxqror.samplers.settings import METHODS
from jaxqror.samplers.settings import checked as checked_settings

Arrays = Mapping[str, np.ndarray]
Kind = TypeVar("Kind")
_FORMAT_1_ERRORS = ("gal", "al")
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


def _stored_fit(fit: Record) -> tuple[dict[str, object], dict[str, np.ndarray]]:
    spec = fit.spec
    posterior = fit.posterior
    settings = fit.request.settings
    info = {name: v.item() if isinstance(v, np.generic) else v for name, v in posterior.info.items()}
    prior = {
        f"{block.name}_{field}": value
        for block in spec.blocks
        for field, value in spec.priors[block.name].stated().items()
    }
    entry = {
        "quantile": fit.quantile,
        "error": spec.error,
        "cutpoint": spec.cutpoint,
        "prior": {"kind": fit.request.prior_kind}
        | {name: float(value) for name, value in prior.items() if not value.ndim},
        "options": {
            "method": fit.request.method,
            "warmup": settings.warmup,
            "thin": settings.thin,
            "tuning": settings.tuning,
            "seed": settings.seed,
            "coding": fit.request.coding,
        },
        "sampler": posterior.method,
        # JSON has no NaN or infinity.
        "sampler_info": {
            k: str(v) if isinstance(v, float) and not math.isfinite(v) else v for k, v in info.items()
        },
        "sampler_warnings": list(posterior.notes),
        "model_warnings": list(fit.model_notes),
    }
    arrays = {
        **{f"prior/{name}": value for name, value in prior.items() if value.ndim},
        **{f"draws/{block.name}": posterior.draws[block.name] for block in spec.blocks},
        **{f"stats/{name}": array for name, array in posterior.stats.items()},
    }
    return entry, arrays


def write(fits: Sequence[Record], path: str | os.PathLike[str], *, several: bool) -> None:
    data = fits[0].data
    if any(fit.data is not data for fit in fits):
        raise InputError(
            "These fits were not made by one call, so they cannot share a file. Save each alone."
        )
    meta, stored = store.to_stored(data)
    arrays = {f"data/{name}": array for name, array in stored.items()}
    entries = []
    for at, fit in enumerate(fits):
        entry, stored = _stored_fit(fit)
        entries.append(entry)
        arrays |= {f"fits/{at}/{name}": array for name, array in stored.items()}
    # The oldest format that holds the fit, so that a colleague with an older release can open it.
    version = max(
        store.format_needed(data),
        *(1 if fit.spec.error in _FORMAT_1_ERRORS and not fit.spec.is_lasso else 2 for fit in fits),
    )
    archive.write(
        path, version, {"kind": "Fits" if several else "Fit", "data": meta, "fits": entries}, arrays
    )
    if code := data.design.code:
        warn(
            f"The formula's {code[0]!r} is code beyond the listed transforms, so loading this file will need "
            f"{spelling.option('trusted', True)}, and any function of yours that it calls. To avoid that, "
            "make it a column."
        )


def _value(entry: object, name: str) -> object:
    if not isinstance(entry, Mapping) or name not in entry:
        raise damaged(f"{name!r} is absent")
    return entry[name]


def _get(entry: object, name: str, kind: type[Kind]) -> Kind:
    if isinstance(value := _value(entry, name), bool) or not isinstance(value, kind):
        raise damaged(f"{name!r} has a value that it cannot have")
    return value


def _optional(entry: object, name: str, kind: type[Kind]) -> Kind:
    return _get(entry, name, kind) if isinstance(entry, Mapping) and name in entry else kind()


def _text(entry: object, name: str, among: Sequence[str]) -> str:
    if (value := _get(entry, name, str)) not in among:
        raise damaged(f"{name!r} has a value that it cannot have")
    return value


def _under(arrays: Arrays, prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _floats(arrays: Arrays, name: str, *shape: int) -> np.ndarray:
    array = _get(arrays, name, np.ndarray)
    if array.dtype != np.float64 or array.shape != shape or not np.isfinite(array).all():
        raise damaged(f"{name!r} has the wrong type or shape, or is not finite")
    return array


def _checked(check: Callable[[], Kind]) -> Kind:
    """A check of a user's argument, applied to a stored one."""
    try:
        return check()
    except (InputError, OverflowError) as error:
        raise damaged(str(error).rstrip(".")) from None


def _model(data: Prepared, entry: object, arrays: Arrays) -> Model:
    def positive(holder: object, name: str) -> float:
        value = _value(holder, name)
        return _checked(lambda: checks.positive(name, value))

    def prior_of(block: Block) -> Fields:
        if block.family is Lasso:
            sds = _floats(arrays, "prior/beta_column_sds", block.size)
            root = _floats(arrays, "prior/beta_precision_root", int(np.sum(sds <= 0)), block.size)
            return {
                "mean": _floats(arrays, "prior/beta_mean", block.size),
                "precision_root": root,
                "column_sds": sds,
            }
        if block.family is not Normal:
            stored = _get(entry, "prior", dict)
            return {
                field: np.array(positive(stored, f"{block.name}_{field}")) for field in block.family.fields
            }
        root = _floats(arrays, f"prior/{block.name}_precision_root", block.size, block.size)
        if np.linalg.slogdet(root)[0] == 0:
            raise damaged(f"the prior of {block.name} is improper")
        return {"mean": _floats(arrays, f"prior/{block.name}_mean", block.size), "precision_root": root}

    rows = rows_of(data)
    error = _text(entry, "error", laws.NAMES)
    given = _value(entry, "quantile")
    quantile = _checked(lambda: build.checked_quantile(given))
    cutpoint = None if _value(entry, "cutpoint") is None else positive(entry, "cutpoint")
    if cutpoint is not None and len(data.levels) == 2:
        raise damaged("it has a second cut-point, but only two categories")
    seen = _checked(lambda: build.observed(rows, len(data.levels), cutpoint, data.brackets))
    try:
        return Model(
            rows, build.assemble(rows, seen, quantile, error, "prior/beta_column_sds" in arrays, prior_of)
        )
    except OverflowError:
        raise damaged("its prior is out of range") from None


def _draws(spec: Spec, arrays: Arrays) -> dict[str, np.ndarray]:
    size = _get(arrays, f"draws/{spec.blocks[0].name}", np.ndarray).shape[:2]
    if len(size) != 2 or size[0] < 1 or size[1] < 4:
        raise damaged("it has too few draws")
    params = {
        block.name: _floats(arrays, f"draws/{block.name}", *size, *block.shape) for block in spec.blocks
    }
    with np.errstate(all="ignore"):
        draws = spec.with_cutpoints(params)
    moved = any((draws[block.name] != block.fixed_at).any() for block in spec.blocks if not block.is_free)
    if moved or not spec.in_support(params).all() or not np.isfinite(draws["cutpoints"]).all():
        raise damaged("a draw lies outside the range of its parameter")
    return draws


def _sampler_info(entry: object, sampler: str) -> dict[str, object]:
    info = {
        name: float(value) if name not in _WORDS and value in ("nan", "inf", "-inf") else value
        for name, value in _get(entry, "sampler_info", dict).items()
    }
    moves = [name.removeprefix("acceptance_") for name in info if name.startswith("acceptance_")]
    needed = [
        *_REPORTED.get(sampler, ()),
        *(f"acceptance_{move}" for move in moves),
        *(f"tuning_{move}" for move in moves if move != "jump"),
    ]
    for name in (*needed, *info.keys() & {"warmup", *_WORDS}):
        _get(info, name, str if name in _WORDS else Real)
    if "quadrature_nodes" in info and (
        info["quadrature_nodes"] not in RULES or "quadrature_error" not in info
    ):
        raise damaged("its rule for the groups is not one of ours")
    return info


def _request(entry: object, chains: int, draws: int) -> Request:
    options = _get(entry, "options", dict)
    given = {name: _value(options, name) for name in ("warmup", "thin", "tuning", "seed")}
    method = _text(options, "method", METHODS)
    settings = _checked(lambda: checked_settings(method, chains=chains, draws=draws, **given))
    kind = _text(_value(entry, "prior"), "kind", ("scaled", "paper", "lasso", "custom"))
    return Request(method, kind, settings, _optional(options, "coding", dict))


def _fit(data: Prepared, data_notes: tuple[str, ...], entry: object, arrays: Arrays) -> Record:
    model = _model(data, entry, arrays)
    sampler = _text(entry, "sampler", METHODS[1:])
    stats = _under(arrays, "stats/")
    notes = tuple(_get(entry, "sampler_warnings", list))
    posterior = Posterior(sampler, _draws(model.spec, arrays), stats, _sampler_info(entry, sampler), notes)
    if any(a.shape != posterior.shape for a in stats.values()) or not all(isinstance(n, str) for n in notes):
        raise damaged("the sampler's statistics or warnings do not suit its draws")
    model_notes = _optional(entry, "model_warnings", list)
    return Record(
        data, model, posterior, _request(entry, *posterior.shape), data_notes, tuple(map(str, model_notes))
    )


def read(
    path: str | os.PathLike[str], trusted: bool, context: Mapping[str, object] | None
) -> tuple[list[Record], bool]:
    """The fits in a file, and whether they were saved as several."""
    manifest, arrays = archive.read(path)
    kind = _text(manifest, "kind", ("Fit", "Fits"))
    entries = _get(manifest, "fits", list)
    if not entries or (kind == "Fit" and len(entries) > 1):
        raise damaged("it holds the wrong number of fits")
    data = store.from_stored(
        _get(manifest, "data", dict), _under(arrays, "data/"), trusted=trusted, context=context
    )
    notes = tuple(data_notes(data))
    fits = [_fit(data, notes, entry, _under(arrays, f"fits/{at}/")) for at, entry in enumerate(entries)]
    if len({fit.quantile for fit in fits}) < len(fits):
        raise damaged("two fits have one quantile")
    return fits, kind == "Fits"
