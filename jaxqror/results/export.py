"""A fit as an `xarray.DataTree`, in the layout that ArviZ reads."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jaxqror import __version__
from jaxqror.errors import InputError, warn
from jaxqror.runtime import limits

if TYPE_CHECKING:
    from jaxqror.results.fit import Fit

_UNASKED_BYTES = limits.GIB // 4
_SAMPLE = ("chain", "draw")


def includes_likelihood(fits: Sequence["Fit"], asked: Any) -> bool:
    """Whether to hold a number for every observation and draw."""
    if asked is not None and not isinstance(asked, bool | np.bool_):
        raise InputError(
            f"log_likelihood is {asked!r}. Give True, False, or None to include it if it is small."
        )
    size = sum(8 * fit.nobs * fit.draws["sigma"].size for fit in fits)
    cost = f"The pointwise log-likelihood would take {size / limits.GIB:,.1f} GiB"
    if asked and size > limits.MAX_DESIGN_BYTES:
        raise InputError(f"{cost}. Fit with fewer draws, or use criteria() and loo(), which never hold it.")
    if asked is None and size > _UNASKED_BYTES:
        warn(f"{cost}, so it is left out. Give log_likelihood=True to include it; loo() does not need it.")
        return False
    return asked is None or bool(asked)


def _posterior(fit: "Fit") -> xr.Dataset:
    """Only what is free, since a constant has no R-hat or density."""
    spec, draws = fit.model._spec, {name: array.copy() for name, array in fit.draws.items()}
    variables: dict[str, Any] = {"beta": ((*_SAMPLE, "coefficient"), draws["beta"])}
    coords: dict[str, Any] = {"coefficient": list(fit._data.columns)}
    for name, free in (("sigma", spec.free_scale), ("gamma", spec.free_shape)):
        if free:
            variables[name] = (_SAMPLE, draws[name])
    if spec.n_gaps:
        variables["delta"] = ((*_SAMPLE, "gap"), draws["delta"])
        variables["cutpoints"] = ((*_SAMPLE, "cutpoint"), draws["cutpoints"][..., -spec.n_gaps :])
        coords["gap"] = np.arange(1, spec.n_gaps + 1)
        coords["cutpoint"] = np.arange(spec.n_levels - spec.n_gaps, spec.n_levels)
    return xr.Dataset(variables, coords)


def groups(fit: "Fit", log_likelihood: bool) -> dict[str, xr.Dataset]:
    data, (chains, length) = fit._data, fit.draws["sigma"].shape
    found = {
        "posterior": _posterior(fit),
        "sample_stats": xr.Dataset({name: (_SAMPLE, a.copy()) for name, a in fit._posterior.stats.items()}),
    }
    if log_likelihood:
        # A weighted row is repeated, so that ArviZ leaves out one observation at a time.
        rows = np.repeat(np.arange(len(data.y)), data.weights.astype(np.int64))
        coords = {"observation": np.arange(len(rows)), "row": ("observation", data.rows[rows])}
        values, law = np.empty((len(rows), chains * length)), fit._tiles()
        step = max(2**23 // law.size, 1)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            distinct, group = law.log_likelihoods(data.X[some], data.y[some], lambda block: block, law.size)
            np.take(distinct, group, axis=0, out=values[start : start + step], mode="clip")
        pointwise = np.moveaxis(values.reshape(-1, chains, length), 0, -1)
        found["log_likelihood"] = xr.Dataset({"y": ((*_SAMPLE, "observation"), pointwise)}, coords)
        found["observed_data"] = xr.Dataset({"y": ("observation", data.y[rows])}, coords)
    attrs = {
        "inference_library": "jaxqror",
        "inference_library_version": __version__,
        "outcome": data.outcome,
        "levels": [str(level) for level in data.levels],
        "quantile": fit.quantile,
        "error": fit.error,
        "method": fit.method,
    }
    sample = {"chain": np.arange(chains), "draw": np.arange(length)}
    return {
        name: (group if name == "observed_data" else group.assign_coords(sample)).assign_attrs(attrs)
        for name, group in found.items()
    }


def one(fit: "Fit", log_likelihood: Any) -> xr.DataTree:
    return xr.DataTree.from_dict(groups(fit, includes_likelihood([fit], log_likelihood)))


def several(fits: Sequence["Fit"], log_likelihood: Any) -> xr.DataTree:
    """A branch for each quantile. As a dimension, ArviZ would take the quantiles for more observations."""
    include = includes_likelihood(fits, log_likelihood)
    return xr.DataTree.from_dict(
        {f"{fit.quantile:.12g}/{name}": group for fit in fits for name, group in groups(fit, include).items()}
    )
