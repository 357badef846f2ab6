"""The parts of the .xlsx format that openpyxl lacks: its Strict variant, and its escapes in text."""

import io
import shutil
import zipfile
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from jaxqror.files.source import WORKBOOK_PART, Bytes

if TYPE_CHECKING:
    from openpyxl import Workbook

_STRICT = b"http://purl.oclc.org/ooxml/"
_TRANSITIONAL = b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    _STRICT + b"spreadsheetml/main": _TRANSITIONAL + b"spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": _TRANSITIONAL + b"officeDocument/2006/relationships",
}
_START = 2**20  # bytes; a part names its namespaces within these


def as_transitional(stream: Bytes) -> Bytes:
    """The workbook in the usual variant. For cells, the Strict one differs only in its namespaces."""
    with zipfile.ZipFile(stream) as archive:
        with archive.open(next(filter(WORKBOOK_PART.fullmatch, archive.namelist()))) as part:
            if _STRICT + b"spreadsheetml/main" not in part.read(_START):
                return stream
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
            for member in archive.namelist():
                with archive.open(member) as old, target.open(member, "w", force_zip64=True) as new:
                    start = old.read(_START)
                    for strict, transitional in _NAMESPACES.items():
                        start = start.replace(strict, transitional)
                    new.write(start)
                    shutil.copyfileobj(old, new)
    return copy


def open_workbook(stream: Bytes) -> "Workbook":
    """The workbook's saved values, with all text still escaped."""
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

    class Reader(ExcelReader):
        def read_strings(self) -> None:
            # openpyxl drops each "x005F_", after which a typed "_x000A_" cannot be told from a line break.
            if (part := self.package.find(SHARED_STRINGS)) is None:
                return
            with self.archive.open(part.PartName[1:]) as content:
                for _, node in ElementTree.iterparse(content):
                    if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                        self.shared_strings.append(Text.from_tree(node).content)
                        node.clear()

    reader = Reader(stream, read_only=True, data_only=True, keep_links=False)
    reader.read()
    return reader.wb


def unescape(text: str) -> str:
    """Text with each _xHHHH_ as the character that it stands for, and with line breaks of one kind."""
    from openpyxl.utils import escape

    # A character such as an emoji is escaped as its two halves in UTF-16.
    joined = escape.unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return joined.replace("\r\n", "\n").replace("\r", "\n")
