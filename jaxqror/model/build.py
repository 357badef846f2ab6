"""From a user's numbers and options to rows and a specification. All NumPy: nothing here compiles."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model import blocks, laws, quadrature, scales
from jaxqror.model.blocks import Block, Columns
from jaxqror.model.distributions import Fields
from jaxqror.model.outcomes.bracketed import Bracketed
from jaxqror.model.outcomes.continuous import Continuous
from jaxqror.model.outcomes.ordinal import Ordinal
from jaxqror.model.outcomes.outcome import Outcome
from jaxqror.model.prior import Prior, fields_of
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Spec

# Nearer to 0 or 1, p = p0 / g(gamma) keeps too few digits.
_OUTERMOST_QUANTILE = 1e-4
_USUAL_CUTPOINT = 3.0
# An outcome, and the cut-points that it fixes.
Observed = tuple[Outcome, np.ndarray]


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
    if isinstance(prior, str) and prior in ("paper", "lasso"):
        return prior
    raise InputError(
        f"prior is {prior!r}. Give 'paper', 'lasso', a jaxqror.Prior, or None for the scaled default."
    )


def is_lasso(prior: object) -> bool:
    return prior_kind(prior) == "lasso" or (isinstance(prior, Prior) and prior.lasso is not None)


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


def checked_rows(X: object, y: object, weights: object, scale: object, group: object) -> Rows:
    """With the outcome's values as z, until `as_ordinal` or `as_continuous` codes them."""
    try:
        matrix = np.array(X, dtype=float)
        answers = np.array(y, dtype=float)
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
    W = _centred(scale, matrix, counts)
    codes = _group_codes(group, len(matrix))
    return Rows(matrix, W, np.zeros(len(matrix), np.int32), counts, codes, answers)


def as_ordinal(rows: Rows, n_levels: int | None) -> tuple[Rows, int]:
    answers = np.asarray(rows.z)
    if n_levels is None:
        values, answers = np.unique(answers, return_inverse=True)
        n_levels = len(values)
        if n_levels < 2:
            raise InputError("y has one value only. An ordinal model needs two or more.")
    elif not np.isin(answers, np.arange(checks.whole_number("n_levels", n_levels, 2))).all():
        raise InputError(f"With n_levels={n_levels}, y must hold whole numbers from 0 to {n_levels - 1}.")
    return replace(rows, y=answers.astype(np.int32), z=None), int(n_levels)


def as_continuous(rows: Rows, censor: object) -> tuple[Rows, int]:
    try:
        limits = [None, None] if censor is None else list(censor)  # type: ignore[call-overload]
        floor, ceiling = (
            None if each is None else np.broadcast_to(each, len(rows)).astype(float) for each in limits
        )
    except (TypeError, ValueError):
        raise InputError(
            "censor must be a lower and an upper limit: each None, a number or an array."
        ) from None
    low = -np.inf if floor is None else floor
    high = np.inf if ceiling is None else ceiling
    z = np.clip(np.asarray(rows.z), low, high)
    if not np.all(low < high) or len(np.unique(z[(z > low) & (z < high)])) < 2:
        raise InputError("y needs two or more different values between its limits, the lower given first.")
    y = (floor is not None) + (z >= high).astype(np.int32) - (z <= low)
    rows = replace(rows, y=y.astype(np.int32), z=z, floor=floor, ceiling=ceiling)
    return rows, 1 + (floor is not None) + (ceiling is not None)


def columns_of(X: object) -> Columns:
    """The names that a data frame brings, for a prior that is given by name."""
    return {"beta": [str(name) for name in X.columns]} if hasattr(X, "columns") else {}


def observed(rows: Rows, n_levels: int, cutpoint: object, brackets: Sequence[float] | None) -> Observed:
    """Two categories leave no second cut-point to fix."""
    if rows.z is None and brackets is None:
        second = [] if cutpoint is None else [checks.positive("cutpoint", cutpoint)][: n_levels - 2]
        return Ordinal(n_levels, 1 + len(second)), np.array([0.0, *second])
    if cutpoint is not None and checks.real(cutpoint) != _USUAL_CUTPOINT:
        raise InputError(
            "cutpoint sets the unit of an ordinal outcome, and this one has its own. Leave it out."
        )
    if brackets is None:
        return Continuous(n_levels, int(rows.floor is not None)), np.zeros(0)
    return Bracketed(n_levels, len(brackets)), np.array(brackets)


def spec(
    rows: Rows, seen: Observed, quantile: object, error: object, prior: object, columns: Columns
) -> Spec:
    """Check the options and resolve the prior."""
    share = checked_quantile(quantile)
    law = checks.choice("error", error, laws.NAMES)
    if prior_kind(prior) in ("scaled", "lasso"):
        guide = scales.guide(rows, *seen, laws.named(law), share)
        return assemble(rows, seen, share, law, is_lasso(prior), lambda block: block.scaled_prior(guide))
    stated = prior if isinstance(prior, Prior) else Prior()
    return assemble(
        rows, seen, share, law, is_lasso(prior), lambda block: fields_of(stated, block, columns, rows)
    )


def assemble(
    rows: Rows,
    seen: Observed,
    quantile: float,
    error: str,
    shrinks: bool,
    prior_of: Callable[[Block], Fields],
) -> Spec:
    """A specification from options that are already checked."""
    outcome, known = seen
    declared = blocks.of_model(laws.named(error), outcome, rows, shrinks)
    priors = {block.name: block.prior(prior_of(block), quantile) for block in declared}
    normaliser = sum(priors[block.name].log_normaliser() for block in declared if block.is_free)
    sizes = np.zeros(0) if rows.group is None else np.bincount(rows.group, rows.weights)
    grouping = (len(sizes), quadrature.usual_nodes(sizes)) if len(sizes) else ()
    return Spec(error, outcome, declared, np.array(quantile), known, priors, np.array(normaliser), *grouping)
