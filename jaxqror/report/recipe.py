"""The Python call that makes a fit again, written from what the fit records."""

import numpy as np

from jaxqror.data.sample.selection import OUTSIDE, ZERO_WEIGHT
from jaxqror.model import prior
from jaxqror.results.fit import Fit
from jaxqror.results.posterior.record import Record


def _short(values: np.ndarray) -> object:
    rounded = np.vectorize(lambda value: float(f"{value:.14g}"))(values)
    return rounded.flat[0].item() if values.ndim == 1 and np.ptp(rounded) == 0 else rounded.tolist()


def _prior(fit: Record) -> str:
    if fit.request.prior_kind != "custom":
        return repr(None if fit.request.prior_kind == "scaled" else fit.request.prior_kind)
    lines = (
        f"        {name}={value.tolist() if name == 'lasso' else _short(value)!r},\n"
        for block in fit.spec.free
        for name, value in prior.options_of(block.name, fit.spec.priors[block.name]).items()
    )
    return f"jq.Prior(\n{''.join(lines)}    )"


def python_call(fits: list[Fit]) -> str:
    """Source code that needs `data` (or `X`, `y` and any `W`), and any option that was an array."""
    first = fits[0]
    data = first.record.data
    request = first.record.request
    quantiles = [fit.quantile for fit in fits]
    options = {
        "quantile": repr(quantiles if len(fits) > 1 else quantiles[0]),
        "error": repr(first.error),
        "method": repr(request.method),
        "prior": _prior(first.record),
    }
    if data.measurement:
        options["outcome"] = repr("continuous")
        options |= {"censor": repr(data.measurement.limits)} if data.measurement.text else {}
    else:
        options |= (
            {"brackets": repr(list(data.brackets))} if data.brackets else {"cutpoint": repr(first.cutpoint)}
        )
        options["levels"] = repr(first.levels)
    if data.scale_columns:
        options["scale"] = repr(data.scale_formula) if data.formula else "W"
    if data.grouping and not data.formula:
        options["group"] = "group"
    if data.survey:
        options["survey_weights"] = "survey_weights" if data.survey.weights_name else "1"
        options |= {"strata": "strata"} if data.survey.strata_name else {}
    elif (data.weights != 1).any() or ZERO_WEIGHT in data.dropped:
        options["weights"] = "weights"
    if OUTSIDE in data.dropped:
        options["subset"] = "subset"
    options |= {
        name: repr(request.coding[name])
        for name in ("levels", "missing", "weights", "survey_weights", "strata", "subset")
        if name in request.coding
    }
    if data.cluster_name is not None:
        options["cluster"] = repr(data.cluster_name) if data.formula else "cluster"
    for name in ("draws", "chains", "warmup", "thin", "tuning", "seed"):
        if (value := getattr(request.settings, name)) is not None:
            options[name] = repr(value)
    start = (
        f"jq.fit(\n    {data.formula!r},\n    data,\n" if data.formula else "jq.fit_arrays(\n    X,\n    y,\n"
    )
    lines = "".join(f"    {name}={value},\n" for name, value in options.items())
    return f"import jaxqror as jq\n\nfit = {start}{lines})"
