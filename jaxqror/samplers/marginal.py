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
from jaxqror.samplers import devices

_ENDS_AT_ONCE = 2048


class Marginal:
    def __init__(self, model: Model) -> None:
        self.model, self.frame = model, coordinates.frame(model)
        arranged = blocks.arrange(model)
        self.size = len(self.frame.start) + model._spec.free_shape
        self.batch = blocks.batch_size(arranged) * (1 if devices.on_cpu() else 32)
        points = coordinates.locate(model, self.frame, np.zeros((1, self.size)))
        example = blocks.Batch(points.slopes, points.cuts, points.shape)
        self._likelihoods = devices.Spread(blocks.log_likelihoods, example, arranged, self.batch)
        shape = ordinal.error_shape(model, np.zeros(()))
        self._expansion = devices.local(standard.log_mass_expansion, np.zeros((2, _ENDS_AT_ONCE)), shape)
        self._X = arranged.X[: arranged.used].reshape(-1, model.X.shape[1])
        self._weights = arranged.weights[: arranged.used].ravel()
        self._y = np.repeat(arranged.level[: arranged.used], arranged.X.shape[1])
        self.rows = len(self._y)

    def log_densities(self, thetas: np.ndarray) -> tuple[np.ndarray, Params]:
        """At each row of `thetas`. A point so far out that it overflows has density zero."""
        with np.errstate(all="ignore"):
            points = coordinates.locate(self.model, self.frame, thetas)
            values = ordinal.log_prior(self.model, points.params) + points.log_jacobian
            values += self._likelihoods(blocks.Batch(points.slopes, points.cuts, points.shape))
        return np.where(np.isfinite(values), values, -np.inf), points.params

    def curvature(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, with its gradient and Hessian in everything but gamma."""
        with np.errstate(all="ignore"):
            point = coordinates.locate(self.model, self.frame, theta)
            parts = (self._of_rows(point, start) for start in range(0, self.rows, _ENDS_AT_ONCE))
            value, gradient, hessian = reduce(lambda one, other: tuple(map(np.add, one, other)), parts)
            value += ordinal.log_prior(self.model, point.params) + point.log_jacobian
            return float(value), *coordinates.chain_rule(
                self.model, self.frame, theta, point, gradient, hessian
            )

    def _of_rows(self, point: coordinates.Point, start: int) -> tuple[Any, ...]:
        """The likelihood of some rows and its derivatives in (slopes, cuts), where the ends are linear."""
        X, y, weights = (array[start : start + _ENDS_AT_ONCE] for array in (self._X, self._y, self._weights))
        n, k = X.shape
        edges = np.concatenate([[-np.inf], point.cuts, [np.inf]])
        ends = np.zeros((2, _ENDS_AT_ONCE))
        ends[:, :n] = edges[[y, y + 1]] - X @ point.slopes
        value, first, second = (part[..., :n] for part in self._expansion(ends, point.shape))
        used = weights > 0
        first, second = np.where(used, first, 0), np.where(used, second, 0) * weights
        # The Hessian of log P is P'' / P minus the outer product of the score, P' / P.
        score, bend, rows = np.zeros((n, k + len(edges))), np.zeros((n, len(edges))), np.arange(n)
        score[:, :k] = X * -first.sum(axis=0)[:, None]
        score[rows, k + y], score[rows, k + y + 1] = first
        bend[rows, y], bend[rows, y + 1] = second
        hessian = -(score.T * weights) @ score
        hessian[:k, :k] += (X.T * second.sum(axis=0)) @ X
        hessian[:k, k:] -= X.T @ bend
        hessian[k:, :k] = hessian[:k, k:].T
        hessian[k:, k:] += np.diag(bend.sum(axis=0))
        finite = np.r_[:k, k + 1 : k + len(edges) - 1]
        return weights @ np.where(used, value, 0), (weights @ score)[finite], hessian[np.ix_(finite, finite)]
