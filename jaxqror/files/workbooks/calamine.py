"""The cells of .xls and .ods workbooks, through python-calamine. It runs in a child process."""

import datetime
import re
from typing import NamedTuple

from jaxqror.runtime import limits

# The rows of a cell that is merged downwards, and its column, all counted from 0.
Merged = tuple[range, int]
# How an .ods duration of a day or more arrives.
_DURATION = re.compile(r"(-?)PT(\d{1,9})H(\d\d)M(\d\d(?:\.\d+)?)S")


class Loaded(NamedTuple):
    """A sheet. One that is past the limit has its `shape`, but no `rows`."""

    title: str
    visible: bool
    shape: tuple[int, int]
    rows: list[list[object]]
    merged: list[Merged]


def load(path: str) -> list[Loaded]:
    """Every sheet of cells."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    # Given a path, the library would go by its suffix.
    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = []
    for at, about in enumerate(book.sheets_metadata):
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_index(at)
            height, width = (last + 1 for last in sheet.end or (-1, -1))
            cells = (
                sheet.to_python(skip_empty_area=False) if 0 < height * width <= limits.MAX_SHEET_CELLS else []
            )
            spans = sheet.merged_cell_ranges or ()
            merged = [
                (range(top, bottom + 1), left) for (top, left), (bottom, right) in spans if left == right
            ]
            rows = [[_cell(cell) for cell in row] for row in cells]
            sheets.append(
                Loaded(about.name, about.visible == SheetVisibleEnum.Visible, (height, width), rows, merged)
            )
    return sheets


def _cell(cell: object) -> object:
    """As openpyxl would give it."""
    if type(cell) is datetime.date:
        return datetime.datetime(cell.year, cell.month, cell.day)
    if isinstance(cell, str) and (span := _DURATION.fullmatch(cell)):
        hours, minutes, seconds = (float(span[1] + part) for part in span.groups()[1:])
        return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return None if cell == "" else cell
