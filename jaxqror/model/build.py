"""From checked numbers to a `Model`. All NumPy: nothing here compiles."""

import math
from typing import Any

import numpy as np

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model import prior as priors
from jaxqror.model import scales
from jaxqror.model.ordinal import Constants, Model, Spec
from jaxqror.model.prior import Hyper, Prior

# Nearer to 0 or 1, p = p0 / g(gamma) keeps too few digits.
_OUTERMOST_QUANTILE = 1e-4


def checked_quantile(value: Any) -> float:
    quantile = checks.fraction("quantile", value, 0.25)
    if not _OUTERMOST_QUANTILE <= quantile <= 1 - _OUTERMOST_QUANTILE:
        raise InputError(f"quantile is {value!r}, too near 0 or 1 to compute with. Use 0.0001 to 0.9999.")
    return quantile


def prior_kind(prior: Any) -> str:
    if prior is None or isinstance(prior, Prior):
        return "scaled" if prior is None else "custom"
    if isinstance(prior, str) and prior == "paper":
        return "paper"
    raise InputError(f"prior is {prior!r}. Give 'paper', a jaxqror.Prior, or None for the scaled default.")


def checked_arrays(
    X: Any, y: Any, weights: Any, n_levels: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    try:
        X, y = np.array(X, dtype=float), np.array(y, dtype=float)
        weights = np.ones(y.shape) if weights is None else np.array(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"X, y and weights must be arrays of numbers, given outside jit: {error}") from None
    if X.ndim != 2 or 0 in X.shape or not y.shape == weights.shape == X.shape[:1]:
        raise InputError(
            f"X has shape {X.shape}, y {y.shape} and the weights {weights.shape}. "
            "Give X as rows by columns, and one y and one weight for each row."
        )
    for name, array in (("X", X), ("y", y), ("weights", weights)):
        if not np.isfinite(array).all():
            raise InputError(f"{name} has missing or infinite values. Drop those rows.")
    if np.any((weights < 0) | (weights != np.round(weights))) or not weights.any():
        raise InputError("The weights are frequencies. Give whole numbers, 0 or more, and not all 0.")
    if n_levels is None:
        values, y = np.unique(y, return_inverse=True)
        n_levels = len(values)
        if n_levels < 2:
            raise InputError("y has one value only. An ordinal model needs two or more.")
    elif not np.isin(y, np.arange(checks.whole_number("n_levels", n_levels, 2))).all():
        raise InputError(f"With n_levels={n_levels}, y must hold whole numbers from 0 to {n_levels - 1}.")
    return X, y.astype(np.int32), weights, int(n_levels)


def model(
    X: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    n_levels: int,
    quantile: Any,
    error: Any,
    prior: Any,
    cutpoint: Any,
) -> Model:
    """Check the options and resolve the prior. Two categories leave no second cut-point to fix."""
    quantile = checked_quantile(quantile)
    cutpoint = None if cutpoint is None else checks.positive("cutpoint", cutpoint)
    cutpoint = None if n_levels == 2 else cutpoint
    spec = Spec(n_levels, checks.choice("error", error, ("gal", "al")) == "gal", cutpoint is not None)
    kind = prior_kind(prior)
    if kind == "scaled":
        hyper = priors.scaled(X, y, weights, n_levels, quantile, cutpoint)
    else:
        hyper = priors.from_user(Prior() if kind == "paper" else prior, X.shape[1], spec.n_gaps)
    return assemble(X, y, weights, spec, hyper, quantile, cutpoint)


def assemble(
    X: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    spec: Spec,
    hyper: Hyper,
    quantile: float,
    cutpoint: float | None,
) -> Model:
    """A model from parts that are already checked and resolved."""
    lower, upper = scales.gamma_bounds(quantile)
    normaliser = sum(
        np.linalg.slogdet(root)[1] - len(root) * math.log(2 * math.pi) / 2
        for root in (hyper.beta_root, hyper.delta_root)
    )
    if spec.free_scale:
        normaliser += hyper.sigma_shape * math.log(hyper.sigma_scale) - math.lgamma(hyper.sigma_shape)
    if spec.free_shape:
        a, b = hyper.gamma_a, hyper.gamma_b
        normaliser += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        normaliser -= (a + b - 1) * math.log(upper - lower)
    constants = Constants(*map(np.float64, (quantile, cutpoint or 1.0, lower, upper, normaliser)))
    return Model(X, y, weights, hyper, constants, spec)
