"""A Metropolis-Hastings jump to any other gamma, which moves the other parameters with it.

gamma can have modes that no random walk crosses between, since the coefficients and sigma that suit one do
not suit the other. The ridge is the path of the other parameters' optimum as gamma varies. The jump draws
gamma afresh, and keeps every other parameter's offset from the ridge.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model.distributions import StretchedBeta
from jaxqror.model.spec import Params, Spec
from jaxqror.samplers.gibbs import walks
from jaxqror.samplers.gibbs.walks import Proposed

NODES = 64  # points on the ridge
_EVEN_SHARE = 0.03  # this share of the jumps lands uniformly along the ridge, whatever the mass there
_TEMPERATURE = 1.2  # flattens the estimated mass, so that the jumps reach further than the posterior does
_SHIFTED = ("delta", "scale", "thresholds")  # the blocks that a jump shifts but does not rescale


class Ridge(NamedTuple):
    u: Float[Numeric, " nodes"]  # logit gamma, rising
    # At each u: beta, the blocks in `_SHIFTED`, and the logs of sigma and of the error's sd.
    points: dict[str, Numeric]
    shares: Float[Numeric, " nodes-1"]  # the probability that a jump lands in each interval


def ridge(spec: Spec, points: Params, heights: np.ndarray) -> Ridge:
    """Build the ridge from the optimum at each of several rising gammas, and the log posterior there."""
    prior = spec.priors["gamma"]
    sigma = np.asarray(points["sigma"])
    with np.errstate(all="ignore"):
        u = prior.to_real(np.asarray(points["gamma"]))
        log_sd = np.log(sigma * spec.law_at(points["gamma"]).sd())
        # The mass near a point is its density times a volume, which scales as the jump's Jacobian does.
        log_mass = heights + np.log(sigma) + points["beta"].shape[1] * log_sd + prior.from_real(u)[1]
    usable = np.flatnonzero(np.isfinite(log_mass))
    usable = usable[np.r_[True, np.diff(u[usable]) > 1e-6]]
    # Every data set gets the same number of nodes, so that all share one compiled sweep. Where there are
    # too few, the most probable interval is halved.
    nodes = np.sort(u[usable][np.argsort(-log_mass[usable])[:NODES]])
    while len(nodes) < NODES:
        likeliest = np.argmax(_shares(nodes, np.interp(nodes, u[usable], log_mass[usable])))
        nodes = np.sort(np.r_[nodes, nodes[likeliest : likeliest + 2].mean()])

    def at_nodes(values: Numeric) -> np.ndarray:
        weights = np.stack([np.interp(nodes, u[usable], column) for column in np.eye(len(usable))], axis=1)
        return weights @ np.asarray(values)[usable]

    kept = {name: points[name] for name in ("beta", *_SHIFTED) if name in points}
    kept |= {"log_sigma": np.log(sigma), "log_sd": log_sd}
    return Ridge(nodes, jax.tree.map(at_nodes, kept), _shares(nodes, at_nodes(log_mass)))


def _shares(u: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    height = np.exp((log_mass - log_mass.max()) / _TEMPERATURE)
    mass = (height[1:] + height[:-1]) * np.diff(u)
    return (1 - _EVEN_SHARE) * mass / mass.sum() + _EVEN_SHARE * np.diff(u) / np.ptp(u)


def _locate(path: Ridge, u: Array) -> tuple[dict[str, Array], Array]:
    """The ridge at u, and the log density of a jump to it."""
    nodes = jnp.asarray(path.u)
    at = jnp.clip(jnp.sum(nodes < u) - 1, 0, len(nodes) - 2)
    width = nodes[at + 1] - nodes[at]
    along = (u - nodes[at]) / width
    point = jax.tree.map(lambda each: each[at] + along * (each[at + 1] - each[at]), path.points)
    inside = (nodes[0] <= u) & (u <= nodes[-1])
    return point, jnp.where(inside, jnp.log(path.shares[at] / width), -jnp.inf)


def log_jacobian(of_sigma_and_gamma: Array, log_ratio: Array, lengths: int) -> Array:
    """The jump's log Jacobian, where `lengths` counts the values that it multiplies by exp(log_ratio)."""
    return of_sigma_and_gamma + lengths * log_ratio


def propose(share: Array, params: Params, spec: Spec, path: Ridge, constant: Numeric) -> Proposed:
    """Jump to the gamma that the uniform draw `share` selects.

    The move is reversible: the same map with the two gammas exchanged undoes it.
    """
    prior = spec.prior("gamma", StretchedBeta)
    old = prior.to_real(jnp.asarray(params["gamma"]))
    new = jnp.interp(share, jnp.r_[0, jnp.cumsum(path.shares)], path.u)
    here, log_backward = _locate(path, old)
    there, log_forward = _locate(path, new)
    gamma, new_log_slope = prior.from_real(new)
    _, old_log_slope = prior.from_real(old)
    step = jax.tree.map(jnp.subtract, there, here)
    # The chain's latent scale may have drifted from the ridge's, so the ridge is rescaled to match it.
    unit = params["sigma"] * jnp.exp(-here["log_sigma"]) if walks.has_free_unit(spec) else 1.0
    start, end = (walks.stretch(point["beta"], unit, spec, constant) for point in (here, there))
    ratio = jnp.exp(step["log_sd"])
    moved = {name: params[name] * ratio for name in walks.OF_GROUPS if name in params}
    moved["beta"] = end + ratio * (params["beta"] - start)
    lengths = sum(each.size for each in moved.values())
    moved |= {name: params[name] + step[name] for name in _SHIFTED if name in params}
    moved |= {"sigma": params["sigma"] * jnp.exp(step["log_sigma"]), "gamma": gamma}
    log_volume = log_jacobian(step["log_sigma"] + new_log_slope - old_log_slope, step["log_sd"], lengths)
    return Proposed({**params, **moved}, log_volume + log_backward - log_forward)
