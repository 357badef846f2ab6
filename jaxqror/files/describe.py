"""What a table holds, so that a user can write a formula for it."""

import textwrap
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxqror.data.columns.suspects import no_answers
from jaxqror.data.columns.table import QUESTIONS, Table, coded, is_categorical
from jaxqror.data.columns.values import Value, as_number, rows_text
from jaxqror.data.columns.variables import Variable, declare
from jaxqror.errors import InputError

_MOST_LEVELS = 21  # a column with more distinct values does not have them listed
_FIELDS = ["column", "type", "missing", "distinct", "levels", "counts", "note", "label"]


def describe(frame: object, search: Sequence[str] = ()) -> pd.DataFrame:
    """Summarise each column of a table.

    Parameters
    ----------
    frame : pandas or polars DataFrame, Arrow table, or dict of arrays
    search : sequence of str
        Keep only the columns with one of these in their name or their question, in any case.

    Returns
    -------
    pandas.DataFrame
        A row for each column, indexed by its name: ``type``, ``missing``, ``distinct``, and a ``note``. For a
        column that could be an outcome, ``levels`` and their ``counts`` are tuples; otherwise they are None.
        ``label`` is the column's question, if the file has one.
    """
    table = Table(frame)
    questions = frame.attrs.get(QUESTIONS, {}) if isinstance(frame, pd.DataFrame) else {}
    rows = [
        (name, *_summary(table, name), questions.get(name, ""))
        for name in table.names
        if not search
        or any(_folded(word) in _folded(f"{name}\0{questions.get(name, '')}") for word in search)
    ]
    return pd.DataFrame(rows, columns=_FIELDS).set_index("column")


def _folded(text: str) -> str:
    """Without case and accents, which nobody should have to type to find a word."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u2019", "'"))
    return " ".join("".join(char for char in letters if not unicodedata.combining(char)).split())


def _summary(
    table: Table, name: str
) -> tuple[str, int, int, tuple[Value, ...] | None, tuple[int, ...] | None, str]:
    try:
        column = table.column(name)
    except InputError as error:
        return "unusable", 0, 0, None, None, str(error)
    missing = int(column.isna().sum())
    distinct = int(column.nunique())
    kind = {"b": "boolean", "i": "integer", "f": "number", "M": "date", "m": "duration"}.get(
        column.dtype.kind
    )
    if kind is None:
        kind = "text"
        if column.cat.ordered:
            kind = "labelled" if name in table.labels else "ordered"
    elif kind == "number" and (column.dropna() % 1 == 0).all():
        kind = "integer"
    if distinct == 0:
        return "empty", missing, distinct, None, None, ""
    if distinct == 1:
        return kind, missing, distinct, None, None, "constant"
    present = len(column) - missing
    few = distinct <= _MOST_LEVELS and (distinct <= present / 2 or (distinct <= 7 and kind != "number"))
    few = few and kind not in ("date", "duration")
    codes, levels = coded(column) if few or is_categorical(column) else (np.zeros(0, int), [])
    note = _note(kind, levels, declare(table, name, column), column)
    if not few:
        unique = distinct == present and kind in ("text", "integer")
        return kind, missing, distinct, None, None, note or ("all different" if unique else "")
    return kind, missing, distinct, tuple(levels), tuple(np.bincount(codes[codes >= 0]).tolist()), note


def _note(kind: str, levels: list[Value], variable: Variable, column: pd.Series) -> str:
    if kind == "text":
        strays = [level for level in levels if as_number(level) is None]
        if 0 < len(strays) < len(levels) / 2:
            return "numbers, but also the text " + ", ".join(map(str, strays[:5]))
    suspects = list(no_answers(variable, column.dropna()))
    return "may mean no answer: " + ", ".join(map(str, suspects[:5])) if suspects else ""


def _printable(text: object) -> str:
    """A file's text must not move the cursor or recolour the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def describe_text(frame: object, search: Sequence[str] = ()) -> str:
    """`describe` as text for a terminal, with each name written as a formula needs it."""
    summary = describe(frame, search)
    table = Table(frame)
    names = [_printable(n if n.replace(".", "_").isidentifier() else f"`{n}`") for n in summary.index]
    width = max([6, *(len(name) for name in names if len(name) <= 28)])
    size = f"{rows_text(len(table))}, {len(table.names):,} column{'' if len(table.names) == 1 else 's'}"
    if search:
        size += f"; {len(names) or 'none'} with {' or '.join(map(repr, search))} in the name or the question"
        if not names:
            return size
    lines = [
        size,
        "",
        f"{'column':<{width}}  {'type':<8}  {'missing':>9}  {'distinct':>9}  levels (rows)",
    ]
    for name, row in zip(names, summary.to_dict("records"), strict=True):
        if len(name) > width:
            lines.append(name)
            name = ""
        start = f"{name:<{width}}  {row['type']:<8}  {row['missing']:>9,}  {row['distinct']:>9,} "
        pairs = zip(row["levels"] or (), row["counts"] or (), strict=True)
        items = [f"{_printable(level)} ({count:,})" for level, count in pairs]
        items = [item + "," for item in items[:-1]] + items[-1:]
        line = start
        for item in items + ([f"[{_printable(row['note'])}]"] if row["note"] else []):
            if len(line) > len(start) and len(line) + len(item) >= 110:
                lines.append(line)
                line = " " * len(start)
            line += " " + item
        lines.append(line.rstrip())
        lines += textwrap.wrap(_printable(row["label"]), 110, initial_indent="    ", subsequent_indent="    ")
    if any(
        kind == "text" and levels for kind, levels in zip(summary["type"], summary["levels"], strict=True)
    ):
        lines += [
            "",
            "Text has no order of its own. To use it as the outcome, give its levels, lowest first.",
        ]
    return "\n".join(lines)
