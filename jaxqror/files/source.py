"""A file's bytes: opened, unpacked within the limit, and recognised by content rather than by name."""

import io
import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Protocol

from jaxqror.data.columns.values import listing, suggestion
from jaxqror.errors import InputError
from jaxqror.files.failure import damaged, unreadable
from jaxqror.runtime import limits

Bytes = IO[bytes]
_CHUNK = 2**20
_KEPT_BEFORE_COUNTING = 2**26  # bytes; a file that unpacks to more is measured before it is held in memory
# The keys of the next three tables are patterns for a file's first bytes. This one names Python's modules.
_PACKED = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
}
# A column's name can begin as a format does, but text has no control characters.
_BINARY = rb"(?=(?s:.*)[\x00-\x08\x0e-\x19])"
_KINDS = {
    _BINARY + rb"\$FL[23]": "sav",
    rb"(?s).{300,480}SPSSPORT[A-Z]": "por",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "dta",
    rb"HEADER RECORD\*{7}LIB": "xpt",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"(RD[XB][23]\n)?[XB]\n(\x00{3}[\x02\x03]|[\x02\x03]\x00{3})": "r",
    rb"(RDA[23]\r?\n)?A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n": "r",
    _BINARY + rb"PAR1": "parquet",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PK(\x03\x04|\x05\x06)": "zip",
}
# Formats that cannot be read, as the error names them.
_FOREIGN = {
    rb"%PDF-": "a PDF document",
    _BINARY + rb"(\x89PNG|\xff\xd8\xff|GIF8[79]a)": "a picture",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar(\x00|  \x00)": "a zstd, 7z, rar or tar archive",
    rb"\x00{12}\xc2\xea\x81\x63|\*\*COMPRESSED\*\*": "a SAS catalogue or a file from PROC CPORT",
    _BINARY + rb"(ARROW1|FEA1)": "a Feather file",
    _BINARY + rb"SQLite format": "a database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
}
_TABLE_NAME = re.compile(r"(?i)\.(csv|tsv|xlsx?|ods|z?sav|por|dta|xpt|sas7bdat|rd(s|a|ata)|parquet)$")
WORKBOOK_PART = re.compile(r"xl/workbook\w*\.xml")


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes | str: ...


def open_source(source: object, stack: ExitStack) -> tuple[Bytes, str, bool]:
    """A seekable stream, its name for messages, and whether it was text already (and is now UTF-8)."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a file in, or give its path.")
        return _buffer(getattr(sys.stdin, "buffer", sys.stdin), "Standard input")
    if hasattr(source, "read"):
        return _buffer(source, "The file")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give a file's path, an open file, or 'example:anes96', not {type(source).__name__}."
        )
    name = os.fsdecode(source)
    if re.match(r"[a-z][a-z0-9+]+://", name):
        raise InputError(f"{name} is a web address. Download the file, and give its path.")
    path = Path(os.path.expanduser(name))
    try:
        stream = stack.enter_context(path.open("rb"))
    except FileNotFoundError:
        raise InputError(f"There is no file {name!r}. {_nearby(path)}") from None
    except (OSError, ValueError) as error:
        # Windows reports a folder as a lack of permission.
        if os.path.isdir(path):
            raise InputError(f"{name!r} is a folder. Give the path of a file in it.") from None
        raise InputError(f"Cannot open {name[:200]!r}: {getattr(error, 'strerror', error)}.") from None
    return (stream, name, False) if path.is_file() else _buffer(stream, name)


def _nearby(path: Path) -> str:
    try:
        hint = suggestion(path.name, os.listdir(path.parent)[:5000])
    except OSError:
        return "Its folder does not exist."
    return hint if hint.startswith("Did") else "Check the path."


def _buffer(stream: _Readable, name: str) -> tuple[Bytes, str, bool]:
    buffer = io.BytesIO()
    text = False
    try:
        while chunk := stream.read(_CHUNK):
            text = isinstance(chunk, str)
            buffer.write(chunk.encode() if isinstance(chunk, str) else chunk)
            limits.check_file_bytes(buffer.tell(), name)
    except UnicodeError:
        raise InputError(f"{name} was opened with the wrong encoding. Give its path instead.") from None
    buffer.seek(0)
    return buffer, name, text


def size(stream: Bytes) -> int:
    """A stream's length. It is left at its start."""
    length = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    return length


def unpack(stream: Bytes, name: str, text: bool = False) -> tuple[Bytes, str]:
    """The stream with any compression undone, and its kind, which is csv for any text.

    With `text`, the user has said that it is text, so a start that resembles another format is let pass.
    """
    for _ in range(3):
        head = stream.read(512)
        stream.seek(0)
        if not head:
            raise InputError(f"{name} is empty.")
        packing = _recognise(head, _PACKED)
        kind = _recognise(head, _KINDS)
        foreign = _recognise(head, _FOREIGN)
        if foreign and not text:
            raise InputError(f"{name} is {foreign}, which cannot be read. Save the table as CSV or .xlsx.")
        if not packing and kind != "zip":
            return stream, kind or "csv"
        try:
            inner = _decompress(stream, packing, name) if packing else _unzip(stream, name)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # A zip archive may use a method that Python lacks. The other packings have only one.
            lacking = not packing or isinstance(error, ImportError)
            raise (unreadable(name, "archive", error) if lacking else damaged(name, error)) from error
        if isinstance(inner, str):
            return stream, inner
        stream = inner
    raise InputError(f"{name} is an archive within an archive. Unpack it first.")


def _recognise(head: bytes, formats: dict[bytes, str]) -> str | None:
    return next((word for magic, word in formats.items() if re.match(magic, head)), None)


def _decompress(stream: Bytes, packing: str, name: str) -> Bytes:
    import importlib

    def start() -> Bytes:
        stream.seek(0)
        return importlib.import_module(packing).open(stream, "rb")

    return _drain(start, name)


def _drain(start: Callable[[], Bytes], name: str) -> Bytes:
    """A large file is unpacked twice, first only to count it, so that a refusal costs no memory."""
    for keep in (_KEPT_BEFORE_COUNTING, limits.MAX_FILE_BYTES):
        buffer = io.BytesIO()
        total = 0
        with start() as packed:
            while chunk := packed.read(_CHUNK):
                total += len(chunk)
                limits.check_file_bytes(total, name)
                if total <= keep:
                    buffer.write(chunk)
        if total <= keep:
            break
    buffer.seek(0)
    return buffer


def _unzip(stream: Bytes, name: str) -> Bytes | str:
    """The archive's one file, or its kind if the archive is a workbook."""
    import zipfile

    with zipfile.ZipFile(stream) as archive:
        members = [m for m in archive.infolist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", m.filename)]
        names = [member.filename for member in members]
        limits.check_file_bytes(sum(member.file_size for member in archive.infolist()), name)
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{name} has a password. Unpack it first.")
        if any(WORKBOOK_PART.fullmatch(member) for member in names):
            return "xlsx"
        if "mimetype" in names and b"opendocument.spreadsheet" in archive.read("mimetype"):
            return "ods"
        if "mimetype" in names or "[Content_Types].xml" in names:
            raise InputError(
                f"{name} is a document, but not an .xlsx or .ods workbook. Save the table as CSV or .xlsx."
            )
        tables = [m for m in members if _TABLE_NAME.search(m.filename)]
        chosen = tables or members
        if len(chosen) != 1:
            held = listing(member.filename for member in chosen) or "no file"
            raise InputError(f"{name} holds {held}. Unpack it, and give the path of one file.")
        return _drain(lambda: archive.open(chosen[0]), name)
