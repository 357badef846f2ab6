"""Excel's .xlsx workbooks, through openpyxl."""

import functools
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING
from xml.etree import ElementTree

import pandas as pd

from jaxqror.errors import InputError, warn
from jaxqror.files.failure import unreadable
from jaxqror.files.options import Options
from jaxqror.files.source import WORKBOOK_PART, Bytes
from jaxqror.files.workbooks.calamine import Merged
from jaxqror.files.workbooks.ooxml import as_transitional, open_workbook, unescape
from jaxqror.files.workbooks.sheets import Sheet, choose_sheet, rows_of, sheet_table, uncomputed
from jaxqror.runtime import limits

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

# A cell with a formula. The groups are its attributes, the element of its saved result, and that result.
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*"
    rb"(<(?:\w+:)?v\s*/>|<(?:\w+:)?v>([^<]*)</(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
)
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d+):\1(\d+)""")


def read_xlsx(stream: Bytes, name: str, options: Options) -> pd.DataFrame:
    """Read one sheet."""
    try:
        stream = as_transitional(stream)
        with warnings.catch_warnings():
            # About styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = open_workbook(stream)
            sheets = [
                Sheet(sheet.title, sheet.sheet_state == "visible", functools.partial(_cells, sheet))
                for sheet in book.worksheets
            ]
            sheet, name = choose_sheet(sheets, name, options.sheet)
            with zipfile.ZipFile(stream) as archive:
                path, stale = _locate(archive, sheet.title)
                with archive.open(path) as part:
                    merged = _inspect(part, stale, name)
            rows = list(rows_of(sheet, name))
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise unreadable(name, "xlsx", error) from error
    return sheet_table(rows, merged, name, options)


def _cells(sheet: "Worksheet") -> Iterator[Sequence[object]]:
    # The size that a sheet declares is often wrong, and would cut rows off.
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        yield [unescape(cell) if isinstance(cell, str) and "_x" in cell else cell for cell in row]


def _locate(archive: zipfile.ZipFile, title: str) -> tuple[str, bool]:
    """A sheet's place in the archive, and whether the workbook asks to be computed when it is opened."""
    path = next(member for member in archive.namelist() if WORKBOOK_PART.fullmatch(member))
    book = ElementTree.fromstring(archive.read(path))
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{posixpath.basename(path)}.rels"))
    sheet = next(sheet for sheet in book.iterfind("{*}sheets/{*}sheet") if sheet.get("name") == title)
    wanted = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == wanted)
    stale = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"), stale


def _inspect(part: IO[bytes], stale: bool, name: str) -> set[Merged]:
    """The merged cells, and an error for a formula with no result. openpyxl shows neither."""
    from openpyxl.utils import column_index_from_string

    merged = set()
    tail = b""
    cells = 0
    # A program that cannot compute writes 0 or nothing for each result, and marks the workbook as stale.
    placeholder: str | None = None
    computed = False
    while chunk := part.read(2**20):
        cells += chunk.count(b"</c>")
        limits.check_sheet_cells(cells, name)
        text = tail + chunk
        for column, top, bottom in _MERGED.findall(text) if b"mergeCell" in text else ():
            merged.add((range(int(top) - 1, int(bottom)), column_index_from_string(column.decode()) - 1))
        for attributes, saved, result in _FORMULA.findall(text) if b"<f" in text or b":f" in text else ():
            if not result and not (saved and re.search(rb"""t=["']str""", attributes)):
                raise uncomputed(name, _place(attributes))
            if result not in (b"", b"0"):
                computed = True
            elif stale and placeholder is None:
                placeholder = _place(attributes)
        tail = text[-20_000:]
    if placeholder is not None and not computed:
        raise uncomputed(name, placeholder)
    if placeholder is not None:
        warn(
            f"{name} is marked as not yet computed, so the 0 or blank that is saved for a formula such as "
            f"{placeholder} may not be its result. To be sure, open the workbook in Excel and save it."
        )
    return merged


def _place(attributes: bytes) -> str:
    found = re.search(rb"""\br=["'](\w+)""", attributes)
    return found[1].decode() if found else ""
