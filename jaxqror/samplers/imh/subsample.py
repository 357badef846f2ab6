"""The profile of a very large data set, found from a subsample and corrected with the full data.

An anchor is a value of gamma at which the full data are used, to measure the subsample's error. That error
changes far more slowly with gamma than the profile does, so it is interpolated linearly, and three anchors
are enough for a whole peak.
"""

from functools import partial

import numpy as np

from jaxqror.model import coordinates
from jaxqror.model.evaluation import interpolation
from jaxqror.model.evaluation.independent import IndependentRows
from jaxqror.samplers.imh import profile
from jaxqror.samplers.imh.marginal import Marginal
from jaxqror.samplers.imh.profile import Profile, Surface

SAMPLE = 16_384  # rows in the subsample
_MOST_ANCHORS = 16
# A peak this far below the best, in the subsample's unweighted log-likelihood, gets no anchor.
_IMPLAUSIBLE = 100.0
_FOOT = 4.0  # a peak's two feet are where the log density has fallen this far below its top
_NEAR = 0.35  # the top and each foot need an anchor within this share of the peak's width
_EXTRAPOLATION = 8.0  # the error is extrapolated up to this many times the gap between the last two anchors


def _corrected(rough: Profile, anchors: list[Profile]) -> Profile:
    """Add the interpolated error. An anchor's `peak` and `mode` are the full data's less the subsample's."""
    if not anchors:
        return rough
    known = profile.stack(anchors)
    lines = interpolation.weights(rough.u, known.u, _EXTRAPOLATION)
    root = np.tensordot(interpolation.weights(rough.u, known.u, 0), known.root, 1)
    return Profile(rough.u, rough.peak + lines @ known.peak, rough.mode + lines @ known.mode, root)


def _next_anchor(grid: Profile, anchors: list[Profile], depth: float, kink: float) -> int | None:
    """The index of a node that still needs an anchor, on a peak within `depth` of the best; or None."""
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
        # The subsample's error also has a kink at gamma = 0, so it must not be interpolated across it.
        known = [anchor.u for anchor in anchors]
        if grid.u[feet[0]] - 3 * near < kink < grid.u[feet[1]] + 3 * near and kink not in known:
            return int(np.argmin(np.abs(grid.u - kink)))
    return None


def approximate(marginal: Marginal, likelihood: IndependentRows) -> Profile:
    spec = marginal.spec
    frame = marginal.frame
    sample = likelihood.rows.sample(SAMPLE)
    whole = Surface(spec, frame, marginal.curvature)
    curvature = partial(marginal.curvature, expand=partial(likelihood.expansion, instead=sample))
    # The subsample's nodes are found precisely: they are cheap, and any may be the best once corrected.
    rough = Surface(spec, frame, curvature, slack=0, tolerance=0.01, pieces=1)
    if not spec.law.has_shape:
        return profile.stack([profile.node(whole, 0.0, profile.profile(rough).mode[0])])
    nodes = profile.coarse(rough)
    anchors: list[Profile] = []
    while True:
        grid = profile.refine(rough, nodes, partial(_corrected, anchors=anchors))
        corrected = _corrected(grid, anchors)
        at = _next_anchor(corrected, anchors, _IMPLAUSIBLE * sample.weights[0], coordinates.kink(spec))
        if at is None or len(anchors) == _MOST_ANCHORS:
            return corrected
        found = profile.node(whole, grid.u[at], corrected.mode[at])
        anchors.append(found._replace(peak=found.peak - grid.peak[at], mode=found.mode - grid.mode[at]))
