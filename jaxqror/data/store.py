"""Prepared data as JSON and plain arrays, and back.

A design is not stored as any library's state. The raw variables and the formula are stored; loading learns
the design from them again, and checks that it gives the matrix that was fitted.
"""

import copyreg
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxqror.data import formula as formulas
from jaxqror.data.design import ArrayDesign, Design, FormulaDesign
from jaxqror.data.equation import RightHandSide
from jaxqror.data.expression import Scope, constant
from jaxqror.data.frames import Table, categorical, coded, is_categorical
from jaxqror.data.prepared import Prepared, parameter_names
from jaxqror.data.values import listing, plain
from jaxqror.data.variables import Variable
from jaxqror.errors import InputError
from jaxqror.runtime import limits
from jaxqror.spelling import option

Arrays = Mapping[str, np.ndarray]
_VALUE = (bool, int, float, str)


def to_stored(prepared: Prepared) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Metadata that JSON can hold, and arrays with no Python objects in them."""
    design, index = prepared.design, prepared.frame.index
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
            | _pack(pd.Series(index.get_level_values(i)), f"index_{i}", arrays)
            for i, name in enumerate(index.names)
        ],
    }
    if isinstance(design, FormulaDesign):
        for i, entry in enumerate(variables):
            entry |= _pack(prepared.frame.iloc[:, i], f"variable_{i}", arrays)
        constants = {name: constant(value) for name, value in design.borrowed.items()}
        meta["dot"] = list(design.dot)
        meta["constants"] = {name: value for name, value in constants.items() if value is not None}
        meta["functions"] = [name for name, value in constants.items() if value is None]
        meta["arrays"] = [
            n for n, v in design.borrowed.items() if isinstance(v, np.ndarray) and constants[n] is not None
        ]
        arrays["check"] = _fingerprint(prepared.X)
    else:
        meta["named"] = isinstance(design, ArrayDesign) and design.named
        arrays["X"] = prepared.X
    return meta, arrays


def _reduce(prepared: Prepared) -> tuple[Callable[..., Prepared], tuple[object, ...]]:
    """Copy and pickle by way of the stored form, since a design holds compiled code."""
    borrowed = prepared.design.borrowed if isinstance(prepared.design, FormulaDesign) else {}
    return partial(from_stored, trusted=True, context=borrowed), to_stored(prepared)


copyreg.pickle(Prepared, _reduce)


def _fingerprint(X: np.ndarray) -> np.ndarray:
    """A spread of rows, and a mean of all rows in which each has its own weight."""
    rows = np.linspace(0, len(X) - 1, min(len(X), 32)).astype(np.intp)
    return np.vstack([X[rows], np.linspace(1, 2, len(X)) @ X / len(X)])


def _pack(column: pd.Series, name: str, arrays: dict[str, np.ndarray]) -> dict[str, object]:
    dtype = column.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        arrays[name] = column.dt.tz_convert(None).to_numpy()
        return {"kind": "zoned", "zone": str(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "bifumM":
        arrays[name] = column.to_numpy()
        return {"kind": "array"}
    if is_categorical(column):
        codes, levels = coded(column, unused=True)
        entry: dict[str, object] = {"kind": "factor", "ordered": bool(column.cat.ordered)}
    else:
        codes, distinct = pd.factorize(column)
        levels, entry = distinct.tolist(), {"kind": "text"}
    arrays[name] = codes.astype(np.int32)
    return entry | {"levels": [plain(level) for level in levels]}


def _damaged(what: str) -> InputError:
    return InputError(f"The saved data is damaged: {what}. Save the fit again, or restore the file.")


def _get(meta: object, name: str, kind: type | tuple[type, ...], of: type | tuple[type, ...] = ()) -> Any:
    if not isinstance(meta, Mapping) or name not in meta or not isinstance(meta[name], kind):
        raise _damaged(f"{name!r} is absent or of the wrong type")
    value = meta[name]
    if of and not all(isinstance(item, of) for item in (value.values() if kind is dict else value)):
        raise _damaged(f"{name!r} holds a value of the wrong type")
    return value


def _array(arrays: Arrays, name: str, kinds: str, shape: tuple[int, ...] | None) -> np.ndarray:
    array = _get(arrays, name, np.ndarray)
    if array.dtype.kind not in kinds or (array.ndim != 1 if shape is None else array.shape != shape):
        raise _damaged(f"array {name!r} has the wrong type or shape")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _codes(arrays: Arrays, name: str, rows: int, low: int, high: int) -> np.ndarray:
    codes = _array(arrays, name, "i", (rows,))
    if codes.min() < low or codes.max() >= high:
        raise _damaged(f"array {name!r} has a value out of range")
    return codes


def _unpack(entry: object, name: str, arrays: Arrays, rows: int) -> pd.Series:
    kind = _get(entry, "kind", str)
    if kind == "array":
        return pd.Series(_array(arrays, name, "bifumM", (rows,)))
    if kind == "zoned":
        moments = pd.Series(_array(arrays, name, "M", (rows,))).dt.tz_localize("UTC")
        try:
            return moments.dt.tz_convert(_get(entry, "zone", str))
        except (KeyError, ValueError, OSError):
            return moments
    if kind not in ("factor", "text"):
        raise _damaged(f"{kind!r} is not a kind of column")
    levels = _get(entry, "levels", list, _VALUE)
    codes = _codes(arrays, name, rows, -1, len(levels))
    if kind == "text":
        return pd.Series(np.array([*levels, None], dtype=object)[codes]).infer_objects()
    return categorical(codes, levels, ordered=_get(entry, "ordered", bool))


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
    rows = len(_array(arrays, "y", "i", None))
    levels, columns = _get(meta, "levels", list, _VALUE), _get(meta, "columns", list, str)
    if rows == 0 or len(levels) < 2 or len(set(levels)) < len(levels) or not columns:
        raise _damaged("it has no rows, no columns, or too few levels")
    outcome, n_input = _get(meta, "outcome", str), _get(meta, "n_input", int)
    limits.check_categories(len(levels), outcome)
    limits.check_design(rows, len(columns))
    y = _codes(arrays, "y", rows, 0, len(levels)).astype(np.int32)
    weights = _array(arrays, "weights", "f", (rows,)).astype(np.float64)
    whole = (weights >= 1) & (weights <= 2**53) & (weights == np.round(weights))
    if not whole.all() or not np.bincount(y, minlength=len(levels)).all():
        raise _damaged("a weight is not a count, or a category is empty")
    entries = _get(meta, "variables", list)
    variables = [
        Variable(_get(e, "name", str), tuple(_get(e, "missing", list, str)), _get(e, "labels", dict, str))
        for e in entries
    ]
    names = [variable.name for variable in variables]
    if len(set(names)) < len(names):
        raise _damaged("two variables have one name")
    formula = _get(meta, "formula", (str, type(None)))
    design: Design
    if formula is None:
        X = np.ascontiguousarray(_array(arrays, "X", "f", (rows, len(columns))), dtype=np.float64)
        if len(names) != len(columns) or not np.isfinite(X).all():
            raise _damaged("the matrix does not match its names, or is not finite")
        design, frame = (
            ArrayDesign(variables, _get(meta, "named", bool)),
            pd.DataFrame(X, columns=names, copy=False),
        )
    else:
        raw = {names[i]: _unpack(entry, f"variable_{i}", arrays, rows) for i, entry in enumerate(entries)}
        frame = pd.DataFrame(raw, pd.RangeIndex(rows), copy=False)
        design, X = _relearn(meta, arrays, frame, variables, weights, trusted, context or {})
    parts = _get(meta, "index", list)
    if not parts:
        raise _damaged("it has no index")
    labels = [_get(part, "name", (*_VALUE, type(None))) for part in parts]
    keys = [_unpack(part, f"index_{i}", arrays, rows) for i, part in enumerate(parts)]
    frame.index = (
        pd.MultiIndex.from_arrays(keys, names=labels) if keys[1:] else pd.Index(keys[0], name=labels[0])
    )
    cluster_name = _get(meta, "cluster_name", (str, type(None)))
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
        rows=_codes(arrays, "rows", rows, 0, n_input).astype(np.intp),
        n_input=n_input,
        dropped=dict(_get(meta, "dropped", dict, int)),
        cluster=None if cluster_name is None else _codes(arrays, "cluster", rows, 0, rows).astype(np.int32),
        cluster_name=cluster_name,
        notes=tuple(_get(meta, "notes", list, str)),
    )


def _relearn(
    meta: Mapping[str, object],
    arrays: Arrays,
    frame: pd.DataFrame,
    variables: list[Variable],
    weights: np.ndarray,
    trusted: bool,
    context: Mapping[str, object],
) -> tuple[FormulaDesign, np.ndarray]:
    names = dict(_get(meta, "constants", dict))
    if any(constant(value) is None for value in names.values()):
        raise _damaged("a constant of the formula is not a plain value")
    names |= {name: np.array(names[name]) for name in _get(meta, "arrays", list, str) if name in names}
    if functions := _get(meta, "functions", list, str):
        if not trusted or not all(name in context for name in functions):
            raise InputError(
                f"The saved formula uses {listing(functions)} from the program that made the fit. A formula "
                "is code. If you trust the file, define those names and load it with "
                f"{option('trusted', True)}."
            )
        names |= {name: context[name] for name in functions}
    table = Table(frame)
    dot = _get(meta, "dot", list, str)
    side = RightHandSide(
        formulas.split(_get(meta, "formula", str))[1], dot, Scope(table, names, trusted), stored=True
    )
    columns = {name: table.column(name) for name in table.names}
    if side.variables != table.names or any(column.hasnans for column in columns.values()):
        raise _damaged("its variables are not those of its formula")
    design, X, found = side.build({v.name: v for v in variables}, columns, weights)
    if list(parameter_names(found)) == meta["columns"]:
        actual = _fingerprint(X)
        expected = _array(arrays, "check", "f", actual.shape)
        if (np.abs(actual - expected) <= 1e-8 * np.abs(actual).max(axis=0)).all():
            return design, X
    raise InputError(
        "The saved formula no longer gives the design matrix that was fitted. Either the file is damaged, "
        "or a function that the formula uses has changed. Fit the model again."
    )
