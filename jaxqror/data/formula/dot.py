"""The columns that a formula's `.` stands for."""

import re
from collections.abc import Collection

import numpy as np

from jaxqror.data.columns.table import Table
from jaxqror.errors import InputError

# What R, pandas, polars and `read_table` call a first column that has no heading.
_UNNAMED = re.compile(r"|column_1|Unnamed: 0(\.\d+)*|\.\.\.1|row[._]?names|__index_level_0__")


def columns(table: Table, taken: Collection[object], written: Collection[str]) -> tuple[list[str], list[str]]:
    """The columns that `.` stands for, and warnings about them.

    It stands for all but those `taken` and a file's row names. A column that is `written` in the formula is
    the user's own choice, and gets no warning.
    """
    names = [name for name in table.names if name not in taken]
    # In a file with no headings at all, the first column is like any other.
    headed = not {"column_2", "Unnamed: 1", "...2"} & set(table.names)
    row_names = [name for name in names if headed and _UNNAMED.fullmatch(name) and _identifies(table, name)]
    names = [name for name in names if name not in row_names]
    notes = [
        f"Column {name!r} holds the file's row names, so the . leaves it out. To use it, name it."
        for name in row_names
        if name not in written
    ]
    notes += [
        f"Column {name!r} only numbers the rows, but the . makes it a covariate. Unless it is one, such as "
        f"time, write . - {name if name.isidentifier() else f'`{name}`'}."
        for name in names
        if name not in written and _counts_rows(table, name)
    ]
    return names, notes


def _identifies(table: Table, name: str) -> bool:
    column = table.column(name)
    whole = column.dtype.kind != "f" or bool((column % 1 == 0).all())
    return whole and column.dtype.kind in "ifO" and column.is_unique


def _counts_rows(table: Table, name: str) -> bool:
    try:
        column = table.column(name)
    except InputError:
        # If the formula uses the column, that will raise the error.
        return False
    if column.dtype.kind not in "if" or len(column) < 20 or column.iloc[0] not in (0, 1):
        return False
    return bool((np.diff(column.to_numpy()) == 1).all())
