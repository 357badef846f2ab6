"""The profile of very many rows: its shape from a sample of them, corrected by all of them at a few gammas.

What the sample gets wrong changes far more slowly with gamma than the profile does, so lines through three
such anchors are enough for a whole peak.
"""

from functools import partial

import numpy as np

from jaxqror.model import coordinates
from jaxqror.model.evaluation.independent import IndependentRows
from jaxqror.samplers.imh import profile
from jaxqror.samplers.imh.marginal import Marginal
from jaxqror.samplers.imh.profile import Profile, Surface

SAMPLE = 16_384
_MOST_ANCHORS = 16
# In the sample's own log-likelihood, a peak that is this far below the best is not the best of all the rows.
_IMPLAUSIBLE = 100.0
# A peak ends this far down. Its ends and its top each need an anchor within so much of its width.
_FOOT = 4.0
_NEAR = 0.35
_EXTRAPOLATION = 8.0  # the most, in the distance between the last two anchors


def _weights(u: np.ndarray, known: np.ndarray, reach: float) -> np.ndarray:
    """Of the values at `known`, for linear interpolation; and for extrapolation by so many last gaps."""
    if len(known) == 1:
        return np.ones((len(u), 1))
    at = np.clip(np.searchsorted(known, u) - 1, 0, len(known) - 2)
    along = np.clip((u - known[at]) / np.diff(known)[at], -reach, 1 + reach)[:, None]
    return np.eye(len(known))[at] * (1 - along) + np.eye(len(known))[at + 1] * along


def _corrected(rough: Profile, anchors: list[Profile]) -> Profile:
    """Each anchor's `peak` and `mode` are what the sample's lack there."""
    if not anchors:
        return rough
    known = profile.stack(anchors)
    lines = _weights(rough.u, known.u, _EXTRAPOLATION)
    root = np.tensordot(_weights(rough.u, known.u, 0), known.root, 1)
    return Profile(rough.u, rough.peak + lines @ known.peak, rough.mode + lines @ known.mode, root)


def _wanted(grid: Profile, anchors: list[Profile], depth: float, kink: float) -> int | None:
    """A node at the top or a foot of a plausible peak, with no anchor near it."""
    height = grid.peak
    last = len(grid.u) - 1
    padded = np.r_[-np.inf, height, -np.inf]
    tops = np.flatnonzero((height >= padded[:-2]) & (height >= padded[2:]) & (height > height.max() - depth))
    for top in tops[np.argsort(-height[tops])]:
        low = np.flatnonzero(height < height[top] - _FOOT)
        feet = low[low < top].max(initial=0), low[low > top].min(initial=last)
        # A lesser peak with no valley on one side is part of a greater one's slope.
        if height[feet[0] : feet[1] + 1].max() > height[top]:
            continue
        near = _NEAR * (grid.u[feet[1]] - grid.u[feet[0]])
        for at in (*feet, top):
            if not any(abs(anchor.u - grid.u[at]) <= near for anchor in anchors):
                return int(at)
        # What the sample gets wrong has a kink there too, so no line may cross it.
        known = [anchor.u for anchor in anchors]
        if grid.u[feet[0]] - 3 * near < kink < grid.u[feet[1]] + 3 * near and kink not in known:
            return int(np.argmin(np.abs(grid.u - kink)))
    return None


def approximate(marginal: Marginal, likelihood: IndependentRows) -> Profile:
    spec = marginal.spec
    frame = marginal.frame
    sample = likelihood.rows.sample(SAMPLE)
    whole = Surface(spec, frame, marginal.curvature)
    # Its nodes are cheap, and any of them may turn out to be the best.
    curvature = partial(marginal.curvature, expand=partial(likelihood.expansion, instead=sample))
    rough = Surface(spec, frame, curvature, slack=0, tolerance=0.01)
    if not spec.law.has_shape:
        return profile.stack([profile.node(whole, 0.0, profile.profile(rough).mode[0])])
    nodes = profile.coarse(rough)
    anchors: list[Profile] = []
    while True:
        grid = profile.refine(rough, nodes, partial(_corrected, anchors=anchors))
        corrected = _corrected(grid, anchors)
        at = _wanted(corrected, anchors, _IMPLAUSIBLE * sample.weights[0], coordinates.kink(spec))
        if at is None or len(anchors) == _MOST_ANCHORS:
            return corrected
        found = profile.node(whole, grid.u[at], corrected.mode[at])
        anchors.append(found._replace(peak=found.peak - grid.peak[at], mode=found.mode - grid.mode[at]))
