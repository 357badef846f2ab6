"""Many rows as a few: the means of cells of rows with much the same location and scale."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxqror.model.likelihood import Regression
from jaxqror.model.rows import Rows


def _halved(points: Float[np.ndarray, "axes n"], weights: np.ndarray, times: int) -> Int[np.ndarray, " n"]:
    """Each point's cell, when every cell has been cut at its mean, across its widest axis, so many times."""
    codes, each = np.zeros(len(weights), int), np.arange(len(weights))
    for _ in range(times):
        sizes = np.maximum(np.bincount(codes, weights), 1e-300)
        offsets = points - np.stack([np.bincount(codes, weights * axis) / sizes for axis in points])[:, codes]
        widest = np.argmax([np.bincount(codes, weights * axis**2) for axis in offsets], axis=0)
        codes = 2 * codes + (offsets[widest[codes], each] > 0)
    return codes


class Cells:
    """`rows` has a row for each cell, with the weight of all its members. They have no known group."""

    def __init__(self, at: Regression, rows: Rows, halvings: int) -> None:
        from scipy import sparse

        unit = np.median(scale := at.scale(rows) + np.zeros(len(rows))) * at.law.sd()
        codes = _halved(np.stack([at.location(rows) / unit, np.log(scale)]), rows.weights, halvings)
        _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
        weights = np.bincount(codes, rows.weights)
        shares = rows.weights / np.maximum(weights, 1e-300)[codes]
        self._shares = sparse.csc_array((shares, codes, np.arange(len(rows) + 1)))
        self.rows = replace(rows.take(first, weights), X=self.means(rows.X), W=self.means(rows.W))

    def means(self, matrix: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, "cells columns"]:
        return self._shares @ matrix
