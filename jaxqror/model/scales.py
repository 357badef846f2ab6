"""The scales that a data set implies, in NumPy, for the default prior and the samplers' coordinates."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxqror.gal.special import inverse_mills
from jaxqror.model.laws.law import Law
from jaxqror.model.rows import Rows

_ROWS_AT_ONCE = 8192
_FAR_OUT = 50.0


class Moments(NamedTuple):
    root: np.ndarray  # upper triangular, with root' root the weighted mean of x x'
    constant: np.ndarray  # the coefficients whose linear predictor is closest to 1 on every row


class FarValue(NamedTuple):
    column: int
    value: float
    distance: float  # in standard deviations of the column's other values


class Guide(NamedTuple):
    """The normal latent variable that would give the observed shares, which the default prior follows."""

    rows: Rows
    quantile: float
    scores: np.ndarray  # its cut-points, in its own sds
    spread: float  # its sd, in the model's unit
    error_sd: float  # of the standard error, at gamma = 0


def guide(rows: Rows, n_levels: int, law: type[Law], quantile: float, cutpoint: float | None) -> Guide:
    scores = normal_scores(rows.y, rows.weights, n_levels)
    error_sd = float(law.at(np.array(quantile), np.zeros(())).sd())
    spread = error_sd if cutpoint is None else cutpoint / (scores[1] - scores[0])
    return Guide(rows, quantile, scores, spread, error_sd)


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The upper triangular R with R'R = matrix' matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def moments(X: np.ndarray, weights: np.ndarray) -> Moments:
    """By QR, since a cross-product would lose a column such as the calendar year squared."""
    k = X.shape[1]
    root, share = np.zeros((k + 1, k + 1)), np.sqrt(weights / weights.sum())[:, None]
    for start in range(0, len(X), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        root = triangle(np.vstack([root, np.hstack([X[rows] * share[rows], share[rows]])]))
    square = root[:k, :k]
    if np.any(np.abs(np.diag(square)) <= 1e-14 * np.linalg.norm(square, axis=0)):
        return Moments(square, np.zeros(k))
    return Moments(square, np.linalg.solve(square, root[:k, k]))


def tempered_moments(X: np.ndarray, weights: np.ndarray) -> Moments:
    """For a prior. One wild value would inflate its column's variance, and so pin its coefficient at zero."""
    for far in far_values(X, weights):
        weights = np.where(X[:, far.column] == far.value, weights * (3 / far.distance) ** 2, weights)
    return moments(X, weights)


def far_values(X: np.ndarray, weights: np.ndarray) -> list[FarValue]:
    """Each column's extreme value, if it is rare and far from all the others."""
    found, total = [], weights.sum()
    for index, strided in enumerate(X.T):
        column = np.ascontiguousarray(strided)
        centre, low, high = weights @ column / total, column.min(), column.max()
        extreme = high if high - centre > centre - low else low
        others = np.where(column == extreme, 0, weights)
        count = others.sum()
        if count < 0.95 * total:
            continue
        centre = others @ column / count
        spread = np.sqrt(others @ (column - centre) ** 2 / count)
        if abs(extreme - centre) > _FAR_OUT * spread:
            # A rare dummy, or its product with a number, is not an outlier.
            commonest = np.bincount(np.unique(column, return_inverse=True)[1], others).max()
            if count - commonest >= 10:
                found.append(FarValue(index, float(extreme), float(abs(extreme - centre) / spread)))
    return found


def normal_scores(y: np.ndarray, weights: np.ndarray, n_levels: int) -> np.ndarray:
    """The cut-points at which a standard normal gives the observed category shares."""
    counts = np.bincount(y, weights, n_levels) + 0.5
    return np.array([NormalDist().inv_cdf(share) for share in np.cumsum(counts)[:-1] / counts.sum()])


def gamma_bounds(quantile: float) -> tuple[float, float]:
    lower, upper = inverse_mills(np.array([1 - quantile, quantile]))
    return -float(lower), float(upper)
