"""What workbooks of every format share: the choice of a sheet, and the table in its cells."""

import datetime
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror.data.columns.values import key, listing, plain, suggestion
from jaxqror.errors import InputError, warn
from jaxqror.files.layout.cells import clean
from jaxqror.files.layout.columns import Cells, assemble
from jaxqror.files.layout.header import SAMPLE_ROWS, find_header
from jaxqror.files.options import Options
from jaxqror.files.workbooks.calamine import Merged
from jaxqror.runtime import limits
from jaxqror.spelling import option

Row = list[object]
_MOST_ROWS = 2**20


class Sheet(NamedTuple):
    """`cells` gives every row from the first, with None for an empty cell."""

    title: str
    visible: bool
    cells: Callable[[], Iterable[Sequence[object]]]


def find_sheet(titles: Sequence[str], name: str, wanted: str | int, what: str = "sheet") -> int:
    """The place of the one that the user named, or counted from 1."""
    places = range(len(titles))
    named = [i for i in places if titles[i] == wanted] or [i for i in places if key(titles[i]) == key(wanted)]
    numbered = [i for i in places if str(i + 1) == str(wanted)]
    found = named + numbered if isinstance(wanted, str) else numbered + named
    if not found:
        hint = suggestion(str(wanted), titles, f"{what}s")
        raise InputError(f"{name} has no {what} {wanted!r}. {hint} Numbers count {what}s from 1.")
    return found[0]


def choose_sheet(sheets: Sequence[Sheet], name: str, wanted: str | int | None) -> tuple[Sheet, str]:
    """The sheet to read, and its name for messages."""
    if not sheets:
        raise InputError(f"{name} has no sheet of cells.")
    titles = [sheet.title for sheet in sheets]
    sheet = _first_table(sheets, name) if wanted is None else sheets[find_sheet(titles, name, wanted)]
    return sheet, f"{name} (sheet {sheet.title!r})" if len(sheets) > 1 else name


def _first_table(sheets: Sequence[Sheet], name: str) -> Sheet:
    visible = [sheet for sheet in sheets if sheet.visible] or sheets
    if len(visible) == 1:
        return visible[0]
    sizes = {}
    for sheet in visible:
        start = itertools.islice(filter(None, rows_of(sheet, name)), 50)
        sizes[sheet.title] = [sum(cell is not None for cell in row) for row in start]
    tables = [sheet for sheet in visible if sum(size > 1 for size in sizes[sheet.title]) > 1]
    tables = tables or [sheet for sheet in visible if sizes[sheet.title]] or [visible[0]]
    if len(tables) > 1:
        warn(
            f"{name} has tables on several sheets, and only the first, {tables[0].title!r}, was read. For "
            f"{listing(sheet.title for sheet in tables[1:])}, give {option('sheet')}."
        )
    return tables[0]


def rows_of(sheet: Sheet, name: str) -> Iterator[Row]:
    """Every row from the first, without its empty cells at the end."""
    width = 0
    for count, cells in enumerate(sheet.cells(), 1):
        if count > _MOST_ROWS:
            raise ValueError("a row lies past the end of the sheet")
        row = list(cells) if cells.count(None) < len(cells) else []
        while row and (row[-1] is None or (isinstance(row[-1], str) and not clean(row[-1]))):
            row.pop()
        if row:
            width = max(width, len(row))
            limits.check_file_shape(count, width, name, sheet=True)
        yield row


def uncomputed(name: str, place: str) -> InputError:
    """The error for a formula that no spreadsheet has worked out."""
    return InputError(
        f"{name} has a formula with no saved result{' in ' + place if place else ''}. Open the workbook in "
        "Excel and save it, so that it is computed; in LibreOffice, first press Ctrl+Shift+F9."
    )


def sheet_table(rows: list[Row], merged: Iterable[Merged], name: str, options: Options) -> pd.DataFrame:
    """The table in a sheet's rows."""
    filled = [i for i, row in enumerate(rows) if row]
    width = max(map(len, rows), default=0)
    top = [i for i in filled if i + 1 >= (options.header_row or 1)][:SAMPLE_ROWS]
    sample = [
        [_text(cell) for cell in row] + [""] * (width - len(row)) if row else []
        for row in rows[: max(top, default=-1) + 1]
    ]
    header = find_header(sample, range(1, len(sample) + 1), name, options)
    _fill_merged(rows, merged, header.start)
    body = rows[header.start : filled[-1] + 1]
    if not body:
        raise InputError(f"{name} has a header on line {header.line}, but no rows of data below it.")
    columns = [_cells([row[j] if j < len(row) else None for row in body]) for j in range(width)]
    return assemble(columns, header, np.array([not row for row in body]), name, options)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else clean(str(plain(cell)))


def _cells(column: Row) -> Cells:
    # Keyed by type too, since True == 1.
    places: dict[tuple[bool, object], int] = {}
    codes = [-1 if c is None else places.setdefault((isinstance(c, bool), c), len(places)) for c in column]
    return Cells.of(np.array(codes), [cell for _, cell in places])


def _fill_merged(rows: list[Row], merged: Iterable[Merged], start: int) -> None:
    """A cell merged down over several rows of data shows its value for all of them."""
    for span, column in merged:
        if start <= span.start < len(rows) and column < len(rows[span.start]):
            for row in filter(None, rows[span.start + 1 : span.stop]):
                row.extend([None] * (column + 1 - len(row)))
                row[column] = rows[span.start][column]
