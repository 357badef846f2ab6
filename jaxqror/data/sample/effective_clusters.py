"""The effective number of clusters behind each coefficient (Carter, Schnepel and Steigerwald).

A robust standard error is the spread of the clusters' contributions to an estimate. If a few clusters hold
most of the information on a coefficient, that spread is too small, however many other clusters there are.
"""

from collections.abc import Collection, Mapping

import numpy as np
from jaxtyping import Float

from jaxqror.data.columns.values import listing
from jaxqror.data.design.predictors import LOCATION, Predictor

_FEWEST = 5  # fewer get a warning


def counts(X: Float[np.ndarray, "n k"], weights: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """For each column, (sum g)^2 / sum g^2, where g is a cluster's part of its least-squares variance.

    With no clusters, each observation is one, and the weights are frequencies.
    """
    sizes = np.abs(X).max(axis=0)
    X = X / np.where(sizes > 0, sizes, 1)
    inverse = np.linalg.pinv((X.T * weights) @ X, hermitian=True)
    found = np.full(X.shape[1], np.inf)
    for at, direction in enumerate(inverse):
        parts = (X @ direction) ** 2
        squares = (
            weights @ parts**2 if clusters is None else np.sum(np.bincount(clusters, weights * parts) ** 2)
        )
        if squares > 0:
            found[at] = (weights @ parts) ** 2 / squares
    return found


def notes(
    predictors: Mapping[str, Predictor],
    weights: np.ndarray,
    clusters: np.ndarray | None,
    unit: str,
    named: Collection[str],
) -> list[str]:
    """A warning about the coefficients that rest on few clusters, apart from those already `named`."""
    found: dict[str, float] = {}
    for name, predictor in predictors.items():
        # Another predictor's intercept is a parameter of its own, such as sigma, and is not in its matrix.
        matrix = predictor.matrix if name == LOCATION else np.c_[predictor.matrix, np.ones(len(weights))]
        found.update(zip(predictor.columns, counts(matrix, weights, clusters), strict=False))
    few = {name: count for name, count in found.items() if round(count, 1) < _FEWEST and name not in named}
    if not few:
        return []
    return [
        f"A few {unit}s hold most of the information on {listing(list(few), 4)}: the effective number of "
        f"{unit}s is as low as {min(few.values()):.1f}, and should be {_FEWEST} or more. The robust "
        "intervals of such coefficients, and of their effects, can be much too narrow. Merge any level that "
        f"lies in few {unit}s, the reference level included. If one {unit} dominates, compare a fit "
        "without it."
    ]
