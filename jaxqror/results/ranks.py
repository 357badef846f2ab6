"""The extreme values of each row of a matrix, without putting the rest in order."""

import numpy as np


def smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Each row's `count` smallest values, rising."""
    height, width = values.shape
    size = width // (2 * count)
    if size < 2:
        return np.sort(np.partition(values, count - 1, axis=1)[:, :count], axis=1)
    # At least `count` values are no larger than the count-th smallest of the minima of groups, and few more.
    minima = values[:, : width - width % size].reshape(height, size, -1).min(axis=1)
    chosen = values <= np.partition(minima, count - 1, axis=1)[:, count - 1, None]
    found = np.count_nonzero(chosen, axis=1)
    candidates = np.full((height, max(found.max(), count)), np.nan)
    candidates[np.arange(candidates.shape[1]) < found[:, None]] = values.ravel()[np.flatnonzero(chosen)]
    return np.sort(candidates, axis=1)[:, :count]


def interval(values: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's quantiles at `tail` and 1 - `tail`, as `np.quantile` gives them."""
    below, share = divmod(tail * (values.shape[1] - 1), 1)
    lower, upper = (smallest(side, int(below) + 2)[:, -2:] for side in (values, -values))
    return lower[:, 0] + share * (lower[:, 1] - lower[:, 0]), share * (upper[:, 0] - upper[:, 1]) - upper[
        :, 0
    ]
