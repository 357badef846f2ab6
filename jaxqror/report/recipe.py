"""The Python call that makes a fit again, written from what the fit records."""

from typing import Any

import numpy as np

from jaxqror.results.fit import Fit


def _normal(name: str, mean: np.ndarray, root: np.ndarray) -> dict[str, Any]:
    def short(values: np.ndarray) -> Any:
        rounded = np.vectorize(lambda value: float(f"{value:.14g}"))(values)
        return rounded.flat[0].item() if values.ndim == 1 and np.ptp(rounded) == 0 else rounded.tolist()

    if not len(mean):
        return {}
    factor = np.linalg.inv(root)
    covariance = factor @ factor.T
    is_diagonal = np.count_nonzero(root) == len(root)
    return {
        f"{name}_mean": short(mean),
        f"{name}_cov": short(np.diag(covariance) if is_diagonal else covariance),
    }


def _prior(fit: Fit) -> str:
    if fit._request.prior_kind != "custom":
        return repr("paper" if fit._request.prior_kind == "paper" else None)
    hyper = fit.model._hyper
    fields = _normal("beta", hyper.beta_mean, hyper.beta_root)
    fields |= {
        name: float(getattr(hyper, name)) for name in ("sigma_shape", "sigma_scale", "gamma_a", "gamma_b")
    }
    fields |= _normal("delta", hyper.delta_mean, hyper.delta_root)
    return "jq.Prior(\n" + "".join(f"        {name}={value!r},\n" for name, value in fields.items()) + "    )"


def python_call(fits: list[Fit]) -> str:
    """Source code that needs `data` (or `X` and `y`), and `weights` if they were an array."""
    first = fits[0]
    data, request = first._data, first._request
    quantiles = [fit.quantile for fit in fits]
    options = {
        "quantile": repr(quantiles if len(fits) > 1 else quantiles[0]),
        "error": repr(first.error),
        "method": repr(request.method),
        "prior": _prior(first),
        "cutpoint": repr(first.cutpoint),
        "levels": repr(first.levels),
    }
    if (data.weights != 1).any() or "zero weight" in data.dropped:
        options["weights"] = "weights"
    options |= {
        name: repr(request.coding[name])
        for name in ("levels", "missing", "weights")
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
