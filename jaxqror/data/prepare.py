"""From a formula and data, or from arrays, to the checked arrays that the model takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxqror.data import formula as formulas
from jaxqror.data import terms
from jaxqror.data.design import ArrayDesign, Design, FormulaDesign, array_table, stack
from jaxqror.data.encoding import Encoding
from jaxqror.data.expression import Expression, Scope, canonical
from jaxqror.data.formula import Atom
from jaxqror.data.frames import Table
from jaxqror.data.outcome import code_outcome
from jaxqror.data.rank import check_rank
from jaxqror.data.rows import Selection, select
from jaxqror.data.transforms import Factor
from jaxqror.data.values import Value, rows_text
from jaxqror.data.variables import Variable, check_finite, covariate_notes, missing_by_column
from jaxqror.errors import InputError
from jaxqror.runtime import limits

__all__ = ["Design", "Prepared", "from_arrays", "from_formula"]

_RESERVED = re.compile(r"sigma|gamma|(delta|cutpoints?)\[\d+\]")


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """Data that has been checked and coded.

    Attributes
    ----------
    X, y, weights : ndarray
        The design matrix, of full column rank; codes 0 to J - 1; and frequency weights. One row a row used.
    columns, outcome, levels
        The names of X's columns, of the outcome, and of its categories from the lowest.
    formula, design
        The formula, if there was one, and what turns new data into rows of X.
    frame : DataFrame
        The right-hand side's raw variables in the rows used, with the data's index.
    rows, n_input, dropped
        The positions of the rows used, the number given, and the number missing in each column.
    cluster, cluster_name
        Each row's cluster as a code, and its name; or None.
    notes : tuple of str
        Warnings, for the caller to raise.
    """

    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    columns: tuple[str, ...]
    outcome: str
    levels: tuple[Value, ...]
    formula: str | None
    design: Design
    frame: pd.DataFrame
    rows: np.ndarray
    n_input: int
    dropped: dict[str, int]
    cluster: np.ndarray | None
    cluster_name: str | None
    notes: tuple[str, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy and pickle by way of the stored form, since a design holds compiled code."""
        from jaxqror.data.store import from_stored, to_stored

        borrowed = getattr(self.design, "borrowed", {})
        return partial(from_stored, trusted=True, context=borrowed), to_stored(self)

    def __repr__(self) -> str:
        return f"<Prepared: {self.outcome!r}, {len(self.levels)} levels, X of shape {self.X.shape}>"


class RightHandSide:
    """A formula's terms with their names resolved, before any value is looked at."""

    def __init__(
        self, tokens: Sequence[Atom | str], dot: Sequence[str], scope: Scope, stored: bool = False
    ) -> None:
        expanded = formulas.expand(tokens, dot, canonical)
        atoms = [atom for term in expanded for atom in term]
        # A mistyped name after a minus must not pass; but a saved fit holds only the variables that remain.
        atoms += [] if stored else [token for token in tokens if isinstance(token, Atom)]
        encodings = {atom: Encoding(Expression(atom, scope)) for atom in dict.fromkeys(atoms)}
        self.terms = [[encodings[atom] for atom in term] for term in expanded]
        self.encodings = list(dict.fromkeys(encoding for term in self.terms for encoding in term))
        self.variables = list(dict.fromkeys(v for e in self.encodings for v in e.expression.variables))
        self.dot, self.scope = dot, scope

    def build(
        self, variables: Mapping[str, Variable], columns: Mapping[str, pd.Series], weights: np.ndarray
    ) -> tuple[FormulaDesign, np.ndarray, list[str]]:
        """The design, its matrix on these rows, and the names of its columns."""
        limits.check_design(len(weights), len(self.terms))
        for name in self.variables:
            check_finite(columns[name], name)
        values, width = {}, 0
        for encoding in self.encodings:
            values[encoding] = encoding.learn(columns, weights)
            width += len(encoding.fields or ())
            limits.check_design(len(weights), width, encoding.name)
        products = terms.layout(self.terms, len(weights))
        declared = [variables[name] for name in self.variables]
        design = FormulaDesign(declared, columns, products, self.dot, self.scope.borrowed)
        return design, terms.fill(products, values, len(weights)), terms.column_names(products)


def from_formula(
    formula: str,
    data: Any,
    *,
    levels: Any = None,
    weights: Any = None,
    missing: Any = None,
    cluster: Any = None,
    context: Mapping[str, Any] | None = None,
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
        options = [table.find(option) for option in (weights, cluster) if isinstance(option, str)]
        options += [str(option.name) for option in (weights, cluster) if isinstance(option, pd.Series)]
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
    value = outcome.evaluate(kept.columns, learn=True)
    if isinstance(value, Factor):
        value, levels = value.values, value.levels if levels is None else levels
    if not outcome.bare:
        value = Table({"rows": kept.rows}).beside(value, outcome.name)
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
    X: Any, y: Any, *, levels: Any = None, weights: Any = None, missing: Any = None, cluster: Any = None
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
    for option, value in (("weights", weights), ("cluster", cluster)):
        if isinstance(value, str):
            raise InputError(f"With arrays, {option} must be an array with a value for each row, not a name.")
    raw = {name: table.column(name) for name in (outcome, *names)}
    kept = select(table, raw, missing_by_column(missing, [outcome], table), weights, cluster)
    labels = kept.variables[outcome].labels
    codes, found, notes = code_outcome(kept.columns[outcome], outcome, levels, labels, kept.weights.sum())
    matrix = stack({name: kept.columns[name] for name in names}, len(codes))
    design = ArrayDesign([kept.variables[name] for name in names], named)
    frame = pd.DataFrame(matrix, columns=names, copy=False)
    return _finish(matrix, codes, names, outcome, found, None, design, frame, kept, len(table), notes)


def parameter_names(names: Sequence[str]) -> tuple[str, ...]:
    """The columns' names, changed only where one would be taken for another parameter's."""
    unique: dict[str, None] = {}
    for name in names:
        while name in unique or _RESERVED.fullmatch(name):
            name = f"beta[{name}]"
        unique[name] = None
    return tuple(unique)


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
