"""Checks of single arguments, shared by every entry point."""

import difflib
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import TypeGuard

from jaxqror.errors import InputError

# Nearer to 0 or 1, p = p0 / g(gamma) keeps too few digits.
_OUTERMOST_QUANTILE = 1e-4


def is_several(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


def choice(name: str, value: object, options: Sequence[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, options))}.{hint}")


def whole_number(name: str, value: object, least: int) -> int:
    value = _item(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}, but must be a whole number, {least} or more.")
    return int(value)


def positive(name: str, value: object) -> float:
    number = real(value)
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {value!r}, but must be a finite number above 0.")
    return number


def fraction(name: str, value: object, example: float) -> float:
    number = real(value)
    if not 0 < number < 1:
        suggestion = number / 100 if 1 < number < 100 else example
        raise InputError(
            f"{name} is {value!r}, but must lie strictly between 0 and 1, such as {suggestion:g}."
        )
    return number


def quantile(value: object) -> float:
    share = fraction("quantile", value, 0.25)
    if not _OUTERMOST_QUANTILE <= share <= 1 - _OUTERMOST_QUANTILE:
        raise InputError(f"quantile is {value!r}, too near 0 or 1 to compute with. Use 0.0001 to 0.9999.")
    return share


def quantiles(given: object, name: str = "quantile") -> list[float]:
    """One quantile or several, as a list."""
    values = [quantile(value) for value in (given if is_several(given) else [given])]
    if not values:
        raise InputError(f"{name} is empty. Give one or more, such as [0.25, 0.5, 0.75].")
    if any(high - low < 1e-12 for low, high in pairwise(sorted(values))):
        raise InputError(f"{name} repeats a value: {values}. Give each once.")
    return values


def boolean(name: str, value: object) -> bool:
    if not isinstance(answer := _item(value), bool):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return answer


def brackets(given: object) -> tuple[float, ...] | None:
    if given is None:
        return None
    edges = tuple(map(real, given)) if is_several(given) else ()
    if len(edges) < 2 or not all(map(math.isfinite, edges)):
        raise InputError(
            "brackets must be two or more finite numbers: the boundaries between the levels. Leave out the "
            "lowest level's lower end and the highest one's upper end."
        )
    if any(low >= high for low, high in pairwise(edges)):
        raise InputError(f"brackets must rise, but is {list(edges)}. Give each boundary once, in order.")
    return edges


def real(value: object) -> float:
    """NaN for what is not one real number."""
    value = _item(value)
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _item(value: object) -> object:
    """A NumPy or JAX scalar as Python's own."""
    if getattr(value, "shape", None) != () or not hasattr(value, "item"):
        return value
    # Single precision holds 0.1 as 0.10000000149, which is not what was meant.
    return float(str(value)) if str(getattr(value, "dtype", "")) == "float32" else value.item()
