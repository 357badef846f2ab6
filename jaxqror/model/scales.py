"""The scales that a data set implies, in NumPy, for the default prior and the samplers' coordinates."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxqror.gal.special import inverse_mills
from jaxqror.model.rows import Rows

_ROWS_AT_ONCE = 8192
_FEWEST_DEGREES = 5  # of freedom, for a spread within groups
_FAR_OUT = 50.0  # an outlier is this many sds from its column's other values


class Moments(NamedTuple):
    root: np.ndarray  # upper triangular, with root' root the weighted mean of x x'
    constant: np.ndarray  # the coefficients whose linear predictor is closest to 1 on every row


class FarValue(NamedTuple):
    column: int
    value: float
    distance: float  # in standard deviations of the column's other values


class Guide(NamedTuple):
    """The normal latent variable that would give the observed outcome with no covariates.

    The default prior and the samplers' coordinates take their scales from it.
    """

    rows: Rows
    quantile: float
    scores: np.ndarray  # its cut-points, in its own sds
    spread: float  # its sd, in the model's unit
    flat: float  # its value at the quantile
    noise: float  # the error's sd: `spread`, or what least squares leaves of that if z has a unit
    error_sd: float  # of the standardised error, at gamma = 0
    within: float = 1.0  # the part of `noise` that is left within any groups


def mean_and_sd(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))


def unexplained(X: np.ndarray, values: np.ndarray, weights: np.ndarray) -> float:
    """The sd of the residuals of least squares, over that of the values; 1 with too few rows to tell."""
    count = weights.sum()
    k = X.shape[1]
    if count < 1.5 * k + 1:
        return 1.0
    mean, sd = mean_and_sd(values, weights)
    if sd == 0:
        return 1.0
    has_intercept = (np.ptp(X, axis=0) == 0).any()
    root = joint_root(X, (values - mean * has_intercept) / sd, weights)
    return float(min(abs(root[k, k]) * np.sqrt(count / (count - k)), 1))


def within_groups(rows: Rows, values: np.ndarray) -> float:
    """The share of the residual sd that is left within groups; 1 with too few rows to tell."""
    if not rows.groups:
        return 1.0
    weights = rows.weights
    pooled = np.column_stack([rows.X, values])
    degrees = left = weights.sum() - rows.X.shape[1]
    within = pooled
    for codes in rows.groups:
        within, used = _less_groups(within, rows.loadings, codes, weights)
        left -= used
    if left < _FEWEST_DEGREES:
        return 1.0
    share = (
        _residual_sd(within, weights) / max(_residual_sd(pooled, weights), 1e-300) * np.sqrt(degrees / left)
    )
    return float(min(share, 1)) if share > 1e-9 else 1.0


def _less_groups(
    columns: np.ndarray, loadings: np.ndarray, codes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, int]:
    """The residuals of a regression on the loadings in each group, and the degrees of freedom used."""
    used = 0
    left = np.column_stack([loadings, columns])
    for loading in loadings.T:
        direction, left = left[:, 0], left[:, 1:]
        squares = np.bincount(codes, weights * direction**2)
        is_new = squares > 1e-12 * np.bincount(codes, weights * loading**2)
        products = np.column_stack([np.bincount(codes, weights * direction * column) for column in left.T])
        left = left - direction[:, None] * (products / np.where(is_new, squares, np.inf)[:, None])[codes]
        used += int(is_new.sum())
    return left, used


def _residual_sd(columns: np.ndarray, weights: np.ndarray) -> float:
    """Of the last column on the others, which may be collinear."""
    root = joint_root(columns[:, :-1], columns[:, -1], weights)
    slopes = np.linalg.lstsq(root[:, :-1], root[:, -1])[0]
    return float(np.linalg.norm(root[:, -1] - root[:, :-1] @ slopes))


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The upper triangular R with R'R = matrix' matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def joint_root(X: np.ndarray, last: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The triangular root of the weighted mean cross-product of the columns of X and `last`.

    It is found by QR, because forming the cross-product would lose a column such as the year squared.
    """
    root = np.zeros((X.shape[1] + 1,) * 2)
    share = np.sqrt(weights / weights.sum())[:, None]
    for start in range(0, len(X), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        root = triangle(np.vstack([root, np.column_stack([X[rows], last[rows]]) * share[rows]]))
    return root


def moments(X: np.ndarray, weights: np.ndarray) -> Moments:
    k = X.shape[1]
    root = joint_root(X, np.ones(len(X)), weights)
    square = root[:k, :k]
    if np.any(np.abs(np.diag(square)) <= 1e-14 * np.linalg.norm(square, axis=0)):
        return Moments(square, np.zeros(k))
    return Moments(square, np.linalg.solve(square, root[:k, k]))


def tempered_moments(X: np.ndarray, weights: np.ndarray) -> Moments:
    """`moments` with outliers downweighted, so that one cannot shrink a coefficient's prior to zero."""
    for far in far_values(X, weights):
        weights = np.where(X[:, far.column] == far.value, weights * (3 / far.distance) ** 2, weights)
    return moments(X, weights)


def far_values(X: np.ndarray, weights: np.ndarray) -> list[FarValue]:
    """Each column's extreme value, if it is rare and far from all the others."""
    found = []
    total = weights.sum()
    for index, strided in enumerate(X.T):
        column = np.ascontiguousarray(strided)
        centre = weights @ column / total
        low = column.min()
        high = column.max()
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
