"""A block's normal prior, from the mean and the covariance that a user's `Prior` gives it."""

from collections.abc import Sequence

import numpy as np

from jaxqror.errors import InputError
from jaxqror.model.distributions import Fields
from jaxqror.options.prior import Prior


def normal_fields(prior: Prior, name: str, labels: Sequence[str], counted: str) -> Fields:
    """For the block of this name. `counted` is what a message calls its entries."""
    size = len(labels)
    mean, cov = (_in_order(prior, f"{name}_{part}", labels) for part in ("mean", "cov"))
    if mean.shape not in ((), (size,)):
        raise InputError(
            f"The prior's {name}_mean has shape {mean.shape}, but the model has {size} {counted}. "
            f"Give one number, or {size}."
        )
    if cov.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"The prior's {name}_cov has shape {cov.shape}, but the model has {size} {counted}. "
            f"Give one variance, {size} variances, or a {size} by {size} matrix."
        )
    matrix = cov if cov.ndim == 2 else np.diag(np.broadcast_to(cov, size))
    sd = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-8 * np.outer(sd, sd)):
        raise InputError(f"The prior's {name}_cov is not symmetric. Give a covariance matrix, not its root.")
    try:
        root = np.linalg.inv(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        raise InputError(
            f"The prior's {name}_cov is not positive definite. Give variances above 0, and a full rank."
        ) from None
    return {"mean": np.broadcast_to(mean, size).copy(), "precision_root": root}


def _in_order(prior: Prior, option: str, labels: Sequence[str]) -> np.ndarray:
    """An option's values by position. An entry that it does not name keeps the default."""
    given = getattr(prior, option)
    default = getattr(Prior, option)
    if not isinstance(given, dict):
        return np.asarray(given, float)

    def place(label: str) -> int:
        if label not in labels:
            raise InputError(
                f"The prior's {option} names {label!r}, which the model does not have. "
                f"Its names are: {', '.join(map(repr, labels))}."
            )
        return labels.index(label)

    if all(isinstance(value, float) for value in given.values()):
        values = np.full(len(labels), default)
        values[[place(label) for label in given]] = list(given.values())
        return values
    if not all(isinstance(row, dict) and row.keys() == given.keys() for row in given.values()):
        raise InputError(f"The prior's {option} must have the same names on its rows and its columns.")
    matrix = default * np.eye(len(labels))
    at = [place(label) for label in given]
    matrix[np.ix_(at, at)] = [[given[column][row] for column in given] for row in given]
    return matrix
