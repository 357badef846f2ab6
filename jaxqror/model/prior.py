"""The user's `Prior`, and what it says of each block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model import lasso
from jaxqror.model.blocks import Block, Columns
from jaxqror.model.distributions import Distribution, Fields, Normal
from jaxqror.model.lasso import Lasso, RootOfGamma
from jaxqror.model.rows import Rows

Values: TypeAlias = ArrayLike | Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Prior:
    """Independent priors on the blocks of parameters. What is left out is the paper's.

    Parameters
    ----------
    beta_mean : float, (k,) array_like or mapping
    beta_cov : float, (k,) or (k, k) array_like or mapping
        beta is normal. A number or a vector gives variances; the order is the design's columns.
        A dict, Series or DataFrame is matched by name, and may name only some of them.
    sigma_shape, sigma_scale : float
        sigma is inverse gamma: the paper's n0 / 2 and d0 / 2.
    gamma_a, gamma_b : float
        gamma is Beta(a, b), stretched over (L, U).
    delta_mean, delta_cov
        delta is normal, given as for beta.
    scale_mean, scale_cov
        So are the coefficients of a scale equation. Their names are those of the summary, as `scale[male]`.
    group_sd_scale : float
        The sd of the groups' intercepts is the size of a normal with this sd.
    lasso : (shape, rate), optional
        Make each slope of a standardised column Laplace with rate eta, where eta^2 is Gamma(shape, rate).
        Only the intercept then keeps the normal prior.
    """

    beta_mean: Values = 0.0
    beta_cov: Values = 10.0
    sigma_shape: float = 2.5
    sigma_scale: float = 4.0
    gamma_a: float = 4.0
    gamma_b: float = 4.0
    delta_mean: Values = 0.0
    delta_cov: Values = 1.0
    scale_mean: Values = 0.0
    scale_cov: Values = 1.0
    group_sd_scale: float = 10**0.5
    lasso: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            check = _numbers if field.name.endswith(("_mean", "_cov")) else checks.positive
            check = _lasso if field.name == "lasso" else check
            object.__setattr__(
                self, field.name, check(f"The prior's {field.name}", getattr(self, field.name))
            )


def _lasso(what: str, given: object) -> object:
    if given is None:
        return None
    if len(pair := list(given) if checks.is_several(given) else []) != 2:
        raise InputError(f"{what} is {given!r}. Give the shape and the rate of eta^2, such as (0.1, 0.1).")
    return tuple(checks.positive(what, number) for number in pair)


def _numbers(what: str, given: object) -> object:
    """A float or an array; or, if it has labels, a dict of floats or of such dicts."""
    labels = list(given.keys()) if hasattr(given, "keys") else []
    # A Series or a DataFrame with the default index has no labels of its own.
    if isinstance(given, Mapping) or labels != list(range(len(labels))):
        if len(set(map(str, labels))) < len(labels):
            raise InputError(f"{what} repeats a name. Give each once.")
        return {str(label): _numbers(what, given[label]) for label in labels}  # type: ignore[index]
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{what} must hold finite numbers only: the prior must be proper.")
    return array if array.ndim else float(array)


def fields_of(prior: Prior, block: Block, columns: Columns, rows: Rows) -> Fields:
    if block.family is Normal:
        return _normal(prior, block, columns)
    if block.family is Lasso:
        normal = Normal(**_normal(prior, block, columns))
        return lasso.fields(rows, normal.mean, np.sqrt(np.diag(normal.covariance())), centred=False)
    if block.family is RootOfGamma:
        return dict(zip(block.family.fields, map(np.array, prior.lasso or ()), strict=True))
    return {name: np.array(getattr(prior, f"{block.name}_{name}")) for name in block.family.fields}


def _normal(prior: Prior, block: Block, columns: Columns) -> Fields:
    name = block.name
    size = block.size
    labels = block.labels(columns)
    mean, cov = (_in_order(prior, f"{name}_{part}", labels) for part in ("mean", "cov"))
    if mean.shape not in ((), (size,)):
        raise InputError(
            f"The prior's {name}_mean has shape {mean.shape}, but the model has {size} {block.counted}. "
            f"Give one number, or {size}."
        )
    if cov.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"The prior's {name}_cov has shape {cov.shape}, but the model has {size} {block.counted}. "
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


def options_of(name: str, prior: Distribution) -> dict[str, np.ndarray]:
    """The inverse of `fields_of`: the arguments of `Prior` that state a block's prior."""
    if isinstance(prior, RootOfGamma):
        return {"lasso": np.array([prior.shape, prior.rate])}
    if isinstance(prior, Lasso):
        return {"beta_mean": prior.mean, "beta_cov": np.array(np.sum(prior.precision_root**2) or 1.0) ** -1}
    if not isinstance(prior, Normal):
        return {f"{name}_{field}": value for field, value in prior.stated().items()}
    covariance = prior.covariance()
    return {
        f"{name}_mean": prior.mean,
        f"{name}_cov": np.diag(covariance) if prior.is_diagonal() else covariance,
    }
