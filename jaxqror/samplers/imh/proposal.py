"""The independence proposal: gamma from the profile's masses, the rest from a Student t given gamma.

A small share of the draws is spread over all of gamma's range, and another has heavy tails, so that
no part of the posterior is out of reach. `draw_noise` and what it needs run in JAX as well as in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxqror.gal.special import namespace
from jaxqror.samplers.imh.profile import Profile

# This share of the draws takes u from a logistic distribution of this scale, and not from the profile.
_WIDE_SHARE = 0.02
_WIDE_SCALE = 1.5
# This share takes the other parameters from a wider Student t with few degrees of freedom.
_HEAVY_SHARE = 0.08
_HEAVY_DEGREES = 5.0
_HEAVY_SCALE = 1.2
_BANDWIDTH = 0.2  # of the smoother in `refit_u`, in sds of u
_PRIOR_DRAWS = 5.0  # it adds so many draws of weight 1 at each node

# Each interval of u that holds any draws, with the indices of those draws.
Groups = list[tuple[int, np.ndarray]]


class Proposal(NamedTuple):
    """Piecewise in u. The log density of u and the centre of the rest are linear between nodes."""

    u: np.ndarray  # (nodes,)
    log_height: np.ndarray  # (nodes,): the normalised log density of u
    centre: np.ndarray  # (nodes, d)
    root: np.ndarray  # (intervals, d, d): root root' is the precision
    caution: float = 1.0  # multiplies the wide and the heavy shares, and divides the degrees of freedom


def _interval_masses(u: np.ndarray, log_height: np.ndarray) -> np.ndarray:
    """The integral over each interval of a density whose log is linear between the nodes."""
    xp = namespace(u)
    drop = xp.maximum(xp.abs(xp.diff(log_height)), 1e-9)
    masses: np.ndarray = (
        xp.diff(u) * xp.exp(xp.maximum(log_height[1:], log_height[:-1])) * -xp.expm1(-drop) / drop
    )
    return masses


def _normalised(u: np.ndarray, log_height: np.ndarray) -> np.ndarray:
    log_height = np.maximum(log_height - log_height.max(), -500)
    return log_height - np.log(_interval_masses(u, log_height).sum())


def from_profile(profile: Profile, log_mass: np.ndarray | None = None) -> Proposal:
    """`log_mass` replaces the profile's own."""
    log_mass = profile.log_mass if log_mass is None else log_mass
    if len(profile.u) == 1:
        return Proposal(profile.u, np.zeros(1), profile.mode, profile.root)
    root = (profile.root[1:] + profile.root[:-1]) / 2
    return Proposal(profile.u, _normalised(profile.u, log_mass), profile.mode, root)


def like(thetas: np.ndarray) -> Proposal:
    """One Student t in all the coordinates, u too, with the moments of these draws."""
    covariance = np.cov(thetas.T)
    # A ridge keeps the matrix invertible where the draws are few for their dimension.
    covariance += np.diag(np.diag(covariance) * thetas.shape[1] / len(thetas) + 1e-12)
    root = np.linalg.cholesky(np.linalg.inv(covariance))
    return Proposal(u=np.zeros(1), log_height=np.zeros(1), centre=thetas.mean(axis=0)[None], root=root[None])


def _degrees(proposal: Proposal) -> float:
    """The main t's degrees of freedom. They grow with the dimension, or it would fit a normal badly."""
    return (20.0 + 4 * proposal.centre.shape[1]) / proposal.caution


def intervals_and_centres(proposal: Proposal, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    xp = namespace(u)
    if len(proposal.u) == 1:
        return xp.zeros(len(u), int), proposal.centre
    interval = xp.clip(xp.searchsorted(proposal.u, u) - 1, 0, len(proposal.u) - 2)
    along = xp.clip((u - proposal.u[interval]) / xp.diff(proposal.u)[interval], 0, 1)[:, None]
    return interval, proposal.centre[interval] + along * xp.diff(proposal.centre, axis=0)[interval]


def _place(proposal: Proposal, u: np.ndarray) -> tuple[Groups, np.ndarray]:
    """The draws in each interval, and each draw's centre."""
    interval, centre = intervals_and_centres(proposal, u)
    # NumPy sorts short integers in one pass.
    order = np.argsort(interval.astype(np.int16), kind="stable")
    each = np.split(order, np.cumsum(np.bincount(interval))[:-1])
    return [(at, members) for at, members in enumerate(each) if len(members)], centre


def _draw_u(random: np.random.Generator, proposal: Proposal, count: int) -> np.ndarray:
    """Choose an interval by its mass, and then a point in it by inverting the cdf."""
    xp = namespace(proposal.u)
    cumulative = xp.cumsum(_interval_masses(proposal.u, proposal.log_height))
    interval = xp.searchsorted(cumulative[:-1], random.random(count) * cumulative[-1])
    rise = xp.diff(proposal.log_height)[interval]
    rise = xp.where(xp.abs(rise) < 1e-9, 1e-9, rise)
    along = xp.log1p(random.random(count) * xp.expm1(rise)) / rise
    u = proposal.u[interval] + along * xp.diff(proposal.u)[interval]
    is_wide = random.random(count) < _WIDE_SHARE * proposal.caution
    if xp is np:
        u[is_wide] = random.logistic(0, _WIDE_SCALE, is_wide.sum())
    else:
        # JAX must know an array's size in advance.
        u = xp.where(is_wide, random.logistic(0, _WIDE_SCALE, count), u)
    return u


def log_density_of_noise(
    proposal: Proposal, u: np.ndarray, squares: np.ndarray, d: np.ndarray | int
) -> np.ndarray:
    """Of u, and of d entries of the noise whose squares have this sum."""
    xp = namespace(squares)
    heavy = _HEAVY_SHARE * proposal.caution
    wide = _WIDE_SHARE * proposal.caution

    def student(share: float, degrees: float, scale: float) -> np.ndarray:
        log_gammas = np.array([math.lgamma((degrees + size) / 2) for size in range(np.max(d) + 1)])
        constant = log_gammas[d] - log_gammas[0]
        constant += math.log(share) - d / 2 * math.log(degrees * math.pi * scale**2)
        return constant - (degrees + d) / 2 * xp.log1p(squares / (degrees * scale**2))

    total: np.ndarray = xp.logaddexp(
        student(1 - heavy, _degrees(proposal), 1), student(heavy, _HEAVY_DEGREES, _HEAVY_SCALE)
    )
    if len(proposal.u) == 1:
        return total
    decay = xp.exp(-xp.abs(u) / _WIDE_SCALE)
    narrow = xp.exp(xp.interp(u, proposal.u, proposal.log_height, left=-np.inf, right=-np.inf))
    return total + xp.log((1 - wide) * narrow + wide * decay / (1 + decay) ** 2 / _WIDE_SCALE)


def _log_density(proposal: Proposal, u: np.ndarray, noise: np.ndarray, groups: Groups) -> np.ndarray:
    total = log_density_of_noise(proposal, u, np.einsum("ij,ij->i", noise, noise), noise.shape[1])
    for at, members in groups:
        total[members] += np.log(np.diag(proposal.root[at])).sum()
    return total


def draw_noise(random: np.random.Generator, proposal: Proposal, count: int) -> tuple[np.ndarray, np.ndarray]:
    """u, and the other coordinates' offsets from their centre before they are scaled."""
    xp = namespace(proposal.u)
    u = _draw_u(random, proposal, count) if len(proposal.u) > 1 else xp.zeros(count)
    heavy = random.random(count) < _HEAVY_SHARE * proposal.caution
    degrees = xp.where(heavy, _HEAVY_DEGREES, _degrees(proposal))
    stretch = xp.where(heavy, _HEAVY_SCALE, 1) * xp.sqrt(degrees / random.chisquare(degrees))
    return u, random.standard_normal((count, proposal.centre.shape[1])) * stretch[:, None]


def draw(random: np.random.Generator, proposal: Proposal, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the proposal's log density at each."""
    d = proposal.centre.shape[1]
    has_shape = len(proposal.u) > 1
    u, noise = draw_noise(random, proposal, count)
    groups, centre = _place(proposal, u)
    thetas = np.empty((count, d + has_shape))
    for at, members in groups:
        thetas[members, :d] = noise[members] @ np.linalg.inv(proposal.root[at])
    thetas[:, :d] += centre
    thetas[:, d:] = u[:, None]
    return thetas, _log_density(proposal, u, noise, groups)


def _whiten(proposal: Proposal, thetas: np.ndarray) -> tuple[np.ndarray, Groups]:
    """Each point's offset from its centre, in coordinates where the precision is the identity."""
    groups, centre = _place(proposal, thetas[:, -1])
    noise = thetas[:, : centre.shape[1]] - centre
    for at, members in groups:
        noise[members] = noise[members] @ proposal.root[at]
    return noise, groups


def log_density(proposal: Proposal, thetas: np.ndarray) -> np.ndarray:
    noise, groups = _whiten(proposal, thetas)
    return _log_density(proposal, thetas[:, -1], noise, groups)


def refit(proposal: Proposal, thetas: np.ndarray, weights: np.ndarray) -> Proposal:
    """Move and rescale towards a weighted sample: a skewed posterior's mass is not at its mode.

    Each correction is shrunk by the share of it that Monte Carlo noise would explain.
    """
    weights = weights / weights.sum()
    noise, _ = _whiten(proposal, thetas)
    d = noise.shape[1]
    variance = weights @ weights  # of a weighted mean of whitened values
    shift = weights @ noise
    excess = ((noise - shift).T * weights) @ (noise - shift) - np.eye(d)
    excess *= max(0, 1 - 1.5 * d * (d + 1) * variance / np.sum(excess**2))
    shift *= max(0, 1 - d * variance / (shift @ shift))
    values, vectors = np.linalg.eigh(excess)
    # A proposal that is too narrow costs far more than one that is too wide.
    precision = (vectors / np.maximum(1 + values, 0.8)) @ vectors.T
    moves = np.linalg.solve(np.swapaxes(proposal.root, 1, 2), shift)
    if len(proposal.u) > 1:
        # There is a move for each interval, and a node takes the mean of those on its two sides.
        moves = (np.r_[moves[:1], moves] + np.r_[moves, moves[-1:]]) / 2
    return proposal._replace(
        centre=proposal.centre + moves, root=proposal.root @ np.linalg.cholesky(precision)
    )


def refit_u(proposal: Proposal, u: np.ndarray, weights: np.ndarray) -> Proposal:
    """Multiply the density of u by the mean weight nearby. The weights have a mean of about 1."""
    if len(proposal.u) == 1:
        return proposal
    spread = np.sqrt(np.cov(u, aweights=weights + 1e-12, ddof=0))
    nearness = np.exp(-(((proposal.u[:, None] - u) / (_BANDWIDTH * spread + 1e-9)) ** 2) / 2)
    factors = (nearness @ weights + _PRIOR_DRAWS) / (nearness.sum(axis=1) + _PRIOR_DRAWS)
    return proposal._replace(log_height=_normalised(proposal.u, proposal.log_height + np.log(factors)))
