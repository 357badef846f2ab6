"""Unconstrained coordinates in which the posterior, given gamma, is close to normal.

A point is theta = (b, g, r, u). With tau the error's standard deviation:

    b   beta / tau in an orthonormal basis of the design, the intercept measured from mid-scale
    g   the logs of the gaps between the cut-points, over tau; with them sigma and delta follow
    r   every other block, on the real line, and in an orthonormal basis of any design that it has; the
        groups' sd is unbent from its log, in which its posterior has a long tail toward zero
    u   logit((gamma - L) / (U - L)); absent if the law has no shape

For an outcome with a unit of its own, b is measured from the least-squares fit, and g is the one number
log tau. In a direction where the prior outweighs the data it is beta itself that is pinned, not
beta / tau, so there b is left unscaled.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model import scales
from jaxqror.model.blocks import Block
from jaxqror.model.distributions import Normal
from jaxqror.model.lasso import Lasso
from jaxqror.model.model import Model
from jaxqror.model.outcomes.ordinal import cumulate
from jaxqror.model.spec import Params, Spec


class Bend(NamedTuple):
    """sd = noise * sinh(knee * softplus(r)).

    So r is the log near zero, the sd itself where the data begin to show it, and the log again once the sd
    outweighs the noise in a group's mean.
    """

    noise: Float[np.ndarray, ""]
    knee: Float[np.ndarray, ""]

    def log_sd(self, real: Numeric) -> tuple[Numeric, Numeric]:
        """And its log Jacobian."""
        xp = namespace(real)
        soft = xp.logaddexp(real, 0)
        return xp.log(self.noise * xp.sinh(self.knee * soft)), real - soft + xp.log(
            self.knee / xp.tanh(self.knee * soft)
        )

    def real(self, log_sd: np.ndarray) -> np.ndarray:
        soft = np.arcsinh(np.exp(log_sd) / self.noise) / self.knee
        return soft + np.log(-np.expm1(-soft))


class Frame(NamedTuple):
    """What fixes the coordinates for one data set."""

    basis: Float[np.ndarray, "k k"]
    pinned: Float[np.ndarray, " k"]  # 1 for a column of the basis that the prior pins, else 0
    constant: Float[np.ndarray, " k"]  # the coefficients of a predictor of 1, less the pinned part
    anchor: Float[np.ndarray, " cuts"]  # weights of the cut-points that define mid-scale
    others: dict[str, np.ndarray]  # the basis of each block in r
    log_volume: Float[np.ndarray, ""]  # log |det| of all the bases
    start: Float[np.ndarray, " d"]  # (b, g, r) of a model with no covariates
    bends: dict[str, Bend]
    origin: Float[np.ndarray, " k"]  # what b is measured from, besides mid-scale
    unit: Float[np.ndarray, ""]  # a first guess at tau
    zeros: dict[str, np.ndarray]  # what each block in r is measured from


class Located(NamedTuple):
    params: Params
    log_jacobian: Float[Numeric, "*points"]


def _others(spec: Spec) -> list[Block]:
    return [block for block in spec.free if block.name not in ("beta", "sigma", "gamma", "delta")]


def _other_basis(block: Block, model: Model) -> np.ndarray:
    design = block.design(model.rows)
    prior = model.spec.priors[block.name]
    if design is None or not isinstance(prior, Normal):
        return np.eye(block.size)
    roots = scales.moments(design, model.weights).root, prior.precision_root / np.sqrt(model.weights.sum())
    return np.linalg.inv(scales.triangle(np.vstack(roots)))


def guide(model: Model) -> scales.Guide:
    spec = model.spec
    return scales.guide(model.rows, spec.outcome, spec.known, spec.law, float(spec.quantile))


def normal_prior(spec: Spec, spread: float) -> Normal:
    """That of beta, or one like it."""
    prior = spec.priors["beta"]
    return prior.as_normal(1.5 * spread) if isinstance(prior, Lasso) else spec.prior("beta", Normal)


def _least_squares(model: Model, flat: np.ndarray, prior: Normal, prior_root: np.ndarray) -> np.ndarray:
    """With the prior as further rows. `flat` is a rough answer, which keeps the digits of a far origin."""
    rows = model.rows
    k = len(flat)
    rest = model.spec.outcome.stand_ins(model.spec.known, rows) - rows.X @ flat
    believed = np.column_stack([prior_root, prior_root @ (prior.mean - flat)])
    root = scales.triangle(np.vstack([scales.joint_root(rows.X, rest, rows.weights), believed]))
    return flat + np.linalg.solve(root[:k, :k], root[:k, k])


def frame(model: Model) -> Frame:
    spec = model.spec
    rows = model.rows
    _, scores, spread, level, tau, _ = guide(model)
    prior = normal_prior(spec, spread)
    data_root, constant = scales.moments(rows.X, rows.weights)
    if not constant.any():
        constant = np.divide(1, rows.X[0], where=np.ptp(rows.X, axis=0) == 0, out=constant)
    # The prior has its say, so that a direction which the data leave open is still well scaled.
    prior_root = prior.precision_root * tau / np.sqrt(rows.weights.sum())
    root = scales.triangle(np.vstack([data_root, prior_root]))
    basis = np.linalg.inv(root)
    _, prior_share, rotation = np.linalg.svd(prior_root @ basis)
    pinned = prior_share**2 > 0.5
    if pinned.any():
        basis = basis @ rotation.T
        root = rotation @ root
    others = {block.name: _other_basis(block, model) for block in _others(spec)}
    if spec.outcome.has_unit:
        anchor = np.zeros(len(spec.known))
        origin = _least_squares(model, constant * level, prior, prior_root)
        start = [root @ constant * NormalDist().inv_cdf(float(spec.quantile)) * ~pinned, np.zeros(1)]
    else:
        counts = np.bincount(rows.y, rows.weights, spec.outcome.n_levels) + 0.5
        anchor = np.sqrt(counts[:-1] * counts[1:])
        origin = np.zeros(len(constant))
        anchor /= anchor.sum()
        flat = root @ constant * (level / tau + scores[0] - anchor @ scores)
        start = [np.where(pinned, root @ prior.mean / tau, flat), np.log(np.diff(scores))]
    zeros = {"lasso_rate": np.log(np.sqrt(len(constant)) / spread)} if spec.is_lasso else {}
    bends = {}
    if spec.groups:
        bends["group_sd"] = Bend(
            tau * np.sqrt(spec.groups / rows.weights.sum()), np.array(0.25 * spec.groups**-0.25)
        )
    start += [
        bends[name].real(np.log([tau / 2])) if name in bends else np.zeros(len(each))
        for name, each in others.items()
    ]
    constant = constant - basis @ (pinned * (root @ constant))
    basis = basis * np.where(pinned, tau, 1)
    log_volume = np.array(sum(np.linalg.slogdet(each)[1] for each in (basis, *others.values())))
    return Frame(
        basis,
        pinned.astype(float),
        constant,
        anchor,
        others,
        log_volume,
        np.concatenate(start),
        bends,
        origin,
        np.array(tau),
        zeros,
    )


def size(spec: Spec, frame: Frame) -> int:
    return len(frame.start) + spec.law.has_shape


def kink(spec: Spec) -> float:
    """The u of gamma = 0, where the likelihood has a kink."""
    return float(spec.priors["gamma"].to_real(np.zeros(())))


def shape_at(spec: Spec, theta: Float[Numeric, "*points size"]) -> tuple[Numeric, Numeric | float]:
    """gamma, and its log Jacobian."""
    if spec.law.has_shape:
        return spec.priors["gamma"].from_real(theta[..., -1])
    return namespace(theta).zeros(theta.shape[:-1]), 0.0


def locate(spec: Spec, frame: Frame, theta: Float[Numeric, "*points size"]) -> Located:
    """The parameters at theta: NumPy or JAX, with any leading axes."""
    gamma, log_jacobian = shape_at(spec, theta)
    located = locate_given(spec, frame, theta, gamma, spec.law_at(gamma).sd())
    return located._replace(log_jacobian=located.log_jacobian + log_jacobian)


def locate_given(spec: Spec, frame: Frame, theta: Numeric, gamma: Numeric, error_sd: Numeric) -> Located:
    """`locate` in everything but gamma, which is given with the standard error's sd."""
    xp = namespace(theta)
    k = len(frame.constant)
    fixes_unit = spec.outcome.fixes_unit
    end = k + fixes_unit + spec.outcome.n_gaps
    b = theta[..., :k]
    g = theta[..., k:end]
    if spec.outcome.has_unit:
        log_tau = xp.log(frame.unit) + g[..., 0]
        middle = xp.broadcast_to(frame.origin, b.shape)
    else:
        log_tau = xp.log(spec.known[1]) - g[..., 0] if fixes_unit else xp.log(error_sd)
        middle = cumulate(xp.exp(log_tau[..., None] + g)) @ xp.outer(frame.anchor, frame.constant)
    tau = xp.exp(log_tau)[..., None]
    params = {
        "beta": (xp.where(xp.broadcast_to(frame.pinned, b.shape) > 0, 1, tau) * b) @ frame.basis.T + middle,
        "sigma": tau[..., 0] / error_sd if fixes_unit else xp.ones_like(error_sd),
        "gamma": gamma,
        "delta": log_tau[..., None] + g[..., fixes_unit:],
    }
    log_jacobian = frame.log_volume + (k - frame.pinned.sum()) * log_tau
    if fixes_unit:
        log_jacobian = log_jacobian + log_tau - xp.log(error_sd)
    for block in _others(spec):
        start = end
        end = end + block.size
        real = (theta[..., start:end] @ frame.others[block.name].T).reshape(theta.shape[:-1] + block.shape)
        if block.name in frame.bends:
            real, unbent = frame.bends[block.name].log_sd(real)
            log_jacobian = log_jacobian + unbent
        params[block.name], stretch = spec.priors[block.name].from_real(real + frame.zeros.get(block.name, 0))
        log_jacobian = log_jacobian + stretch
    return Located(params, log_jacobian)


def log_density(model: Model, frame: Frame, theta: Float[Array, " size+groups"]) -> Float[Array, ""]:
    """The log posterior of theta, up to the marginal likelihood.

    With groups, theta is followed by each intercept's distance from a guess at it, in that guess's sds.
    That is the non-centred form for a small group, and the centred one for a large group.
    """
    spec = model.spec
    count = size(model.spec, frame)
    params, log_jacobian = locate(spec, frame, theta[:count])
    if spec.groups:
        centre, width = spec.integrand(params, model.rows).guess()
        sd = params["group_sd"]
        params = {**params, "intercepts": sd * (centre + width * theta[count:])}
        log_jacobian = log_jacobian + namespace(theta).log(sd * width).sum()
    return model.spec.log_posterior(params, model.rows) + log_jacobian


def theta_of(spec: Spec, frame: Frame, params: Params) -> Float[np.ndarray, "points size"]:
    """The inverse of `locate`, in NumPy, for parameters with one leading axis."""

    def real(name: str) -> np.ndarray:
        found = spec.priors[name].to_real(np.asarray(params[name])).reshape(len(tau), -1) - frame.zeros.get(
            name, 0
        )
        return frame.bends[name].real(found) if name in frame.bends else found

    tau = (params["sigma"] * spec.law_at(params["gamma"]).sd())[:, None]
    cuts = spec.cutpoints(params)
    b = np.linalg.solve(
        frame.basis, (params["beta"] - np.outer(cuts @ frame.anchor, frame.constant) - frame.origin).T
    ).T
    r = [np.linalg.solve(frame.others[block.name], real(block.name).T).T for block in _others(spec)]
    u = [real("gamma")] if spec.law.has_shape else []
    g = np.log(tau / frame.unit if spec.outcome.has_unit else np.diff(cuts) / tau)
    return np.hstack([b / np.where(frame.pinned, 1, tau), g, *r, *u])


def axes(spec: Spec, frame: Frame, params: Params) -> Float[np.ndarray, "free free"]:
    """A well-scaled basis of the free parameters at one point, with no axis that mixes blocks."""
    bases = {"beta": frame.basis * params["sigma"] * spec.law_at(params["gamma"]).sd(), **frame.others}
    rooms = {block.name: spec.priors[block.name].room(np.asarray(params[block.name])) for block in spec.free}
    matrix = np.diag(spec.stack(rooms))
    places = spec.places()
    for name, basis in bases.items():
        square = np.ix_(places[name], places[name])
        matrix[square] = matrix[square] @ basis
    return matrix
