"""One cell of text: its padding, the words for a missing value, and the ways of writing a number."""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

from jaxqror.files.options import Options

_PADDING = " \t\n\r\v\f\xa0\u1680\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff\x1a"
_ERRORS = ("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NV", "#SPILL!", "#CALC!")
# What programs write for a missing value. "None" is not here: it is an answer.
MISSING_ANYWHERE = frozenset(("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "\\N", ".", *_ERRORS))
MISSING_AMONG_NUMBERS = frozenset(
    (
        *(word.lower() for word in MISSING_ANYWHERE),
        *("n.a.", "n.a", "n/d", "n.d.", "k.a.", "missing", "(blank)", "-", "--", "---", "\u2013", "\u2014"),
        *("?", "..", "...", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")),
    )
)
_MARKS = str.maketrans("\u2212\u2013\u2019\xa0\u2009\u202f", "--'   ")
_MARKS |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # The full-width forms of East Asia.
# A number with brackets, signs or a unit around it, such as ($1,200) or 45%. `read_number` names the groups.
_DRESSED = re.compile(r"(\()?([+-])? ?([$€£¥₹])? ?([+-])?([0-9.,][0-9.,' eE+-]*?)(-)? ?([$€£¥₹%])?(?(1)\))")
_PLAIN = re.compile(r"[+-]?[0-9]{1,30}")


def clean(text: str) -> str:
    """Text without its padding, and with its accents composed."""
    text = text.strip(_PADDING)
    if text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        text = text[2:-1]
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\xa0", " "))


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; and its unit, such as $ or %."""

    point: float | None
    comma: float | None
    unit: str = ""
    accounting: bool = False


@cache
def _pattern(decimal: str, thousands: str | None) -> re.Pattern[str]:
    """The pattern of an unsigned number with this decimal mark, its digits grouped or not."""
    marks = ".,' ".replace(decimal, "") if thousands is None else thousands
    grouped = [rf"[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+" for mark in marks]
    grouped += [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if "," in marks else []
    mark = re.escape(decimal)
    return re.compile(
        "|".join(
            [rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?", *(rf"{g}(?:{mark}\d+)?" for g in grouped)]
        )
    )


def read_number(cell: object, options: Options) -> Number | None:
    """The readings of a cleaned cell as a number, if it has any."""
    if not isinstance(cell, str):
        return Number(cell, cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else None
    cell = cell if cell.isascii() else cell.translate(_MARKS)
    if _PLAIN.fullmatch(cell):
        return Number(int(cell), int(cell))
    if cell.lower().lstrip("+-") in ("inf", "infinity") and not cell[1:].startswith(("+", "-")):
        return Number(float(cell), float(cell))
    found = _DRESSED.fullmatch(cell.removeprefix("'")) if len(cell) < 400 else None
    if not found:
        return None
    bracket, sign, before, inner, digits, trailing, after = found.groups()
    signs = [mark for mark in (bracket, sign, inner, trailing) if mark]
    if len(signs) > 1:
        return None
    readings: list[float | None] = []
    for decimal in ".,":
        if options.decimal in (None, decimal) and _pattern(decimal, options.thousands).fullmatch(digits):
            value = float(re.sub(rf"[^0-9eE+\-{decimal}]", "", digits).replace(",", "."))
            readings.append(-value if signs and signs != ["+"] else value)
        else:
            readings.append(None)
    if readings == [None, None]:
        return None
    return Number(readings[0], readings[1], before or after or "", bool(bracket or trailing))
