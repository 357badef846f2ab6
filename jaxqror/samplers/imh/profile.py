"""Laplace approximations of the posterior given gamma, on a grid that is fine where the mass is.

gamma is the one hard direction: it can have several modes, and the likelihood has a kink at zero.
Given gamma, the likelihood is log-concave in (beta / sigma, cut-points / sigma).

The grid is in u, the logit of gamma's position in its range. A node is one value of u, with the mode and
the precision of the other parameters there. The profile is the set of all nodes. Newton's method finds some
of them. The others are interpolated by parabolas, which needs no pass over the rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxqror.model import coordinates
from jaxqror.model.coordinates import Frame
from jaxqror.model.spec import Spec

_COARSE_STEP = 0.8  # the first grid's spacing in u
_REACH = 4.0  # that grid always reaches this |u|, which leaves out 2% of gamma's range at each end
_FURTHEST = 14.0  # and it stops once it has passed this |u|
_HOPELESS = 1000.0  # beyond `_REACH`, it stops at a log density this far below the best
_MOST_NODES = 120  # that are found by Newton's method
_MOST_STEPS = 60  # Newton steps for one node
_SMALL_GAIN = 0.1  # a Newton step that predicts a smaller gain in log density is the last, and is not checked


class Surface(NamedTuple):
    """A log density of theta: its value, and its gradient and Hessian in everything but gamma."""

    spec: Spec
    frame: Frame
    curvature: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]
    # A node's log density may fall short of its maximum by this share of its distance below the best node.
    slack: float = 0.1
    # The loss of log density, at the peak, that interpolating between nodes may cause.
    tolerance: float = 0.04
    # Interpolated nodes may cut an interval into at most this many pieces.
    pieces: int = 4


class Profile(NamedTuple):
    """Arrays over the nodes, in increasing order of u. A law with no shape has a single node."""

    u: np.ndarray
    peak: np.ndarray  # the log density at the conditional mode
    mode: np.ndarray
    root: np.ndarray  # lower triangular, with root root' the precision

    @property
    def log_mass(self) -> np.ndarray:
        """The Laplace approximation to the log marginal density of u, up to a constant."""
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
    """The Laplace approximation at one u, by damped Newton steps from `start`.

    `best` is the highest log density so far. A node far below it matters little, and is found less precisely.
    """
    fixed = [u] if surface.spec.law.has_shape else []
    after_coefficients = slice(len(surface.frame.constant), None)

    def expand(free: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, hessian = surface.curvature(np.concatenate([free, fixed]))
        if not np.isfinite(value + hessian.sum()):
            value = -np.inf
        return value, gradient, hessian

    free = start
    value, gradient, hessian = expand(start)
    if value == -np.inf:
        free = surface.frame.start
        value, gradient, hessian = expand(surface.frame.start)
    if value == -np.inf:
        # The node gets no mass. Its height is finite so that differences between nodes are not NaN.
        return Profile(np.array(u), np.array(-1e300), free, np.eye(len(free)))
    for _ in range(_MOST_STEPS):
        root = positive_root(-hessian)
        step = np.linalg.solve(root @ root.T, gradient)
        gain = gradient @ step / 2
        if gain < _SMALL_GAIN + surface.slack * max(best - value - gain, 0):
            return Profile(np.array(u), np.array(value + gain), free + step, root)
        # The coordinates after the coefficients, such as the log gaps, move by at most 1. No coordinate
        # moves by much more than the size of the point.
        relative_length = np.abs(step).max() / (3 + np.abs(free).max())
        step /= max(1, np.abs(step[after_coefficients]).max(initial=0), relative_length)
        # A backtracking line search, with Armijo's condition.
        for _ in range(20):
            trial = expand(free + step)
            if trial[0] > value + 0.1 * gradient @ step:
                break
            step /= 3
        else:
            break
        # At a kink the promised gain never shrinks, though the real one does.
        is_stuck = trial[0] - value < _SMALL_GAIN / 100
        free = free + step
        value, gradient, hessian = trial
        if is_stuck:
            break
    return Profile(np.array(u), np.array(value), free, root)


def coarse(surface: Surface) -> list[Profile]:
    """Evenly spaced nodes, outwards from gamma = 0. Each search starts from the modes before it."""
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
    """Join single nodes into one profile, in increasing order of u."""
    return Profile(*map(np.array, zip(*sorted(nodes, key=lambda each: each.u), strict=True)))


class _Sags(NamedTuple):
    """A sag is how far a parabola lies below the straight line between two nodes, halfway between them.

    Each interval has two parabolas, along the first axis. Both pass through its own two nodes. The first also
    passes through the node before the interval, and the second through the node after it.
    """

    peak: Float[np.ndarray, "2 intervals 1"]
    mode: Float[np.ndarray, "2 intervals d"]

    @classmethod
    def of(cls, profile: Profile) -> "_Sags":
        width = np.diff(profile.u)[:, None]

        def sags(values: np.ndarray) -> np.ndarray:
            slopes = np.diff(values, axis=0) / width
            second = np.diff(slopes, axis=0) / ((width[1:] + width[:-1]) / 2)
            return np.array([np.r_[second[:1], second], np.r_[second, second[-1:]]]) * width**2 / 8

        peak = np.maximum(profile.peak, profile.peak.max() - 1e12)
        return cls(sags(peak[:, None]), sags(profile.mode))


def _losses(profile: Profile, pieces: int) -> np.ndarray:
    """For each interval, the log density lost by interpolation, discounted where mass is low."""

    def error(sags: np.ndarray) -> np.ndarray:
        """The larger of two errors: that of the straight pieces, and half the gap between the parabolas."""
        of_pieces = np.linalg.norm(sags, axis=-1).max(axis=0) / pieces**2
        return np.maximum(of_pieces, np.linalg.norm(sags[0] - sags[1], axis=-1) / 2)

    sags = _Sags.of(profile)
    # The error in the mode is measured in posterior standard deviations.
    roots = np.array([profile.root[:-1], profile.root[1:]])
    in_mode = error(np.einsum("sni,snij->snj", sags.mode, roots))
    # A narrow peak may hide between two low nodes, but it exceeds them by a few times the sag at most.
    mass = profile.log_mass
    highest = np.maximum(mass[1:], mass[:-1]) + 3 * np.abs(sags.peak).max(axis=(0, 2))
    depth = np.minimum(highest - mass.max(), 0)
    return (error(sags.peak) + in_mode**2 / 2) * np.exp(depth / 2) * (np.diff(profile.u) > 1e-5)


def refine(
    surface: Surface, nodes: list[Profile], corrected: Callable[[Profile], Profile] = lambda grid: grid
) -> Profile:
    """Halve the worst intervals until the corrected profile can be interpolated where it has mass.

    The new nodes are appended to `nodes`. The profile that is returned is not corrected.
    """
    while True:
        grid = stack(nodes)
        losses = _losses(corrected(grid), surface.pieces)
        most_new = min(6, _MOST_NODES - len(nodes))
        worst = [at for at in np.argsort(-losses)[:most_new] if losses[at] > surface.tolerance]
        if not worst:
            return grid
        for at in worst:
            pair = slice(at, at + 2)
            nodes.append(node(surface, grid.u[pair].mean(), grid.mode[pair].mean(axis=0), grid.peak.max()))


def _interpolated(surface: Surface, grid: Profile) -> list[Profile]:
    """Further nodes, in each interval where a straight line loses too much and the parabolas do not."""
    sags = _Sags.of(grid)
    wanted = np.ceil(np.sqrt(_losses(grid, 1) / surface.tolerance))
    is_smooth = _losses(grid, surface.pieces) <= surface.tolerance
    nodes = []
    for at in np.flatnonzero(is_smooth & (wanted > 1)):
        pieces = min(wanted[at], surface.pieces)
        for along in np.arange(1, pieces) / pieces:
            chord = Profile(*((1 - along) * part[at] + along * part[at + 1] for part in grid))
            peak, mode = (4 * along * (1 - along) * sag[:, at].mean(axis=0) for sag in sags)
            nodes.append(chord._replace(peak=chord.peak - peak[0], mode=chord.mode - mode))
    return nodes


def profile(surface: Surface) -> Profile:
    if not surface.spec.law.has_shape:
        return stack([node(surface, 0.0, surface.frame.start)])
    nodes = coarse(surface)
    grid = refine(surface, nodes)
    return stack(nodes + _interpolated(surface, grid))
