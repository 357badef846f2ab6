"""Excel's older .xls workbooks, and OpenDocument's .ods."""

import functools
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from xml.parsers import expat

import pandas as pd

from jaxqror.errors import InputError
from jaxqror.files.failure import unreadable
from jaxqror.files.isolation import read_apart, require
from jaxqror.files.options import KINDS, Options
from jaxqror.files.source import Bytes
from jaxqror.files.workbooks import calamine
from jaxqror.files.workbooks.sheets import Row, Sheet, choose_sheet, rows_of, sheet_table, uncomputed
from jaxqror.runtime import limits


@dataclass
class _Unseen:
    """What calamine does not show of an .ods sheet."""

    merged: list[calamine.Merged] = field(default_factory=list)
    errors: list[tuple[int, int]] = field(default_factory=list)
    uncomputed: list[str] = field(default_factory=list)


def read_xls_or_ods(stream: Bytes, name: str, kind: str, options: Options) -> pd.DataFrame:
    """Read one sheet."""
    require("python_calamine", "python-calamine", f"{name} is {KINDS[kind]}")
    outline = _Outline(name)
    unpacked = 0
    try:
        if kind == "ods":
            with zipfile.ZipFile(stream) as archive, archive.open("content.xml") as content:
                parser = expat.ParserCreate()
                parser.StartElementHandler = outline.start
                parser.ParseFile(content)
                unpacked = content.tell()
        loaded = {sheet.title: sheet for sheet in read_apart(calamine.load, stream, unpacked)}
        sheets = [Sheet(s.title, s.visible, functools.partial(_cells, s, name)) for s in loaded.values()]
        sheet, name = choose_sheet(sheets, name, options.sheet)
        rows = list(rows_of(sheet, name))
    except (InputError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        raise unreadable(name, kind, error) from error
    unseen = outline.sheets[sheet.title]
    if unseen.uncomputed:
        raise uncomputed(name, unseen.uncomputed[0])
    for row, column in unseen.errors:
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = None
    return sheet_table(rows, loaded[sheet.title].merged + unseen.merged, name, options)


def _cells(sheet: calamine.Loaded, name: str) -> list[Row]:
    limits.check_file_shape(*sheet.shape, name, sheet=True)
    return sheet.rows


class _Outline:
    """Follows an .ods file's XML, in which a few bytes can repeat a cell until it is past the limit."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.sheets = defaultdict[str, _Unseen](_Unseen)
        self.sheet = _Unseen()
        self.awaits_text = False
        self.row = self.height = self.column = self.width = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.awaits_text and tag == "text:p":
            # A result that is empty text has no type, but still has its paragraph.
            self.sheet.uncomputed.pop()
        self.awaits_text = False
        if tag == "table:table":
            self.sheet = self.sheets[attributes.get("table:name", "")]
            self.height = self.width = 0
        elif tag == "table:table-row":
            self.row = self.height
            self.column = 0
            self.height += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._cell(attributes)

    def _cell(self, attributes: dict[str, str]) -> None:
        column = self.column
        self.column += int(attributes.get("table:number-columns-repeated", 1))
        if "office:value-type" in attributes:
            self.width = max(self.width, self.column)
            limits.check_file_shape(self.height, self.width, self.name, sheet=True)
        if attributes.get("calcext:value-type") == "error":
            # Some versions of LibreOffice save an error as 0.
            self.sheet.errors.append((self.row, column))
        elif "table:formula" in attributes and "office:value-type" not in attributes:
            self.sheet.uncomputed.append(f"row {self.row + 1}, column {column + 1}")
            self.awaits_text = True
        down = int(attributes.get("table:number-rows-spanned", 1))
        if down > 1 and attributes.get("table:number-columns-spanned", "1") == "1":
            self.sheet.merged.append((range(self.row, self.row + down), column))
