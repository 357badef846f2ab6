"""The same data with its rows rearranged: collapsed, expanded, or padded to a size that is compiled."""

from dataclasses import replace

import numpy as np

from jaxqror.model.ordinal import Model

_ROWS_AT_ONCE = 16384


def distinct(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each set of identical rows, by category; and each row's set."""
    multipliers = np.random.default_rng(0).integers(2**63, size=X.shape[1], dtype=np.uint64) | np.uint64(1)
    digest = np.empty(len(X), np.uint64)
    for start in range(0, len(X), _ROWS_AT_ONCE):
        bits = (X[start : start + _ROWS_AT_ONCE] + 0.0).view(np.uint64)
        digest[start : start + _ROWS_AT_ONCE] = (bits ^ (bits >> np.uint64(32))) @ multipliers
    order = np.lexsort((digest, y))
    repeats = np.r_[False, (np.diff(digest[order]) == 0) & (np.diff(y[order]) == 0)]
    # The digest only brings candidates together; the rows themselves decide.
    candidates = np.flatnonzero(repeats)
    for start in range(0, len(candidates), _ROWS_AT_ONCE):
        at = candidates[start : start + _ROWS_AT_ONCE]
        repeats[at] = (X[order[at]] == X[order[at - 1]]).all(axis=1)
    group = np.empty(len(X), np.int64)
    group[order] = np.cumsum(~repeats) - 1
    return order[~repeats], group


def take(model: Model, rows: np.ndarray | slice, weights: np.ndarray) -> Model:
    return replace(model, X=model.X[rows], y=model.y[rows], weights=weights)


def collapse(model: Model) -> Model:
    """Identical rows as one, with their weights added."""
    first, group = distinct(model.X, model.y)
    return take(model, first, np.bincount(group, model.weights))


def expand(model: Model) -> Model:
    """A row for each unit of weight, since each unit has its own latent variables."""
    rows = np.repeat(np.arange(len(model.y)), model.weights.astype(np.int64))
    return take(model, rows, np.ones(len(rows)))


def padded_size(rows: int, per_doubling: int = 4) -> int:
    """The next of a few sizes, so that a new sample size usually finds its code compiled."""
    step = max(32, 2 ** (max(rows - 1, 1).bit_length() - 1) // per_doubling)
    return -(-rows // step) * step


def pad(model: Model, size: int | None = None) -> Model:
    """Fill up with weightless copies of the first row."""
    rows = len(model.y)
    extra = (size or padded_size(rows)) - rows
    return take(model, np.r_[:rows, np.zeros(extra, int)], np.r_[model.weights, np.zeros(extra)])
