"""Laplace approximations of the posterior given gamma, on a grid that is fine where the mass is.

gamma is the one hard direction: it can have several modes, and the likelihood has a kink at zero.
Given gamma, the likelihood is log-concave in (beta / sigma, cut-points / sigma).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxqror.model import coordinates
from jaxqror.model.coordinates import Frame
from jaxqror.model.spec import Spec

_COARSE_STEP = 0.8
_REACH = 4.0
_FURTHEST = 14.0
_HOPELESS = 1000.0  # so far below the best, the last 2% of gamma's range is not searched
_MOST_NODES = 120
_MOST_STEPS = 60
_ENOUGH = 0.1  # a last Newton step that promises less than this is taken unchecked


class Surface(NamedTuple):
    """A log density of theta: its value, and its gradient and Hessian in everything but gamma."""

    spec: Spec
    frame: Frame
    curvature: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]
    slack: float = 0.1  # a node may miss its mode by this share of how far it lies below the best
    tolerance: float = (
        0.04  # the loss of log density, at the peak, that interpolating between nodes may cause
    )


class Profile(NamedTuple):
    """Arrays over the nodes, in increasing order of u. A law with no shape has a single node."""

    u: np.ndarray
    peak: np.ndarray  # the log density at the conditional mode
    mode: np.ndarray
    root: np.ndarray  # lower triangular, with root root' the precision

    @property
    def log_mass(self) -> np.ndarray:
        return self.peak - np.log(np.diagonal(self.root, axis1=-2, axis2=-1)).sum(axis=-1)


def positive_root(precision: np.ndarray) -> np.ndarray:
    """The Cholesky factor, after repairing a matrix that is not positive definite."""
    try:
        return np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(precision)
        values = np.maximum(np.abs(values), 1e-9 * max(np.abs(values).max(), 1))
        return np.linalg.cholesky((vectors * values) @ vectors.T)


def node(surface: Surface, u: float, start: np.ndarray, best: float = -np.inf) -> Profile:
    """Damped Newton steps to the conditional mode, the rougher the further it lies below `best`."""
    tail = [u] * surface.spec.law.has_shape
    gaps = slice(len(surface.frame.constant), None)

    def expand(free: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, hessian = surface.curvature(np.concatenate([free, tail]))
        return value if np.isfinite(value + hessian.sum()) else -np.inf, gradient, hessian

    free = start
    value, gradient, hessian = expand(start)
    if value == -np.inf:
        free = surface.frame.start
        value, gradient, hessian = expand(surface.frame.start)
    if value == -np.inf:
        return Profile(np.array(u), np.array(-1e300), free, np.eye(len(free)))
    for _ in range(_MOST_STEPS):
        root = positive_root(-hessian)
        step = np.linalg.solve(root @ root.T, gradient)
        gain = gradient @ step / 2
        if gain < _ENOUGH + surface.slack * max(best - value - gain, 0):
            return Profile(np.array(u), np.array(value + gain), free + step, root)
        step /= max(1, np.abs(step[gaps]).max(initial=0), np.abs(step).max() / (3 + np.abs(free).max()))
        for _ in range(20):
            trial = expand(free + step)
            if trial[0] > value + 0.1 * gradient @ step:
                break
            step /= 3
        else:
            break
        # At a kink the promised gain never shrinks, though the real one does.
        is_stuck = trial[0] - value < _ENOUGH / 100
        free = free + step
        value, gradient, hessian = trial
        if is_stuck:
            break
    return Profile(np.array(u), np.array(value), free, root)


def coarse(surface: Surface) -> list[Profile]:
    """Outwards from the kink, over all of gamma's range, each node starting from the last."""
    kink = coordinates.kink(surface.spec)
    nodes = [node(surface, kink, surface.frame.start)]
    for direction in (1, -1):
        last = before = nodes[0]
        edge = max(direction * kink + 2 * _COARSE_STEP, _REACH)
        while direction * last.u < _FURTHEST:
            best = max(float(each.peak) for each in nodes)
            falling = last.peak < min(before.peak, best - 10)
            hopeless = last.peak < best - _HOPELESS
            if direction * last.u >= edge and (falling or hopeless):
                break
            start = last.mode + (last.mode - before.mode) / 2
            before = last
            last = node(surface, last.u + direction * _COARSE_STEP, start, best)
            nodes.append(last)
    return nodes


def stack(nodes: list[Profile]) -> Profile:
    return Profile(*map(np.array, zip(*sorted(nodes, key=lambda each: each.u), strict=True)))


def _losses(profile: Profile) -> np.ndarray:
    """For each interval, the error of interpolating across it, discounted by how low it lies."""
    width = np.diff(profile.u)

    def bend(values: np.ndarray) -> np.ndarray:
        slopes = np.diff(values, axis=0) / width[:, None]
        return np.diff(slopes, axis=0) / ((width[1:] + width[:-1]) / 2)[:, None]

    def sag(bends: np.ndarray) -> np.ndarray:
        return np.maximum(np.r_[bends[0], bends], np.r_[bends, bends[-1]]) * width**2 / 8

    peak = np.maximum(profile.peak, profile.peak.max() - 1e12)
    in_height = sag(np.abs(bend(peak[:, None])[:, 0]))
    in_mode = sag(np.linalg.norm(np.einsum("ni,nij->nj", bend(profile.mode), profile.root[1:-1]), axis=1))
    # A narrow peak may hide between two low nodes, by a few times the sag at most.
    mass = profile.log_mass
    depth = np.minimum(np.maximum(mass[1:], mass[:-1]) + 3 * in_height - mass.max(), 0)
    return (in_height + in_mode**2 / 2) * np.exp(depth / 2) * (width > 1e-5)


def refine(
    surface: Surface, nodes: list[Profile], corrected: Callable[[Profile], Profile] = lambda grid: grid
) -> Profile:
    """Add to the nodes until the corrected profile can be interpolated where it has mass."""
    while True:
        grid = stack(nodes)
        losses = _losses(corrected(grid))
        worst = [
            at
            for at in np.argsort(-losses)[: min(6, _MOST_NODES - len(nodes))]
            if losses[at] > surface.tolerance
        ]
        if not worst:
            return grid
        for at in worst:
            pair = slice(at, at + 2)
            nodes.append(node(surface, grid.u[pair].mean(), grid.mode[pair].mean(axis=0), grid.peak.max()))


def profile(surface: Surface) -> Profile:
    if not surface.spec.law.has_shape:
        return stack([node(surface, 0.0, surface.frame.start)])
    return refine(surface, coarse(surface))
