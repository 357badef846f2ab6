"""The marginal posterior in working coordinates: its value at many points, and its curvature at one.

Only the work that grows with the rows is compiled. The rest is a few small products, which NumPy
finishes in less time than XLA takes to compile one of them.
"""

from functools import reduce
from typing import Any

import numpy as np

from jaxqror.gal import standard
from jaxqror.model import blocks, coordinates, ordinal
from jaxqror.model.ordinal import Model, Params
from jaxqror.runtime import devices

_MOST_SHARES = 8


class Marginal:
    def __init__(self, model: Model) -> None:
        self.model, self.frame = model, coordinates.frame(model)
        arranged = blocks.arrange(model)
        self.size = len(self.frame.start) + model._spec.free_shape
        self.batch = blocks.batch_size(arranged) * (1 if devices.on_cpu() else 32)
        points = coordinates.locate(model, self.frame, np.zeros((1, self.size)))
        example = blocks.Batch(points.slopes, points.cuts, points.shape)
        self._likelihoods = devices.Spread(blocks.log_likelihoods, example, arranged, self.batch, small=True)
        self._chunk = 512 if arranged.X.shape[1] < 128 else 8192
        shape = ordinal.error_shape(model, np.zeros(()))
        self._expansion = devices.local(
            standard.log_mass_expansion, np.zeros((2, self._chunk)), shape, small=True
        )
        self._X = arranged.X[: arranged.used].reshape(-1, model.X.shape[1])
        self._weights = arranged.weights[: arranged.used].ravel()
        self._y = np.repeat(arranged.level[: arranged.used], arranged.X.shape[1])
        self.rows = len(self._y)
        starts = np.arange(0, self.rows, self._chunk)
        self._shares = np.array_split(starts, min(_MOST_SHARES, -(-len(starts) // 4)))

    def log_densities(self, thetas: np.ndarray) -> tuple[np.ndarray, Params]:
        """At each row of `thetas`. A point so far out that it overflows has density zero."""
        with np.errstate(all="ignore"):
            points = coordinates.locate(self.model, self.frame, thetas)
            values = ordinal.log_prior(self.model, points.params) + points.log_jacobian
            values += self._likelihoods(blocks.Batch(points.slopes, points.cuts, points.shape))
        return np.where(np.isfinite(values), values, -np.inf), points.params

    def curvature(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, with its gradient and Hessian in everything but gamma."""

        def of_some(starts: np.ndarray) -> tuple[Any, ...]:
            with np.errstate(all="ignore"):
                return reduce(_add, (self._of_rows(point, start) for start in starts))

        with np.errstate(all="ignore"):
            point = coordinates.locate(self.model, self.frame, theta)
            value, gradient, hessian = reduce(_add, devices.in_parallel(of_some, self._shares))
            value += ordinal.log_prior(self.model, point.params) + point.log_jacobian
            return float(value), *coordinates.chain_rule(
                self.model, self.frame, theta, point, gradient, hessian
            )

    def _of_rows(self, point: coordinates.Point, start: int) -> tuple[Any, ...]:
        """The likelihood of some rows and its derivatives in (slopes, cuts), where the ends are linear."""
        X, y, weights = (array[start : start + self._chunk] for array in (self._X, self._y, self._weights))
        (n, k), count = X.shape, len(point.cuts) + 2
        edges, at = np.concatenate([[-np.inf], point.cuts, [np.inf]]), np.stack([y, y + 1])
        ends = np.zeros((2, self._chunk))
        ends[:, :n] = edges[at] - X @ point.slopes
        value, first, second = (
            np.where(weights > 0, part[..., :n], 0) for part in self._expansion(ends, point.shape)
        )
        # The Hessian of log P in the two ends is P'' / P minus the outer product of P' / P.
        own, shared, first = (
            weights * (second - first * first),
            -weights * first[0] * first[1],
            weights * first,
        )
        mixed = np.zeros((n, count))
        mixed[np.arange(n), at] = own + shared
        beside = np.diag(np.bincount(y, shared, count - 1)[1:-1], 1)
        hessian = np.empty((k + count - 2, k + count - 2))
        hessian[:k, :k] = X.T @ (X * (own[0] + own[1] + 2 * shared)[:, None])
        hessian[:k, k:] = -(X.T @ mixed)[:, 1:-1]
        hessian[k:, :k] = hessian[:k, k:].T
        hessian[k:, k:] = np.diag(np.bincount(at.ravel(), own.ravel(), count)[1:-1]) + beside + beside.T
        by_cuts = np.bincount(at.ravel(), first.ravel(), count)[1:-1]
        return weights @ value, np.concatenate([-(first[0] + first[1]) @ X, by_cuts]), hessian


def _add(one: tuple[Any, ...], other: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(np.add, one, other))
