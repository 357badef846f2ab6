"""Checks of single arguments, shared by every entry point."""

import difflib
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from jaxqror.errors import InputError


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, options))}.{hint}")


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}, but must be a whole number, {least} or more.")
    return int(value)


def positive(name: str, value: Any) -> float:
    number = _number(value)
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {value!r}, but must be a finite number above 0.")
    return number


def fraction(name: str, value: Any, example: float) -> float:
    number = _number(value)
    if not 0 < number < 1:
        suggestion = number / 100 if 1 < number < 100 else example
        raise InputError(
            f"{name} is {value!r}, but must lie strictly between 0 and 1, such as {suggestion:g}."
        )
    return number


def _number(value: Any) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
