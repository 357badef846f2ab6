"""Single values: how they are compared, and shown in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

Value = bool | int | float | str

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u2013", "''\"\"--")
# "1 - Poor", "1. Poor", "(1) Poor", "1=Poor"; but not "1 - 2 times", "1.5 hours" or "6 months".
_NUMBERED = re.compile(r"\s*[(\[]?([+-]?[0-9]{1,4})(\s*[-\u2014_.:]\s*(?=[^\d\s])|\s*[=)\]]|[.:]\s)\s*\S")


def plain(value: object) -> Value:
    """The value as JSON can hold it. A whole float becomes an int, so that 2.0 and 2 are one level."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        return int(number) if number.is_integer() and abs(number) < 2**63 else number
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_number(value: Value) -> int | float | None:
    """The number that a value is, or that it spells."""
    if not isinstance(value, str):
        return value
    text = value.strip().replace("\u2212", "-")
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        return None
    if text.lstrip("+-").isdigit():
        return int(text)
    return int(float(text)) if float(text).is_integer() else float(text)


def leading_number(value: Value) -> int | float | None:
    """The number that a value is, or that it starts with as a code, as "1 - Poor" does."""
    found = _NUMBERED.match(value.translate(_QUOTES)) if isinstance(value, str) else None
    number = as_number(value)
    return int(found[1]) if number is None and found else number


def key(value: object) -> str:
    """A value's text for comparison, ignoring case, spaces and the way that a number is written."""
    value = plain(value)
    number = as_number(value)
    if isinstance(number, float) and in_single_precision(number) == number:
        # Single precision, such as Stata's default, holds 99.9 as 99.90000153.
        number = float(str(np.float32(number)))
    text = str(value if number is None else number)
    return "".join(unicodedata.normalize("NFKC", text).translate(_QUOTES).casefold().split())


def in_single_precision(number: float) -> float:
    return float(np.float32(number)) if abs(number) < 1e38 else number


def is_among(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """Which numbers are one of the codes, or are what single precision makes of one."""
    rounded = [in_single_precision(code) for code in codes if in_single_precision(code) != code]
    # A whole code can round to another whole number, which may be a value in its own right.
    if any(code % 1 == 0 for code in rounded) and not _fit_single_precision(values):
        rounded = [code for code in rounded if code % 1]
    found = np.zeros(len(values), bool)
    for code in map(plain, [*codes, *rounded]):
        found |= values == code
    return found


def _fit_single_precision(values: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return np.array_equal(values.astype(np.float32), values, equal_nan=True)


def shown(value: object) -> str:
    """A value as a message quotes it."""
    value = plain(value)
    return repr(value[:117] + "..." if isinstance(value, str) and len(value) > 120 else value)


def listing(values: Iterable[object], most: int = 20) -> str:
    """Values as a message lists them."""
    values = list(values)
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(shown(value) for value in values[:most]) + more


def rows_text(count: int) -> str:
    """A count of rows, in words."""
    return f"{count:,} row{'' if count == 1 else 's'}"


def suggestion(name: str, names: Sequence[str], what: str = "columns") -> str:
    """The sentence that follows 'no such name'."""
    wanted = key(name)
    keys = {key(other): other for other in reversed(names)}
    close = difflib.get_close_matches(wanted, keys, n=1, cutoff=0.6)
    close = close or [other for other in reversed(keys) if len(wanted) > 2 and wanted in other]
    if close:
        return f"Did you mean {keys[close[0]]!r}?"
    return f"The {what} are: {listing(names)}."
