"""Excel workbooks, through openpyxl."""

import datetime
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxqror.data.values import key, listing, plain, suggestion
from jaxqror.errors import InputError, warn
from jaxqror.files.cells import clean
from jaxqror.files.columns import Cells, assemble
from jaxqror.files.header import SAMPLE_ROWS, find_header
from jaxqror.files.options import Options
from jaxqror.files.source import Bytes, damaged
from jaxqror.runtime import limits
from jaxqror.spelling import option

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

Row = list[object]
_EXCEL_ROWS = 2**20
_UNCOMPUTED = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
    rb"(<(?:\w+:)?v\s*/>|<(?:\w+:)?v></(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
)
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)""")


def read_workbook(stream: Bytes, name: str, options: Options) -> pd.DataFrame:
    """Read one sheet."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # About styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sheet = _choose(book.worksheets, name, options.sheet)
            name = f"{name} (sheet {sheet.title!r})" if len(book.worksheets) > 1 else name
            merged = _inspect(sheet, name)
            rows = list(_rows(sheet, name))
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise damaged(name, error) from error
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


def _rows(sheet: "Worksheet", name: str) -> Iterator[Row]:
    """Every row from the first, without its empty cells at the end."""
    # The size that a sheet declares is often wrong, and would cut rows off.
    sheet.reset_dimensions()
    width = 0
    for count, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if count > _EXCEL_ROWS:
            raise ValueError("a row lies past the end of the sheet")
        row = list(cells) if cells.count(None) < len(cells) else []
        while row and (row[-1] is None or (isinstance(row[-1], str) and not clean(row[-1]))):
            row.pop()
        if row:
            width = max(width, len(row))
            limits.check_file_shape(count, width, name, sheet=True)
        yield [_unescape(cell) if isinstance(cell, str) else cell for cell in row]


def _unescape(text: str) -> str:
    return text.replace("_x000D_", "").replace("_x000d_", "")


def _choose(sheets: list["Worksheet"], name: str, wanted: str | int | None) -> "Worksheet":
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        named = [s for s in sheets if s.title == wanted] or [s for s in sheets if key(s.title) == key(wanted)]
        numbered = [sheet for i, sheet in enumerate(sheets, 1) if str(i) == str(wanted)]
        found = named + numbered if isinstance(wanted, str) else numbered + named
        if not found:
            hint = suggestion(str(wanted), titles, "sheets")
            raise InputError(f"{name} has no sheet {wanted!r}. {hint} Numbers count sheets from 1.")
        return found[0]
    if not sheets:
        raise InputError(f"{name} has no sheet of cells.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    sizes = {}
    for sheet in visible:
        start = itertools.islice(filter(None, _rows(sheet, name)), 50)
        sizes[sheet.title] = [sum(cell is not None for cell in row) for row in start]
    tables = [sheet for sheet in visible if sum(size > 1 for size in sizes[sheet.title]) > 1]
    tables = tables or [sheet for sheet in visible if sizes[sheet.title]] or visible[:1]
    if len(tables) > 1:
        warn(
            f"{name} has tables on several sheets, and only the first, {tables[0].title!r}, was read. For "
            f"{listing(sheet.title for sheet in tables[1:])}, give {option('sheet')}."
        )
    return tables[0]


def _inspect(sheet: "Worksheet", name: str) -> set[str]:
    """The merged ranges, and an error for a formula with no result. openpyxl shows both as empty cells."""
    merged, tail, cells = set(), b"", 0
    with sheet.parent._archive.open(sheet._worksheet_path) as part:
        while chunk := part.read(2**20):
            cells += chunk.count(b"</c>")
            limits.check_sheet_cells(cells, name)
            text = tail + chunk
            if b"mergeCell" in text:
                merged |= {found.decode() for found in _MERGED.findall(text)}
            for attributes, result in _UNCOMPUTED.findall(text) if b"<f" in text or b":f" in text else ():
                if not (result and re.search(rb"""t=["']str""", attributes)):
                    place = re.search(rb"""\br=["'](\w+)""", attributes)
                    raise InputError(
                        f"{name} has a formula with no saved "
                        f"result{' in ' + place[1].decode() if place else ''}. Open the workbook in Excel or "
                        "LibreOffice and save it, so that it is computed."
                    )
            tail = text[-20_000:]
    return merged


def _fill_merged(rows: list[Row], merged: set[str], start: int) -> None:
    """A cell merged down over several rows of data shows its value for all of them."""
    from openpyxl.utils import range_boundaries

    for cells in merged:
        left, top, right, bottom = (int(edge or 0) for edge in range_boundaries(cells))
        if left == right and start < top <= len(rows) and left <= len(rows[top - 1]):
            for row in filter(None, rows[top:bottom]):
                row.extend([None] * (left - len(row)))
                row[left - 1] = rows[top - 1][left - 1]
