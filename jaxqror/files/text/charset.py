"""Which encoding a text file is in."""

import codecs
import re

from jaxqror.errors import InputError, warn
from jaxqror.files.options import named
from jaxqror.files.source import Bytes
from jaxqror.spelling import option

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHERS = "such as cp1250 (Central European), cp1251 (Cyrillic), mac_roman, gbk or shift_jis"


def choose_encoding(stream: Bytes, name: str, given: str | None) -> str:
    """An encoding in which the whole file decodes."""
    stream.seek(0)
    head = stream.read(4096)
    marked = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    if given and marked and not codecs.lookup(given).name.startswith(marked.removesuffix("-sig")):
        raise InputError(
            f"{name} is marked as {marked.removesuffix('-sig')}, not {given}. Leave out {named('encoding')}."
        )
    stated = marked or given or _wide(head)
    fault = _first_fault(stream, stated or "utf-8", name)
    if fault is None:
        return stated or "utf-8"
    line, nearby = fault
    if stated:
        raise InputError(
            f"Line {line:,} of {name} is not valid {stated.removesuffix('-sig')}. Save the file again as "
            f"UTF-8, or give its true {option('encoding')}."
        )
    high = re.findall(rb"[\x80-\xff]+", nearby)
    utf8 = sum(bool(re.fullmatch(rb"([\xc2-\xdf][\x80-\xbf]|\xe2[\x80-\xbf]{2})+", run)) for run in high)
    if utf8 > len(high) / 10:
        raise InputError(
            f"{name} mixes UTF-8 with another encoding, first on line {line:,}. Retype that line's accented "
            "letters, and save the file as UTF-8."
        )
    # Western languages put accented letters among plain ones; other scripts come as long runs of high bytes.
    is_other_script = sum(len(run) for run in high if len(run) > 3) > sum(map(len, high)) / 3
    if is_other_script or _first_fault(stream, "cp1252", name):
        raise InputError(
            f"{name} is not UTF-8 (see line {line:,}), and does not say which code page it is in. "
            f"Give {option('encoding')}, {_OTHERS}."
        )
    word = re.search(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}", nearby)
    warn(
        f"{name} is not UTF-8, so it was read as Windows-1252, which gives "
        f"{word.group().decode('cp1252') if word else ''!r}. If that is misspelt, give {option('encoding')}, "
        f"{_OTHERS}."
    )
    return "cp1252"


def _wide(head: bytes) -> str | None:
    """UTF-16 with no mark shows as zeros in every other byte."""
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 10 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_fault(stream: Bytes, encoding: str, name: str) -> tuple[int, bytes] | None:
    """The first line that does not decode, and the bytes around it."""
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    accented = b""
    while True:
        chunk = stream.read(2**20)
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            before = chunk[: getattr(error, "start", 0)]
            if b"\0" in chunk and not encoding.startswith("utf-"):
                raise _binary(name, line) from None
            return line + max(before.count(b"\n"), before.count(b"\r")), accented + chunk
        if "\0" in text:
            raise _binary(name, line + text.count("\n", 0, text.index("\0")))
        if not chunk:
            return None
        accented = accented if chunk.isascii() else chunk
        line += text.count("\n") or text.count("\r")


def _binary(name: str, line: int) -> InputError:
    return InputError(
        f"{name} has a zero byte near line {line:,}, so it is damaged or is not a text file. The other "
        "formats that can be read are those of Excel, OpenDocument, SPSS, Stata, SAS, R and Parquet."
    )
