"""Matrices that are used as given: X, and the columns of a side equation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import Table, check_one_table, coded, is_table
from jaxqror.data.columns.values import listing, rows_text
from jaxqror.data.columns.variables import check_finite
from jaxqror.data.design.predictors import SideEquation
from jaxqror.errors import InputError
from jaxqror.runtime import limits


def has_names(X: object) -> bool:
    """Whether a matrix came with names of its own for its columns."""
    if isinstance(X, pd.DataFrame):
        return list(X.columns) != list(range(X.shape[1]))
    return is_table(X)


def array_table(X: object, width: int | None = None, what: str = "X") -> tuple[Table, bool]:
    """A matrix as a table, and whether it had names. With `width`, a flat array of that length is one row."""
    if isinstance(X, pd.Series) and width in (None, 1):
        X = X.to_frame()
    if has_names(X):
        return Table(X), True
    if isinstance(X, pd.DataFrame):
        return Table(X.set_axis([f"x{j}" for j in range(X.shape[1])], axis=1)), False
    check_one_table(X)
    if hasattr(X, "toarray"):
        limits.check_design(*getattr(X, "shape", (0, 0)))
        X = X.toarray()
    try:
        array = np.ma.filled(X.astype(float), np.nan) if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
    except (ValueError, TypeError):
        raise InputError(
            f"{what} must be a matrix of numbers, with the same number of values in each row."
        ) from None
    if array.ndim == 1:
        array = array[:, None] if width in (None, 1) else array[None, :]
    if array.ndim != 2:
        raise InputError(f"{what} must have two dimensions, rows by columns; its shape is {array.shape}.")
    limits.check_design(*array.shape)
    frame = pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)
    return Table(frame, indexed=False), False


def _check_numbers(column: pd.Series, name: str) -> None:
    if column.dtype.kind not in "bif":
        raise InputError(
            f"Column {name!r} does not hold numbers: it has {listing(coded(column)[1], 3)}. "
            "Code it as numbers, or use a formula, which codes factors for you."
        )


def stack(columns: Mapping[str, pd.Series], rows: int) -> np.ndarray:
    """Columns of numbers as a new matrix, with NaN where they are missing."""
    arrays = []
    for name, column in columns.items():
        _check_numbers(column, name)
        check_finite(column, name)
        nullable = not isinstance(column.dtype, np.dtype)
        arrays.append(column.to_numpy(float, na_value=np.nan) if nullable else column.to_numpy())
    X = np.empty((rows, len(arrays)))
    for start in range(0, rows, 8192):
        for j, array in enumerate(arrays):
            X[start : start + 8192, j] = array[start : start + 8192]
    return X


def join_side(table: Table, named: bool, side: SideEquation, outcome: str) -> tuple[list[str], list[str]]:
    """The variable that each column of a side equation's matrix is, and warnings.

    Those that X lacks are added to `table`.
    """
    if np.isscalar(side.given):
        raise InputError(
            f"With arrays it is a matrix with a row for each row of X, or True, not {side.given!r}."
        )
    given, own_names = array_table(side.given, what="It")
    if len(given) != len(table):
        raise InputError(f"It has {rows_text(len(given))}, but X has {len(table):,}. Give it the same rows.")
    if given.indexed:
        table.check_index(given.index, side.name)
    table.labels = {**given.labels, **table.labels}
    table.questions = {**given.questions, **table.questions}
    in_X = {name: table.column(name) for name in table.names}
    names: list[str] = []
    notes = []
    for label in given.names:
        column = given.column(label)
        if (own_names and label == outcome) or _same_numbers(column, table.column(outcome)):
            raise InputError(f"It holds the outcome {outcome!r}. Take that column out.")
        twin = next((name for name, other in in_X.items() if _same_numbers(column, other)), None)
        if twin is not None and (twin == label or not (named and own_names)):
            names.append(twin)
            continue
        if not own_names:
            label = f"w{sum(name not in in_X for name in names)}"
            while table.find(label):
                label += "_"
        elif label in in_X:
            raise InputError(
                f"Its column {label!r} differs from X's column of that name. Rename one of them."
            )
        elif twin is not None:
            notes.append(
                f"Its column {label!r} has the values of X's {twin!r}, but counts as another variable, so "
                "effects move one without the other. If they are one variable, give them one name."
            )
        table.add(label, column.array)
        names.append(label)
    return names, notes


def _same_numbers(one: pd.Series, other: pd.Series) -> bool:
    if one.dtype.kind not in "bif" or other.dtype.kind not in "bif":
        return False
    # The first rows settle nearly every pair.
    for rows in (100, None):
        first, second = (column.iloc[:rows].to_numpy(float, na_value=np.nan) for column in (one, other))
        if not np.array_equal(first, second, equal_nan=True):
            return False
    return True
