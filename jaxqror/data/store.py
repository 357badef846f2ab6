"""Prepared data as JSON and plain arrays, and back.

A design is not stored as any library's state. The raw variables and the formula are stored; loading learns
the design from them again, and checks that it gives the matrix that was fitted.
"""

import copyreg
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jaxqror.data.columns.packing import VALUE, Arrays, damaged, get, get_array, get_codes, pack, unpack
from jaxqror.data.columns.table import Table
from jaxqror.data.columns.values import listing, plain
from jaxqror.data.columns.variables import Variable
from jaxqror.data.design import scale_equation
from jaxqror.data.design.design import ArrayDesign, Design, FormulaDesign, centred
from jaxqror.data.design.equation import Equation
from jaxqror.data.formula import parser
from jaxqror.data.formula.expression import Scope, constant
from jaxqror.data.prepared import Prepared, parameter_names
from jaxqror.data.response import continuous
from jaxqror.data.sample import groups
from jaxqror.data.sample import survey as surveys
from jaxqror.errors import InputError, warn
from jaxqror.runtime import limits
from jaxqror.spelling import option


def to_stored(prepared: Prepared) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Metadata that JSON can hold, and arrays with no Python objects in them."""
    design = prepared.design
    index = prepared.frame.index
    arrays = {"y": prepared.y, "weights": prepared.weights, "rows": prepared.rows.astype(np.int64)}
    if prepared.cluster is not None:
        arrays["cluster"] = prepared.cluster
    variables: list[dict[str, object]] = [
        {"name": v.name, "missing": list(v.missing), "labels": v.labels} for v in design.declared
    ]
    meta: dict[str, object] = {
        "formula": prepared.formula,
        "outcome": prepared.outcome,
        "levels": list(prepared.levels),
        "columns": list(prepared.columns),
        "n_input": prepared.n_input,
        "dropped": dict(prepared.dropped),
        "cluster_name": prepared.cluster_name,
        "notes": list(prepared.notes),
        "variables": variables,
        "index": [
            {"name": None if name is None else plain(name)}
            | pack(pd.Series(index.get_level_values(i)), f"index_{i}", arrays)
            for i, name in enumerate(index.names)
        ],
    }
    if prepared.variable_labels:
        meta["variable_labels"] = dict(prepared.variable_labels)
    if prepared.survey:
        meta["survey"] = surveys.to_stored(prepared.survey, arrays)
    if prepared.grouping:
        meta["grouping"] = groups.to_stored(prepared.grouping, arrays)
    if prepared.measurement:
        meta["measurement"] = continuous.to_stored(prepared.measurement, arrays)
    if prepared.brackets:
        meta["brackets"] = list(prepared.brackets)
    scale = {"formula": prepared.scale_formula, "columns": list(prepared.scale_columns)}
    if prepared.scale_columns:
        meta["scale"] = scale
        arrays["scale_check"] = _fingerprint(prepared.W)
    if isinstance(design, FormulaDesign):
        for i, entry in enumerate(variables):
            entry |= pack(prepared.frame.iloc[:, i], f"variable_{i}", arrays)
        constants = {name: constant(value) for name, value in design.borrowed.items()}
        meta["dot"] = list(design.dot)
        meta["constants"] = {name: value for name, value in constants.items() if value is not None}
        meta["functions"] = [name for name, value in constants.items() if value is None]
        meta["arrays"] = [
            n for n, v in design.borrowed.items() if isinstance(v, np.ndarray) and constants[n] is not None
        ]
        arrays["check"] = _fingerprint(prepared.X)
    elif isinstance(design, ArrayDesign):
        meta["named"] = design.named
        arrays["X"] = prepared.X
        if design.numbered:
            meta["numbered"] = True
        if prepared.scale_columns:
            scale["variables"] = list(design.scale_variables)
            arrays["scale_only"] = prepared.frame.iloc[:, len(prepared.columns) :].to_numpy(np.float64).copy()
    return meta, arrays


def format_needed(prepared: Prepared) -> int:
    """1 if the first release would read this data correctly, and else 2."""
    design = prepared.design
    wider = (prepared.survey, prepared.grouping, prepared.measurement, prepared.brackets)
    return (
        2
        if prepared.scale_columns or any(wider) or (isinstance(design, FormulaDesign) and design.revised)
        else 1
    )


def _fingerprint(X: np.ndarray) -> np.ndarray:
    """A spread of rows, and a mean of all rows in which each has its own weight."""
    rows = np.linspace(0, len(X) - 1, min(len(X), 32)).astype(np.intp)
    return np.vstack([X[rows], np.linspace(1, 2, len(X)) @ X / len(X)])


def from_stored(
    meta: Mapping[str, object],
    arrays: Arrays,
    *,
    trusted: bool = False,
    context: Mapping[str, object] | None = None,
) -> Prepared:
    """The inverse of `to_stored`.

    Parameters
    ----------
    meta, arrays
        What `to_stored` returned.
    trusted : bool
        Whether the formula may hold any code. If not, it is checked before any of it is evaluated.
    context : mapping, optional
        For a trusted formula, the caller's functions that it uses.
    """
    rows = len(get_array(arrays, "y", "i", None))
    levels = get(meta, "levels", list, VALUE)
    columns = get(meta, "columns", list, str)
    if (
        rows == 0
        or len(levels) < 2 - ("measurement" in meta)
        or len(set(levels)) < len(levels)
        or not columns
    ):
        raise damaged("it has no rows, no columns, or too few levels")
    outcome = get(meta, "outcome", str)
    n_input = get(meta, "n_input", int)
    limits.check_categories(len(levels), outcome)
    limits.check_design(rows, len(columns))
    y = get_codes(arrays, "y", rows, 0, len(levels)).astype(np.int32)
    weights = get_array(arrays, "weights", "f", (rows,)).astype(np.float64)
    survey = surveys.from_stored(meta["survey"], arrays, rows) if "survey" in meta else None
    has_unit = "measurement" in meta or "brackets" in meta
    brackets = tuple(get(meta, "brackets", list, (int, float))) if "brackets" in meta else None
    if brackets is not None and not (len(brackets) == len(levels) - 1 > 1 and np.all(np.diff(brackets) > 0)):
        raise damaged("its brackets do not match its levels")
    whole = (weights >= 1) & (weights <= 2**53) & (weights == np.round(weights))
    if not np.all((weights >= 0) & (weights <= rows) if survey else whole) or not (
        has_unit or np.bincount(y, minlength=len(levels)).all()
    ):
        raise damaged("a weight is not a count, or a category is empty")
    entries = get(meta, "variables", list)
    variables = [
        Variable(get(e, "name", str), tuple(get(e, "missing", list, str)), get(e, "labels", dict, str))
        for e in entries
    ]
    names = [variable.name for variable in variables]
    if len(set(names)) < len(names):
        raise damaged("two variables have one name")
    formula = get(meta, "formula", (str, type(None)))
    design: Design
    outdated: list[str] = []
    if formula is None:
        design, X, W, frame = _from_matrix(meta, arrays, variables, weights)
    else:
        raw = {names[i]: unpack(entry, f"variable_{i}", arrays, rows) for i, entry in enumerate(entries)}
        frame = pd.DataFrame(raw, pd.RangeIndex(rows), copy=False)
        scope = Scope(Table(frame), _callers_names(meta, trusted, context or {}), trusted)
        design, X, W, outdated = _relearn(meta, arrays, variables, weights, scope)
    for note in outdated:
        warn(note)
    scale = get(meta, "scale", dict) if "scale" in meta else {"columns": [], "formula": None}
    parts = get(meta, "index", list)
    if not parts:
        raise damaged("it has no index")
    labels = [get(part, "name", (*VALUE, type(None))) for part in parts]
    keys = [unpack(part, f"index_{i}", arrays, rows) for i, part in enumerate(parts)]
    frame.index = (
        pd.MultiIndex.from_arrays(keys, names=labels) if keys[1:] else pd.Index(keys[0], name=labels[0])
    )
    cluster_name = get(meta, "cluster_name", (str, type(None)))
    return Prepared(
        X=X,
        y=y,
        weights=weights,
        columns=tuple(columns),
        outcome=outcome,
        levels=tuple(levels),
        formula=formula,
        design=design,
        frame=frame,
        rows=get_codes(arrays, "rows", rows, 0, n_input).astype(np.intp),
        n_input=n_input,
        dropped=dict(get(meta, "dropped", dict, int)),
        cluster=None
        if cluster_name is None
        else get_codes(arrays, "cluster", rows, 0, rows).astype(np.int32),
        cluster_name=cluster_name,
        notes=tuple(dict.fromkeys([*get(meta, "notes", list, str), *outdated])),
        W=W,
        scale_columns=tuple(scale["columns"]),
        scale_formula=get(scale, "formula", type(None) if formula is None else (str, type(None))),
        variable_labels=dict(get(meta, "variable_labels", dict, str)) if "variable_labels" in meta else {},
        survey=survey,
        measurement=continuous.from_stored(meta["measurement"], arrays, y, levels)
        if "measurement" in meta
        else None,
        brackets=brackets,
        grouping=groups.from_stored(meta["grouping"], arrays, rows) if "grouping" in meta else None,
    )


def _from_matrix(
    meta: Mapping[str, object], arrays: Arrays, variables: list[Variable], weights: np.ndarray
) -> tuple[Design, np.ndarray, np.ndarray, pd.DataFrame]:
    names = [v.name for v in variables]
    rows = len(weights)
    width = len(get(meta, "columns", list))
    X = values = np.ascontiguousarray(get_array(arrays, "X", "f", (rows, width)), dtype=np.float64)
    in_scale = get(meta["scale"], "variables", list, str) if "scale" in meta else []
    if "scale" in meta:
        values = np.hstack([X, get_array(arrays, "scale_only", "f", (rows, len(names) - width))])
    matching = len(names) == values.shape[1] and set(names[width:]) <= set(in_scale) <= set(names)
    if not matching or not np.isfinite(values).all():
        raise damaged("the matrix does not match its names, or is not finite")
    W, centre = centred(values.take([names.index(name) for name in in_scale], axis=1), weights)
    if not _is_scale(meta, arrays, W, scale_equation.column_names(in_scale)):
        raise damaged("the scale's columns are not those that were fitted")
    numbered = "numbered" in meta and get(meta, "numbered", bool)
    design = ArrayDesign(variables, width, in_scale, centre, get(meta, "named", bool), numbered)
    return design, X, W, pd.DataFrame(values, columns=names, copy=False)


def _callers_names(
    meta: Mapping[str, object], trusted: bool, context: Mapping[str, object]
) -> dict[str, object]:
    names = dict(get(meta, "constants", dict))
    if any(constant(value) is None for value in names.values()):
        raise damaged("a constant of the formula is not a plain value")
    names |= {name: np.array(names[name]) for name in get(meta, "arrays", list, str) if name in names}
    functions = get(meta, "functions", list, str)
    if functions and not (trusted and all(name in context for name in functions)):
        raise InputError(
            f"The saved formula uses {listing(functions)} from the program that made the fit. A formula is "
            f"code. If you trust the file, define those names and load it with {option('trusted', True)}."
        )
    return names | {name: context[name] for name in functions}


def _relearn(
    meta: Mapping[str, object], arrays: Arrays, variables: list[Variable], weights: np.ndarray, scope: Scope
) -> tuple[FormulaDesign, np.ndarray, np.ndarray, list[str]]:
    """The design, X, W and warnings. A fit made under the first reading of its formula keeps that."""
    table = scope.table
    dot = get(meta, "dot", list, str)
    fixed, group = groups.split(get(meta, "formula", str))
    if (group is None) == ("grouping" in meta):
        raise damaged("its groups are not those of its formula")
    location = Equation(parser.split(fixed)[1], dot, scope, stored=True)
    scale = None
    if "scale" in meta:
        text = get(meta["scale"], "formula", str)
        with scale_equation.blamed(text):
            scale = scale_equation.equation(parser.split_terms(text), dot, scope, stored=True)
    columns = {name: table.column(name) for name in table.names}
    used = list(dict.fromkeys([*location.variables, *(scale.variables if scale else ())]))
    if used != table.names or any(column.hasnans for column in columns.values()):
        raise damaged("its variables are not those of its formula")
    try:
        X = location.learn(columns, weights)
        W, centre = centred(scale.learn(columns, weights)[:, 1:] if scale else X[:, :0], weights)
        scale_columns = scale_equation.column_names(scale.names[1:] if scale else ())
        named_alike = list(parameter_names(location.names, scale_columns, group)) == meta["columns"]
        if not (named_alike and _matches(X, arrays, "check") and _is_scale(meta, arrays, W, scale_columns)):
            raise InputError(
                "The saved formula no longer gives the design matrix that was fitted. Either the file is "
                "damaged, or a function that the formula uses has changed. Fit the model again."
            )
    except InputError:
        if scale or not (revised := [e.name for e in location.encodings if e.expression.revised]):
            raise
        design, X, W, _ = _relearn(meta, arrays, variables, weights, replace(scope, first_reading=True))
        note = (
            f"This fit was made by an earlier release, which computed {listing(revised)} wrongly (it took "
            "-flag for 'not flag', for one). The fit keeps the columns that were fitted. Fit the model again."
        )
        return design, X, W, [note]
    return FormulaDesign(variables, columns, location, scale, centre, dot, scope.borrowed), X, W, []


def _matches(matrix: np.ndarray, arrays: Arrays, name: str) -> bool:
    actual = _fingerprint(matrix)
    expected = get_array(arrays, name, "f", actual.shape)
    return bool((np.abs(actual - expected) <= 1e-8 * np.abs(actual).max(axis=0)).all())


def _is_scale(meta: Mapping[str, object], arrays: Arrays, W: np.ndarray, names: Sequence[str]) -> bool:
    """Whether these are the columns of the scale that was fitted, or there are none and were none."""
    if "scale" not in meta:
        return "scale_check" not in arrays
    named_alike = bool(names) and list(names) == get(meta["scale"], "columns", list, str)
    return named_alike and _matches(W, arrays, "scale_check")


def _reduce(prepared: Prepared) -> tuple[Callable[..., Prepared], tuple[object, ...]]:
    """Copy and pickle by way of the stored form, since a design holds compiled code."""
    borrowed = prepared.design.borrowed if isinstance(prepared.design, FormulaDesign) else {}
    modules = {name: value.__name__ for name, value in borrowed.items() if isinstance(value, ModuleType)}
    others = {name: value for name, value in borrowed.items() if name not in modules}
    return partial(_restore, modules, others), to_stored(prepared)


def _restore(
    modules: Mapping[str, str], others: Mapping[str, object], meta: Mapping[str, object], arrays: Arrays
) -> Prepared:
    # A module cannot be pickled, but its name can.
    context = {**others, **{name: import_module(module) for name, module in modules.items()}}
    return from_stored(meta, arrays, trusted=True, context=context)


copyreg.pickle(Prepared, _reduce)
