"""From a user's numbers and options to rows and a specification. All NumPy: nothing here compiles."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model import blocks, groups, laws, scales
from jaxqror.model.blocks import Block, Columns
from jaxqror.model.distributions import Fields
from jaxqror.model.outcomes.ordinal import Ordinal
from jaxqror.model.prior import Prior, fields_of
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Spec

# Nearer to 0 or 1, p = p0 / g(gamma) keeps too few digits.
_OUTERMOST_QUANTILE = 1e-4


def checked_quantile(value: object) -> float:
    quantile = checks.fraction("quantile", value, 0.25)
    if not _OUTERMOST_QUANTILE <= quantile <= 1 - _OUTERMOST_QUANTILE:
        raise InputError(f"quantile is {value!r}, too near 0 or 1 to compute with. Use 0.0001 to 0.9999.")
    return quantile


def checked_quantiles(given: object, name: str = "quantile") -> list[float]:
    """One or several."""
    values = [checked_quantile(value) for value in (given if checks.is_several(given) else [given])]
    if not values:
        raise InputError(f"{name} is empty. Give one or more, such as [0.25, 0.5, 0.75].")
    if np.any(np.diff(sorted(values)) < 1e-12):
        raise InputError(f"{name} repeats a value: {values}. Give each once.")
    return values


def prior_kind(prior: object) -> str:
    if prior is None or isinstance(prior, Prior):
        return "scaled" if prior is None else "custom"
    if isinstance(prior, str) and prior == "paper":
        return "paper"
    raise InputError(f"prior is {prior!r}. Give 'paper', a jaxqror.Prior, or None for the scaled default.")


def _centred(scale: object, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if scale is None or isinstance(scale, bool | np.bool_):
        W = X[:, (np.ptp(X, axis=0) > 0) & bool(scale)]
    else:
        try:
            W = np.array(scale, dtype=float)
        except (TypeError, ValueError):
            W = np.zeros(0)
        W = W[:, None] if W.ndim == 1 else W
    if W.ndim != 2 or len(W) != len(X) or not np.isfinite(W).all():
        raise InputError("scale must be a matrix of finite numbers, with a row for each row of X.")
    W = W - weights @ W / weights.sum()
    used = W[weights > 0]
    if W.size and not (
        np.ptp(used, axis=0).all() and np.linalg.matrix_rank(used / used.std(axis=0)) == W.shape[1]
    ):
        raise InputError(
            "A column of scale is constant, or collinear with the others. Drop it: sigma is its intercept."
        )
    return W


def _group_codes(group: object, count: int) -> np.ndarray | None:
    if group is None:
        return None
    labels = np.asarray(group)
    if labels.shape != (count,) or pd.isna(labels).any():
        raise InputError("group must have a value for each row of X, and none missing.")
    return pd.factorize(labels, sort=True)[0].astype(np.int32)


def checked_rows(
    X: object, y: object, weights: object, n_levels: int | None, scale: object, group: object
) -> tuple[Rows, int]:
    try:
        matrix, answers = np.array(X, dtype=float), np.array(y, dtype=float)
        counts = np.ones(answers.shape) if weights is None else np.array(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"X, y and weights must be arrays of numbers, given outside jit: {error}") from None
    if matrix.ndim != 2 or 0 in matrix.shape or not answers.shape == counts.shape == matrix.shape[:1]:
        raise InputError(
            f"X has shape {matrix.shape}, y {answers.shape} and the weights {counts.shape}. "
            "Give X as rows by columns, and one y and one weight for each row."
        )
    for name, array in (("X", matrix), ("y", answers), ("weights", counts)):
        if not np.isfinite(array).all():
            raise InputError(f"{name} has missing or infinite values. Drop those rows.")
    if np.any((counts < 0) | (counts != np.round(counts))) or not counts.any():
        raise InputError("The weights are frequencies. Give whole numbers, 0 or more, and not all 0.")
    if n_levels is None:
        values, answers = np.unique(answers, return_inverse=True)
        n_levels = len(values)
        if n_levels < 2:
            raise InputError("y has one value only. An ordinal model needs two or more.")
    elif not np.isin(answers, np.arange(checks.whole_number("n_levels", n_levels, 2))).all():
        raise InputError(f"With n_levels={n_levels}, y must hold whole numbers from 0 to {n_levels - 1}.")
    W, codes = _centred(scale, matrix, counts), _group_codes(group, len(matrix))
    return Rows(matrix, W, answers.astype(np.int32), counts, codes), int(n_levels)


def columns_of(X: object) -> Columns:
    """The names that a data frame brings, for a prior that is given by name."""
    return {"beta": [str(name) for name in X.columns]} if hasattr(X, "columns") else {}


def spec(
    rows: Rows,
    n_levels: int,
    quantile: object,
    error: object,
    prior: object,
    cutpoint: object,
    columns: Columns,
) -> Spec:
    """Check the options and resolve the prior. Two categories leave no second cut-point to fix."""
    share, law = checked_quantile(quantile), checks.choice("error", error, laws.NAMES)
    second = None if cutpoint is None else checks.positive("cutpoint", cutpoint)
    second = None if n_levels == 2 else second
    if prior_kind(prior) == "scaled":
        guide = scales.guide(rows, n_levels, laws.named(law), share, second)
        return assemble(rows, n_levels, share, law, second, lambda block: block.scaled_prior(guide))
    stated = prior if isinstance(prior, Prior) else Prior()
    return assemble(rows, n_levels, share, law, second, lambda block: fields_of(stated, block, columns))


def assemble(
    rows: Rows,
    n_levels: int,
    quantile: float,
    error: str,
    cutpoint: float | None,
    prior_of: Callable[[Block], Fields],
) -> Spec:
    """A specification from options that are already checked."""
    known = np.array([0.0] if cutpoint is None else [0.0, cutpoint])
    outcome = Ordinal(n_levels, len(known))
    declared = blocks.of_model(laws.named(error), outcome, rows)
    priors = {block.name: block.prior(prior_of(block), quantile) for block in declared}
    normaliser = sum(priors[block.name].log_normaliser() for block in declared if block.is_free)
    sizes = np.zeros(0) if rows.group is None else np.bincount(rows.group, rows.weights)
    grouping = (len(sizes), groups.usual_nodes(sizes)) if len(sizes) else ()
    return Spec(error, outcome, declared, np.array(quantile), known, priors, np.array(normaliser), *grouping)
