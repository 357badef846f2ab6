"""From a formula and data, or from arrays, to the checked arrays that the model takes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxqror.data import store  # noqa: F401  (it teaches pickle and copy how to handle a Prepared)
from jaxqror.data.columns.suspects import covariate_notes
from jaxqror.data.columns.table import LABELS, QUESTIONS, Table, attribute
from jaxqror.data.columns.variables import missing_by_column
from jaxqror.data.design import scale_equation
from jaxqror.data.design.arrays import array_table, join_scale, stack
from jaxqror.data.design.collinearity import check_location
from jaxqror.data.design.design import ArrayDesign, Design, FormulaDesign, centred
from jaxqror.data.design.equation import Equation
from jaxqror.data.formula import dot as dots
from jaxqror.data.formula import parser
from jaxqror.data.formula.expression import Expression, Scope
from jaxqror.data.formula.parser import Atom
from jaxqror.data.prepared import Prepared, parameter_names
from jaxqror.data.response.options import Coded, Reading
from jaxqror.data.sample import groups
from jaxqror.data.sample.selection import Sampling, Selection, select
from jaxqror.errors import InputError
from jaxqror.runtime import limits
from jaxqror.spelling import option

__all__ = ["Design", "Prepared", "from_arrays", "from_formula"]


@dataclass
class _Side:
    """One equation's matrix, the names of its columns, its text, and its warnings."""

    matrix: np.ndarray
    names: Sequence[str] = ()
    text: str | None = None
    notes: list[str] = field(default_factory=list)


def from_formula(
    formula: str,
    data: object,
    *,
    scale: object = None,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
    survey_weights: object = None,
    strata: object = None,
    subset: object = None,
    outcome: object = "ordinal",
    censor: object = None,
    brackets: object = None,
    is_lasso: bool = False,
    context: Mapping[str, object] | None = None,
) -> Prepared:
    """Check and code the data that a formula uses.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + C(group)"``.
    data : pandas or polars DataFrame, Arrow table, or dict of arrays
    scale : str or bool, optional
        The terms of a scale equation, such as ``"x + group"``. True takes the formula's own.
    levels : sequence or mapping, optional
        The outcome's answers, lowest first. A nested list merges answers; a mapping also names them.
    weights, cluster : str or array, optional
        Frequency weights, and the groups for clustered errors: a column's name, or a value for each row.
    survey_weights, strata, subset : str or array, optional
        A survey's design, in which `cluster` is the PSU; and which rows to fit.
    outcome, censor, brackets
        What is seen of the outcome, as in `jaxqror.fit`.
    is_lasso : bool
        If so, the columns need not be independent.
    missing : sequence or mapping, optional
        Codes or labels that mean no answer: a list for the outcome, or a mapping from column to list.
    context : mapping, optional
        The caller's names that the formula may use.
    """
    table = Table(data)
    context = {} if context is None else context
    scope = Scope(table, context)
    asked = Sampling(weights, cluster, survey_weights, strata, subset)
    reading = Reading.checked(levels, outcome, censor, brackets, table)
    fixed, group = groups.split(formula)
    group = group and table.require(group, ", which the formula groups by")
    left, right = parser.split(fixed, table.names)
    text = ""
    tokens = []
    if scale_equation.is_on(scale):
        with scale_equation.blamed(scale):
            text = scale_equation.text(scale, fixed)
            tokens = parser.split_terms(text, table.names)
    with _quoting_hinted(formula, table.names):
        response = Expression(left, Scope(table, context))
        dot, notes = _dot(table, [*right, *tokens], response, group, *reading.limits, *vars(asked).values())
        location = Equation(right, dot, scope)
    if response.direct in location.variables:
        raise InputError(
            f"The outcome {response.direct!r} is also a covariate. Take it off the right-hand side."
        )
    spread = None
    if tokens:
        with scale_equation.blamed(scale), _quoting_hinted(text, table.names):
            spread = scale_equation.equation(tokens, dot, scope)
            if response.variables and set(response.variables) <= set(spread.variables):
                raise InputError(f"It uses the outcome {response.name!r}. Take that out.")
    names = list(dict.fromkeys([*location.variables, *(spread.variables if spread else ())]))
    if group in response.variables:
        raise InputError(f"The formula groups by its outcome, {group!r}. Group by another column.")
    raw = {name: table.column(name) for name in (*response.variables, *names, *filter(None, [group]))}
    kept = select(table, raw, missing_by_column(missing, response.variables, table), asked)
    coded = reading.of_expression(response, table, kept)
    rows = len(kept.rows)

    X = location.learn(kept.columns, kept.weights)
    with _bases_suspected(location, kept):
        first = _Side(
            X,
            location.names,
            formula,
            [*notes, *location.notes, *check_location(X, location.names, is_lasso, reading.has_unit)],
        )
    second = _Side(np.empty((rows, 0)))
    if spread:
        with scale_equation.blamed(scale):
            W = spread.learn(kept.columns, kept.weights)[:, 1:]
            columns = scale_equation.column_names(spread.names[1:])
            limits.check_design(rows, X.shape[1] + W.shape[1])
            with _bases_suspected(spread, kept):
                notes = [
                    note
                    for note in (*spread.notes, *scale_equation.check(W, columns))
                    if note not in first.notes
                ]
        second = _Side(W, columns, text, [scale_equation.prefix(scale) + note for note in notes])
    second.matrix, centre = centred(second.matrix, kept.weights)
    declared = [kept.variables[name] for name in names]
    design = FormulaDesign(declared, kept.columns, location, spread, centre, dot, scope.borrowed)
    frame = pd.DataFrame({name: kept.columns[name] for name in names}, pd.RangeIndex(rows), copy=False)
    if group in location.variables and group in design.factors:
        raise InputError(f"{group!r} is both a factor and the groups of (1 | ...). Keep one of the two.")
    return _finish(table, kept, coded, first, second, design, frame, group)


@contextmanager
def _quoting_hinted(text: str, names: Sequence[str]) -> Iterator[None]:
    """Where a name lacks its backticks, that is the likely cause of any error."""
    try:
        yield
    except InputError as error:
        if parser.unquoted(text, names) is None:
            raise
        raise InputError(f"{error} {parser.quoting(text, names)}") from None


@contextmanager
def _bases_suspected(equation: Equation, kept: Selection) -> Iterator[None]:
    """Where columns depend on each other, a basis that is too large explains it better than a column does."""
    try:
        yield
    except InputError:
        equation.check_bases(kept.columns, len(kept.rows))
        raise


def _dot(
    table: Table, tokens: Sequence[Atom | str], response: Expression, *options: object
) -> tuple[list[str], list[str]]:
    if "." not in tokens:
        return [], []
    taken = [table.find(given) for given in options if isinstance(given, str)]
    taken += [str(given.name) for given in options if isinstance(given, pd.Series)]
    written = [token.text for token in tokens if isinstance(token, Atom)]
    return dots.columns(table, [*response.variables, *taken], written)


def from_arrays(
    X: object,
    y: object,
    *,
    scale: object = None,
    levels: object = None,
    weights: object = None,
    missing: object = None,
    cluster: object = None,
    survey_weights: object = None,
    strata: object = None,
    subset: object = None,
    outcome: object = "ordinal",
    censor: object = None,
    brackets: object = None,
    is_lasso: bool = False,
    group: object = None,
) -> Prepared:
    """Check and code a matrix, which is used as given, and an outcome.

    Parameters
    ----------
    X : array or data frame
        Rows by columns. No intercept is added.
    y : array
        The outcome, a value for each row.
    scale : array, data frame or bool, optional
        The columns of a scale equation, with no constant. True takes those of X that vary. A column that is
        also one of X's is the same variable; new data gives the others after X's, or by name.
    group : array, optional
        Each row's group, for a random intercept.

    The other options are those of `from_formula`.
    """
    table, named = array_table(X)
    names = list(table.names)
    if not names:
        raise InputError("X has no columns. For a model with only an intercept, give a column of ones.")
    limits.check_design(len(table), len(names))
    title = _add_outcome(table, y)
    reading = Reading.checked(levels, outcome, censor, brackets, table)
    asked = Sampling(weights, cluster, survey_weights, strata, subset)
    for name, value in (*vars(asked).items(), ("group", group)):
        if isinstance(value, str):
            raise InputError(f"With arrays, {name} must be an array with a value for each row, not a name.")
    in_scale: list[str] = []
    notes: list[str] = []
    if scale_equation.is_on(scale) and not scale_equation.is_true(scale):
        with scale_equation.blamed(scale):
            in_scale, notes = join_scale(table, named, scale, title)
    variables = list(dict.fromkeys([*names, *in_scale]))
    by = None if group is None else _add_column(table, group, "group")
    raw = {name: table.column(name) for name in (title, *variables, *filter(None, [by]))}
    kept = select(table, raw, missing_by_column(missing, [title], table), asked)
    coded = reading.of_column(title, table, kept)
    rows = len(kept.rows)

    matrix = stack({name: kept.columns[name] for name in names}, rows)
    first = _Side(matrix, names, None, check_location(matrix, names, is_lasso, reading.has_unit))
    second = _Side(np.empty((rows, 0)))
    if scale_equation.is_on(scale):
        if scale_equation.is_true(scale):
            in_scale = [name for name, varies in zip(names, np.ptp(matrix, axis=0), strict=True) if varies]
        with scale_equation.blamed(scale):
            if not in_scale:
                raise InputError("There is no column for the scale to depend on. Give one that varies.")
            limits.check_design(rows, len(names) + len(in_scale))
            if further := {name: kept.columns[name] for name in variables[len(names) :]}:
                matrix = np.hstack([matrix, stack(further, rows)])
            W = matrix.take([variables.index(name) for name in in_scale], axis=1)
            columns = scale_equation.column_names(in_scale)
            notes += scale_equation.check(W, [f"scale[{name}]" for name in in_scale])
        second = _Side(W, columns, None, [scale_equation.prefix(scale) + note for note in notes])
    second.matrix, centre = centred(second.matrix, kept.weights)
    declared = [kept.variables[name] for name in variables]
    numbered = isinstance(X, pd.DataFrame) and not named
    design = ArrayDesign(declared, len(names), in_scale, centre, named, numbered)
    frame = pd.DataFrame(matrix, columns=variables, copy=False)
    return _finish(table, kept, coded, first, second, design, frame, by)


def _add_column(table: Table, values: object, usual: str) -> str:
    """Put the values beside X's columns, and return their name."""
    title = getattr(values, "name", None)
    name = title if isinstance(title, str) and title else usual
    while name in table.names:
        name += "_"
    table.add(name, values)
    return name


def _add_outcome(table: Table, y: object) -> str:
    if isinstance(title := getattr(y, "name", None), str) and title in table.names:
        raise InputError(f"The outcome {title!r} is also a column of X. Take it out of X.")
    name = _add_column(table, y, "y")
    table.labels = {**attribute(y, LABELS), **table.labels}
    table.questions = {**attribute(y, QUESTIONS), **table.questions}
    return name


def _finish(
    table: Table,
    kept: Selection,
    outcome: Coded,
    location: _Side,
    scale: _Side,
    design: Design,
    frame: pd.DataFrame,
    group: str | None,
) -> Prepared:
    notes = [note for v in design.declared for note in covariate_notes(v, kept.columns[v.name])]
    grouping = None
    if group is not None:
        if kept.survey:
            raise InputError(
                "A survey design cannot be combined with a random intercept. Leave the groups out: the "
                f"design's intervals allow for rows that are alike within {option('cluster')}."
            )
        grouping, found = groups.build(
            kept.variables[group], kept.columns[group], outcome.values, kept.weights
        )
        notes += found
    questions = {name: table.questions.get(name) for name in kept.columns}
    frame.index = kept.index
    return Prepared(
        X=location.matrix,
        y=outcome.codes,
        weights=kept.weights,
        columns=parameter_names(location.names, scale.names, group),
        outcome=outcome.name,
        levels=outcome.levels,
        formula=location.text,
        design=design,
        frame=frame,
        rows=kept.rows,
        n_input=len(table),
        dropped=kept.dropped,
        cluster=kept.cluster,
        cluster_name=kept.cluster_name,
        notes=tuple(dict.fromkeys([*kept.notes, *outcome.notes, *notes, *location.notes, *scale.notes])),
        W=scale.matrix,
        scale_columns=tuple(scale.names),
        scale_formula=scale.text,
        variable_labels={name: text for name, text in questions.items() if isinstance(text, str) and text},
        survey=kept.survey,
        grouping=grouping,
        measurement=outcome.measurement,
        brackets=outcome.brackets,
    )
