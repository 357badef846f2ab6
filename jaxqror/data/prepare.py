"""From a formula and data, or from arrays, to the checked arrays that the model takes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxqror.data import formula as formulas
from jaxqror.data import store  # noqa: F401  (it teaches pickle and copy how to handle a Prepared)
from jaxqror.data.design import ArrayDesign, Design, array_table, stack
from jaxqror.data.equation import RightHandSide
from jaxqror.data.expression import Expression, Scope
from jaxqror.data.frames import Table
from jaxqror.data.outcome import code_outcome
from jaxqror.data.prepared import Prepared, parameter_names
from jaxqror.data.rank import check_rank
from jaxqror.data.rows import Selection, select
from jaxqror.data.transforms import Factor
from jaxqror.data.values import Value, rows_text
from jaxqror.data.variables import covariate_notes, missing_by_column
from jaxqror.errors import InputError
from jaxqror.runtime import limits

__all__ = ["Design", "Prepared", "from_arrays", "from_formula"]


def from_formula(
    formula: str,
    data: object,
    *,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
    context: Mapping[str, object] | None = None,
) -> Prepared:
    """Check and code the data that a formula uses.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + C(group)"``.
    data : pandas or polars DataFrame, Arrow table, or dict of arrays
    levels : sequence or mapping, optional
        The outcome's answers, lowest first. A nested list merges answers; a mapping also names them.
    weights, cluster : str or array, optional
        Frequency weights, and the groups for clustered errors: a column's name, or a value for each row.
    missing : sequence or mapping, optional
        Codes or labels that mean no answer: a list for the outcome, or a mapping from column to list.
    context : mapping, optional
        The caller's names that the formula may use.
    """
    table = Table(data)
    left, right = formulas.split(formula, table.names)
    context = {} if context is None else context
    try:
        outcome = Expression(left, Scope(table, context))
        options = [table.find(given) for given in (weights, cluster) if isinstance(given, str)]
        options += [str(given.name) for given in (weights, cluster) if isinstance(given, pd.Series)]
        dot = [n for n in table.names if n not in (*outcome.variables, *options)] if "." in right else []
        side = RightHandSide(right, dot, Scope(table, context))
    except InputError as error:
        if formulas.unquoted(formula, table.names) is None:
            raise
        raise InputError(f"{error} {formulas.quoting(formula, table.names)}") from None
    if outcome.direct in side.variables:
        raise InputError(
            f"The outcome {outcome.direct!r} is also a covariate. Take it off the right-hand side."
        )
    raw = {name: table.column(name) for name in (*outcome.variables, *side.variables)}
    kept = select(table, raw, missing_by_column(missing, outcome.variables, table), weights, cluster)
    result = outcome.evaluate(kept.columns, learn=True)
    if isinstance(result, Factor):
        levels = result.levels if levels is None else levels
        result = result.values
    value = Table({"rows": kept.rows}).beside(result, outcome.name)
    if count := int(value.isna().sum()):
        raise InputError(f"Outcome {outcome.name!r} is undefined in {rows_text(count)}. Cover every row.")
    name = outcome.direct or outcome.name
    labels = kept.variables[outcome.direct].labels if outcome.direct else {}
    y, found, notes = code_outcome(value, name, levels, labels, kept.weights.sum())
    design, X, names = side.build(kept.variables, kept.columns, kept.weights)
    notes += [*formulas.lone_powers(right), *(note for e in side.encodings for note in e.notes)]
    frame = pd.DataFrame({n: kept.columns[n] for n in side.variables}, pd.RangeIndex(len(y)), copy=False)
    return _finish(X, y, names, name, found, formula, design, frame, kept, len(table), notes)


def from_arrays(
    X: object,
    y: object,
    *,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
) -> Prepared:
    """Check and code a matrix, which is used as given, and an outcome.

    Parameters
    ----------
    X : array or data frame
        Rows by columns. No intercept is added.
    y : array
        The outcome, a value for each row.
    levels, weights, missing, cluster
        As in `from_formula`.
    """
    table, named = array_table(X)
    names = list(table.names)
    if not names:
        raise InputError("X has no columns. For a model with only an intercept, give a column of ones.")
    limits.check_design(len(table), len(names))
    title = getattr(y, "name", None)
    outcome = title if isinstance(title, str) and title else "y"
    if outcome == title and outcome in names:
        raise InputError(f"The outcome {outcome!r} is also a column of X. Take it out of X.")
    while outcome in names:
        outcome += "_"
    table.add(outcome, y)
    table.labels = {**getattr(y, "attrs", {}).get("value_labels", {}), **table.labels}
    for name, value in (("weights", weights), ("cluster", cluster)):
        if isinstance(value, str):
            raise InputError(f"With arrays, {name} must be an array with a value for each row, not a name.")
    raw = {name: table.column(name) for name in (outcome, *names)}
    kept = select(table, raw, missing_by_column(missing, [outcome], table), weights, cluster)
    labels = kept.variables[outcome].labels
    codes, found, notes = code_outcome(kept.columns[outcome], outcome, levels, labels, kept.weights.sum())
    matrix = stack({name: kept.columns[name] for name in names}, len(codes))
    design = ArrayDesign([kept.variables[name] for name in names], named)
    frame = pd.DataFrame(matrix, columns=names, copy=False)
    return _finish(matrix, codes, names, outcome, found, None, design, frame, kept, len(table), notes)


def _finish(
    X: np.ndarray,
    y: np.ndarray,
    names: Sequence[str],
    outcome: str,
    levels: tuple[Value, ...],
    formula: str | None,
    design: Design,
    frame: pd.DataFrame,
    kept: Selection,
    n_input: int,
    notes: list[str],
) -> Prepared:
    for variable in design.declared:
        notes += covariate_notes(variable, kept.columns[variable.name])
    notes += check_rank(X, names)
    frame.index = kept.index
    return Prepared(
        X=X,
        y=y,
        weights=kept.weights,
        columns=parameter_names(names),
        outcome=outcome,
        levels=levels,
        formula=formula,
        design=design,
        frame=frame,
        rows=kept.rows,
        n_input=n_input,
        dropped=kept.dropped,
        cluster=kept.cluster,
        cluster_name=kept.cluster_name,
        notes=tuple(dict.fromkeys([*kept.notes, *notes])),
    )
