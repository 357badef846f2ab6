"""Unconstrained coordinates in which the posterior, given gamma, is close to normal.

A point is theta = (b, g, u). With tau the error's standard deviation:

    b   beta / tau in an orthonormal basis of the design, the intercept measured from mid-scale
    g   the logs of the gaps between the cut-points, over tau
    u   logit((gamma - L) / (U - L)); absent for the AL

In a direction where the prior outweighs the data it is beta itself that is pinned, not beta / tau,
so there b is left unscaled.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxqror.gal import standard
from jaxqror.gal.special import namespace
from jaxqror.model import ordinal, scales
from jaxqror.model.ordinal import Model, Params


class Frame(NamedTuple):
    """What fixes the coordinates for one data set."""

    basis: Any  # (k, k)
    pinned: Any  # (k,): 1 for a column of the basis that the prior pins, else 0
    constant: Any  # (k,): the coefficients of a predictor that is 1 on every row, less the pinned part
    anchor: Any  # (J - 1,): weights of the cut-points that define mid-scale
    log_volume: Any  # log |det basis|
    start: Any  # (b, g) of a model with no covariates


class Point(NamedTuple):
    params: Params
    slopes: Any  # beta / sigma
    cuts: Any  # cut-points / sigma
    shape: standard.Shape
    log_jacobian: Any


def frame(model: Model) -> Frame:
    n_levels, total = model._spec.n_levels, model.weights.sum()
    data_root, constant = scales.moments(model.X, model.weights)
    scores = scales.normal_scores(model.y, model.weights, n_levels)
    quantile = float(model._constants.quantile)
    if model._spec.free_scale:
        tau = model._constants.cutpoint / (scores[1] - scores[0])
    else:
        tau = np.hypot(1 / quantile, 1 / (1 - quantile))
    # The prior has its say, so that a direction which the data leave open is still well scaled.
    prior_root = model._hyper.beta_root * tau / np.sqrt(total)
    root = scales.triangle(np.vstack([data_root, prior_root]))
    basis = np.linalg.inv(root)
    _, prior_share, rotation = np.linalg.svd(prior_root @ basis)
    pinned = prior_share**2 > 0.5
    if pinned.any():
        basis, root = basis @ rotation.T, rotation @ root
    counts = np.bincount(model.y, model.weights, n_levels) + 0.5
    anchor = np.sqrt(counts[:-1] * counts[1:])
    anchor /= anchor.sum()
    flat = root @ constant * (NormalDist().inv_cdf(quantile) - anchor @ scores)
    start = np.concatenate(
        [np.where(pinned, root @ model._hyper.beta_mean / tau, flat), np.log(np.diff(scores))]
    )
    constant = constant - basis @ (pinned * (root @ constant))
    basis = basis * np.where(pinned, tau, 1)
    return Frame(basis, pinned.astype(float), constant, anchor, np.linalg.slogdet(basis)[1], start)


def locate(model: Model, frame: Frame, theta: Any) -> Point:
    """Everything that the densities need at theta: NumPy or JAX, with any leading axes."""
    spec, constants, k, xp = model._spec, model._constants, len(frame.constant), namespace(theta)
    b, g = theta[..., :k], theta[..., k : k + spec.n_levels - 2]
    gamma, log_jacobian = xp.zeros(theta.shape[:-1]), frame.log_volume
    if spec.free_shape:
        share, width = (1 + xp.tanh(theta[..., -1] / 2)) / 2, constants.upper - constants.lower
        gamma = constants.lower + width * share
        log_jacobian = log_jacobian + xp.log(width * share * (1 - share))
    shape = ordinal.error_shape(model, gamma)
    spread = xp.sqrt(standard.variance(shape))
    cuts = spread[..., None] * ordinal.cumulate(xp.exp(g))
    log_tau, sigma = xp.log(spread), xp.ones_like(spread)
    if spec.free_scale:
        log_tau = xp.log(constants.cutpoint) - g[..., 0]
        sigma = xp.exp(log_tau) / spread
        log_jacobian = log_jacobian + xp.log(sigma)
    scaled = xp.where(xp.broadcast_to(frame.pinned, b.shape) > 0, 1 / sigma[..., None], spread[..., None]) * b
    slopes = scaled @ frame.basis.T + cuts @ xp.outer(frame.anchor, frame.constant)
    params = Params(sigma[..., None] * slopes, sigma, gamma, log_tau[..., None] + g[..., spec.free_scale :])
    return Point(params, slopes, cuts, shape, log_jacobian + (k - frame.pinned.sum()) * log_tau)


def log_density(model: Model, frame: Frame, theta: Array) -> Array:
    """The log posterior of theta, up to the marginal likelihood."""
    point = locate(model, frame, theta)
    return ordinal.log_posterior(model, point.params) + point.log_jacobian


def logit_of(model: Model, gamma: Any) -> Any:
    return np.log(gamma - model._constants.lower) - np.log(model._constants.upper - gamma)


def theta_of(model: Model, frame: Frame, params: Params) -> np.ndarray:
    """The inverse of `locate`, in NumPy, for parameters with one leading axis."""
    tau = (params.sigma * np.sqrt(standard.variance(ordinal.error_shape(model, params.gamma))))[:, None]
    cuts = ordinal.cutpoints(model, params.delta)
    b = np.linalg.solve(frame.basis, (params.beta - np.outer(cuts @ frame.anchor, frame.constant)).T).T
    b /= np.where(frame.pinned, 1, tau)
    u = [logit_of(model, params.gamma)[:, None]] if model._spec.free_shape else []
    return np.hstack([b, np.log(np.diff(cuts) / tau), *u])


def chain_rule(
    model: Model, frame: Frame, theta: np.ndarray, point: Point, gradient: np.ndarray, hessian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the likelihood's derivatives in (slopes, cuts) to those of `log_density` in (b, g).

    In NumPy, since compiling these few small products would take longer than a whole fit.
    """
    spec, hyper, params, k = model._spec, model._hyper, point.params, len(frame.constant)
    size = k + spec.n_levels - 2
    jacobian = np.zeros((size + 1, size))
    jacobian[k:, k:] = np.tri(size - k + 1, size - k, -1) * np.diff(point.cuts)
    jacobian[:k, :k] = frame.basis * np.where(
        frame.pinned, 1 / params.sigma, np.sqrt(standard.variance(point.shape))
    )
    jacobian[:k, k:] = np.outer(frame.constant, frame.anchor @ jacobian[k:, k:])
    in_g = np.arange(size) >= k
    d_log_sigma = -1.0 * (np.arange(size) == k) * spec.free_scale
    both = np.outer(d_log_sigma, d_log_sigma)
    pinned = frame.basis * frame.pinned / params.sigma
    jacobian[:k] -= np.outer(pinned @ theta[:k], d_log_sigma)

    # beta = sigma slopes. Each exp(g) is its own second derivative, which gives the diagonal term.
    pull = -hyper.beta_root.T @ (hyper.beta_root @ (params.beta - hyper.beta_mean))
    by_slopes, by_sigma = params.sigma * pull @ jacobian[:k], pull @ params.beta
    whitened = hyper.beta_root @ (params.sigma * jacobian[:k] + np.outer(params.beta, d_log_sigma))
    first = gradient @ jacobian + by_slopes
    second = jacobian.T @ hessian @ jacobian + np.diag(first * in_g) - whitened.T @ whitened
    by_slopes[:k] -= (gradient[:k] + params.sigma * pull) @ pinned
    second += np.outer(by_slopes, d_log_sigma) + np.outer(d_log_sigma, by_slopes)
    # The rest is log sigma's prior with the Jacobian, and delta's; both are linear in g.
    barrier = hyper.sigma_scale / params.sigma
    first += (by_sigma + barrier + k - frame.pinned.sum() - hyper.sigma_shape) * d_log_sigma
    second += (by_sigma - barrier) * both
    whitened = hyper.delta_root @ (np.eye(size)[k + spec.free_scale :] + d_log_sigma)
    first -= (hyper.delta_root @ (params.delta - hyper.delta_mean)) @ whitened
    return first, second - whitened.T @ whitened
