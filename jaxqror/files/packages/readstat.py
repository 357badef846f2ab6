"""SPSS, Stata and SAS files, through pyreadstat. It runs in a child process, and avoids importing pandas."""

import codecs
import functools
import mmap
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxqror.data.columns.values import listing
from jaxqror.errors import InputError
from jaxqror.files.failure import damaged
from jaxqror.files.packages.clocks import clock_of
from jaxqror.files.packages.decoding import Decoder
from jaxqror.files.packages.variable import Code, Stored, Variable
from jaxqror.runtime import limits

if TYPE_CHECKING:
    from pyreadstat import metadata_container as Metadata

# Programs declare these encodings, or none, whatever the text is really in.
_UNRELIABLE = (None, "WINDOWS-1252", "ISO-8859-1")
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>1(1[89]|2)")
# Each byte comes back as one character, to be decoded here: the library knows other encodings than Python.
_BYTES = "ISO-8859-1"
# The library's words for a file that ends before its header says that it does.
_ENDS_EARLY = "Unable to (read from|seek within) file"
_LACKS_ROWS = "expected number of rows"

Columns = dict[str, list[Code | None]]
Read = Callable[..., tuple[Columns, "Metadata"]]


def load(path: str, name: str, kind: str, encoding: str | None) -> Stored:
    """The file's variables."""
    import pyreadstat

    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        _check_end(content, name, kind)
    try:
        return _load(path, name, kind, encoding)
    except pyreadstat.ReadstatError as error:
        # A sound SAS data set can also seem to lack rows: https://github.com/Roche/pyreadstat/issues/3
        if re.search(_ENDS_EARLY, str(error)) or (_LACKS_ROWS in str(error) and kind != "sas7bdat"):
            raise damaged(name, error) from None
        raise


def _load(path: str, name: str, kind: str, encoding: str | None) -> Stored:
    import pyreadstat

    read = functools.partial(
        getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}"),
        path,
        output_format="dict",
        disable_datetime_conversion=True,
        # SPSS's declared codes are wanted, to drop their labels too. Stata's .a to .z arrive as missing.
        **({"user_missing": True} if kind == "sav" else {}),
    )

    def attempt(decoder: Decoder | None) -> Stored:
        settings = {"encoding": _BYTES} if decoder else {}
        meta = read(metadataonly=True, **settings)[1]
        limits.check_file_shape(meta.number_rows or 0, meta.number_columns, name)
        # Some writers leave the count out.
        most = 0 if meta.number_rows else limits.MAX_FILE_CELLS // max(meta.number_columns, 1) + 1
        columns, meta, binary = _read_columns(functools.partial(read, row_limit=most, **settings), meta, kind)
        rows = len(next(iter(columns.values()), ()))
        if kind == "xpt":
            _check_transport(path, name, rows, meta)
        text = _recoder(decoder) if decoder else str
        variables = [_variable(title, columns.pop(title), meta, kind, text) for title in list(columns)]
        note = (
            f"{name} has strL columns of binary data, or of text that is not UTF-8, which were left out: "
            f"{listing(map(text, binary))}. To keep such text, convert it with Stata's 'unicode translate'."
        )
        return Stored(variables, decoder.doubtful if decoder else "", (note,) if binary else ())

    with open(path, "rb") as file:
        is_unicode = bool(_UNICODE_STATA.match(file.read(40)))
    try:
        if is_unicode and codecs.lookup(encoding or "utf-8").name == "utf-8":
            return attempt(None)
        if kind != "por" and (encoding or read(metadataonly=True)[1].file_encoding in _UNRELIABLE):
            return attempt(Decoder(encoding))
        return attempt(None)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if kind == "por" or encoding or not re.search("encoding|character set|codec", str(error)):
            raise
    # One text that is not in the declared encoding need not cost the whole file.
    return attempt(Decoder(None, claims_otherwise=is_unicode or kind in ("sav", "sas7bdat")))


def _read_columns(read: Read, meta: "Metadata", kind: str) -> tuple[Columns, "Metadata", list[str]]:
    """The columns and their metadata, and the names of Stata's long strings that had to be left out.

    The library decodes each long string as UTF-8, even one that holds a picture.
    """

    def fails(title: str) -> bool:
        try:
            read(usecols=[title])
        except UnicodeError:
            return True
        return False

    try:
        return *read(), []
    except UnicodeError:
        long = [title for title, width in meta.variable_storage_width.items() if kind == "dta" and not width]
        binary = list(filter(fails, long))
        if not binary:
            raise
    return *read(usecols=[title for title in meta.column_names if title not in binary]), binary


def _recoder(decoder: Decoder) -> Callable[[str], str]:
    @functools.lru_cache(2**16)
    def recode(text: str) -> str:
        # Stata's long strings pass through the library as UTF-8.
        return text if text.isascii() or max(text) > "\xff" else decoder(text.encode("latin-1"))

    return recode


def _variable(
    title: str, values: list[Code | None], meta: "Metadata", kind: str, text: Callable[[str], str]
) -> Variable:
    def code(value: Code) -> Code:
        return text(value) if isinstance(value, str) else value

    if meta.readstat_variable_types[title] == "string":
        array = np.array([text(value) if isinstance(value, str) else "" for value in values], dtype=object)
    else:
        array = np.array(values, dtype=float)
    spans = [span for span in meta.missing_ranges.get(title, ()) if isinstance(span, dict)]
    labels = meta.variable_value_labels.get(title, {})
    clock = clock_of(meta.original_variable_types.get(title) or "", kind)
    if clock and clock.per_year and labels and all(v in labels for v in values if v is not None and v == v):
        # Stata shows the labels, such as "Wave 2", in place of the periods.
        clock = None
    return Variable(
        text(title or ""),
        array,
        question=text(meta.column_names_to_labels.get(title) or ""),
        labels={code(value): text(label or "") for value, label in labels.items()},
        missing=[(code(span["lo"]), code(span["hi"])) for span in spans],
        clock=clock,
    )


def _check_end(content: mmap.mmap, name: str, kind: str) -> None:
    """Refuse a file that lacks the ending which its format requires."""
    end = content[-4096:]
    # Stata's labels come last, so a file cut short would read as one with bare codes.
    cut = content[:11] == b"<stata_dta>" and b"</stata_dta>" not in end
    cut |= kind == "por" and not end.rstrip(b"\r\n\x1a\0 ").endswith(b"Z")
    cut |= kind == "xpt" and len(content) % 80 > 0
    if cut:
        raise damaged(name)


def _check_transport(path: str, name: str, rows: int, meta: "Metadata") -> None:
    """Refuse an .xpt file that lacks rows or has several tables. pyreadstat reports neither."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        header = content.find(b"HEADER RECORD*******OBS")
        if content.find(b"HEADER RECORD*******MEMB", header) >= 0:
            raise InputError(f"{name} holds several SAS data sets. Export the one that you need by itself.")
        # Version 5 does not count its rows: only blanks may follow the last, up to a multiple of 80 bytes.
        after = header + 80 + rows * sum(meta.variable_storage_width.values())
        is_version_8 = b"V8" in content[header : header + 28]
        stated_rows = content[header + 48 : header + 80].split()[0] if is_version_8 else b"0"
        if not rows or content[after:].strip(b" \0\x1a") or int(stated_rows[:15]) > rows:
            raise damaged(name)
