"""Priors: the user's `Prior`, the scaled default, and the arrays that both come down to."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model import scales

_WIDTH = 2.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Prior:
    """Independent priors on beta, sigma, gamma and delta. What is left out is the paper's.

    Parameters
    ----------
    beta_mean : float or (k,) array_like
    beta_cov : float, (k,) or (k, k) array_like
        beta is normal. A number or a vector gives variances; the order is the design's columns.
    sigma_shape, sigma_scale : float
        sigma is inverse gamma: the paper's n0 / 2 and d0 / 2.
    gamma_a, gamma_b : float
        gamma is Beta(a, b), stretched over (L, U).
    delta_mean, delta_cov
        delta is normal, given as for beta.
    """

    beta_mean: ArrayLike = 0.0
    beta_cov: ArrayLike = 10.0
    sigma_shape: float = 2.5
    sigma_scale: float = 4.0
    gamma_a: float = 4.0
    gamma_b: float = 4.0
    delta_mean: ArrayLike = 0.0
    delta_cov: ArrayLike = 1.0

    def __post_init__(self) -> None:
        for name in ("sigma_shape", "sigma_scale", "gamma_a", "gamma_b"):
            object.__setattr__(self, name, checks.positive(f"The prior's {name}", getattr(self, name)))
        for name in ("beta_mean", "beta_cov", "delta_mean", "delta_cov"):
            try:
                array = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                array = np.array(np.nan)
            if not np.isfinite(array).all():
                raise InputError(
                    f"The prior's {name} must hold finite numbers only: the prior must be proper."
                )
            object.__setattr__(self, name, array if array.ndim else float(array))


class Hyper(NamedTuple):
    """A prior as arrays. A normal is its mean and a triangular root of its precision, root' root."""

    beta_mean: Any
    beta_root: Any
    sigma_shape: Any
    sigma_scale: Any
    gamma_a: Any
    gamma_b: Any
    delta_mean: Any
    delta_root: Any


def from_user(prior: Prior, coefficients: int, gaps: int) -> Hyper:
    beta = _normal(
        "beta", prior.beta_mean, prior.beta_cov, coefficients, "coefficient(s), with any intercept"
    )
    delta = _normal("delta", prior.delta_mean, prior.delta_cov, gaps, "free cut-point(s)")
    scalars = np.array([prior.sigma_shape, prior.sigma_scale, prior.gamma_a, prior.gamma_b])
    return Hyper._make([*beta, *scalars, *delta])


def _normal(
    name: str, mean: ArrayLike, cov: ArrayLike, size: int, what: str
) -> tuple[np.ndarray, np.ndarray]:
    mean, cov = np.asarray(mean, float), np.asarray(cov, float)
    if mean.shape not in ((), (size,)):
        raise InputError(
            f"The prior's {name}_mean has shape {mean.shape}, but the model has {size} {what}. "
            f"Give one number, or {size}."
        )
    if cov.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"The prior's {name}_cov has shape {cov.shape}, but the model has {size} {what}. "
            f"Give one variance, {size} variances, or a {size} by {size} matrix."
        )
    matrix = cov if cov.ndim == 2 else np.diag(np.broadcast_to(cov, size))
    sd = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-8 * np.outer(sd, sd)):
        raise InputError(f"The prior's {name}_cov is not symmetric. Give a covariance matrix, not its root.")
    try:
        root = np.linalg.inv(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        raise InputError(
            f"The prior's {name}_cov is not positive definite. Give variances above 0, and a full rank."
        ) from None
    return np.broadcast_to(mean, size).copy(), root


def scaled(
    X: np.ndarray, y: np.ndarray, weights: np.ndarray, n_levels: int, quantile: float, cutpoint: float | None
) -> Hyper:
    """The default: weak, and unchanged by any linear recoding of the covariates or a change of c.

    With s the sd of a normal latent variable that would give the observed shares, beta has Zellner's
    covariance (2.5 s)^2 (X'X / n)^-1 about the flat predictor at that normal's quantile.
    """
    scores = scales.normal_scores(y, weights, n_levels)
    gaps = np.diff(scores)
    laplace_sd = math.hypot(1 / quantile, 1 / (1 - quantile))
    spread = laplace_sd if cutpoint is None else cutpoint / gaps[0]
    # One wild value would inflate its column's variance, and so pin its coefficient near zero.
    for far in scales.far_values(X, weights):
        weights = np.where(X[:, far.column] == far.value, weights * (3 / far.distance) ** 2, weights)
    root, constant = scales.moments(X, weights)
    if not constant.any() and np.linalg.matrix_rank(root) < len(root):
        raise InputError("The columns of X are collinear, so the default prior is improper. Drop a column.")
    free_gaps = gaps if cutpoint is None else gaps[1:]
    return Hyper(
        beta_mean=constant * spread * (NormalDist().inv_cdf(quantile) - scores[0]),
        beta_root=root / (_WIDTH * spread),
        sigma_shape=np.float64(2),
        sigma_scale=np.float64(0.5 * spread / laplace_sd),
        gamma_a=np.float64(4),
        gamma_b=np.float64(4),
        delta_mean=np.log(spread * free_gaps),
        delta_root=np.eye(len(free_gaps)) / 1.5,
    )


def describe(hyper: Hyper, kind: str, *, sigma: bool, gamma: bool) -> str:
    """One line that states the prior. `kind` is "scaled", "paper" or "custom"."""
    if kind == "scaled":
        parts = ["beta ~ N(flat predictor, (2.5 s)^2 (X'X/n)^-1)"]
    else:
        parts = [f"beta ~ {_describe_normal(hyper.beta_mean, hyper.beta_root)}"]
    if sigma:
        parts.append(f"sigma ~ IG({hyper.sigma_shape:.3g}, {hyper.sigma_scale:.3g})")
    if gamma:
        parts.append(f"gamma ~ Beta({hyper.gamma_a:g}, {hyper.gamma_b:g}) on (L, U)")
    if len(hyper.delta_mean):
        parts.append(f"delta ~ {_describe_normal(hyper.delta_mean, hyper.delta_root)}")
    name = {"scaled": "scaled to the data", "paper": "the paper's", "custom": "custom"}[kind]
    return f"{name}: {', '.join(parts)}"


def _describe_normal(mean: np.ndarray, root: np.ndarray) -> str:
    def numbers(values: np.ndarray) -> str:
        words = [f"{value:.3g}" for value in values]
        return words[0] if len(set(words)) == 1 else f"[{', '.join(words)}]"

    factor = np.linalg.inv(root)
    variances = numbers(np.sum(factor**2, axis=1))
    if np.count_nonzero(root) > len(root):
        return f"N({numbers(mean)}, a full matrix with variances {variances})"
    return f"N({numbers(mean)}, {f'diag{variances}' if '[' in variances else f'{variances} I'})"
