"""A raw variable: what counts as missing in it, and how new data is brought to its training form."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype

from jaxqror.data.columns.table import Table, categorical, coded, is_categorical
from jaxqror.data.columns.values import Value, as_number, key, listing, plain, rows_text
from jaxqror.errors import InputError
from jaxqror.spelling import option

_DATE = r"\s*\d{4}-\d\d-\d\d"
_DURATION = r".*\d.*[a-z:]"


@dataclass(frozen=True)
class Variable:
    """What is known of a variable besides its values.

    `missing` holds the keys of the values declared missing; `labels` maps a labelled file's codes to labels.
    """

    name: str
    missing: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)

    def blank(self, column: pd.Series) -> pd.Series:
        """The column with the declared values made missing."""
        if not self.missing or column.dtype.kind in "mM":
            return column
        if not is_categorical(column):
            numbers = [{"true": 1, "false": 0}.get(word, as_number(word)) for word in self.missing]
            hit = np.isin(column.to_numpy(float, na_value=np.nan), [n for n in numbers if n is not None])
            if not hit.any():
                return column
            return (column.astype("boolean") if column.dtype.kind == "b" else column).mask(hit)
        codes, levels = coded(column, unused=True)
        kept = ["" if key(level) in self.missing else level for level in levels]
        if kept == levels:
            return column
        numbers = [np.nan if level == "" else as_number(level) for level in kept]
        text = any(isinstance(level, str) for level in levels) and not column.cat.ordered
        if text and None not in numbers:
            # Only the declared values had kept this from being a column of numbers.
            return pd.Series(np.array([*numbers, np.nan], dtype=float)[codes])
        return categorical(codes, kept, ordered=bool(column.cat.ordered))


def declare(name: str, column: pd.Series, values: Sequence[object], labels: Mapping[str, str]) -> Variable:
    """A variable whose `values`, given as codes or as labels, are missing."""
    labels = {key(code): str(label) for code, label in labels.items()}
    keys = {key(value) for value in values}
    if is_categorical(column):
        names = {key(level) for level in column.cat.categories} if keys else set()
        keys = {key(labels[word]) if word not in names and word in labels else word for word in keys}
    else:
        keys |= {code for code, label in labels.items() if key(label) in keys}
    return Variable(name, tuple(sorted(keys)), labels)


def as_list(values: object) -> list[Any]:
    """One value or several, as a list."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes) else [values]


def missing_by_column(missing: object, outcome: Sequence[str], table: Table) -> dict[str, list[object]]:
    """The `missing` option as a mapping from column to values."""
    if missing is None:
        return {}
    if not isinstance(missing, Mapping):
        return {name: as_list(missing) for name in outcome}
    return {
        table.require(str(name), f", which {option('missing')} names"): as_list(v)
        for name, v in missing.items()
    }


def match(found: Sequence[Value], levels: Sequence[Value], labels: Mapping[str, str]) -> list[int]:
    """Each found value's index among the levels, or -1. It matches exactly, else by spelling or by code."""
    exact = {level: i for i, level in enumerate(levels)}
    if all(value in exact for value in found):
        return [exact[value] for value in found]
    loose: dict[str, int] = {}
    for i, level in enumerate(levels):
        loose[key(level)] = -1 if key(level) in loose else i
    for i, level in enumerate(levels):
        # A date is a level in its full form, which nobody types.
        loose.setdefault(key(str(level).removesuffix(" 00:00:00")), i)
    for code, label in labels.items():
        loose.setdefault(code, exact.get(label, -1))
    if levels and all(isinstance(level, bool) for level in levels):
        loose |= {str(int(level)): i for i, level in enumerate(levels)}
    return [exact.get(value, loose.get(key(value), -1)) for value in found]


def unseen(name: str, values: Sequence[Value], levels: Sequence[Value]) -> InputError:
    """The error for new data with a level that has no coefficient."""
    return InputError(
        f"{name!r} has the value {listing(values, 5)} in the new data, which the fit did not see. "
        f"Use one of its levels, or leave those rows out: {listing(levels)}."
    )


def conform(
    column: pd.Series, variable: Variable, dtype: np.dtype | ExtensionDtype, seen: Sequence[Value]
) -> pd.Series:
    """A column of new data, with no missing value, in the type that it had in the fit."""
    name = variable.name
    if dtype.kind in "mM" or column.dtype.kind in "mM":
        return _times(column, name, dtype)
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind == "b":
        codes, found = coded(column)
        levels = [False, True] if dtype.kind == "b" else list(seen)
        places = match(found, levels, variable.labels)
        if -1 in places:
            raise unseen(name, [v for v, place in zip(found, places, strict=True) if place < 0], levels)
        if not isinstance(dtype, pd.CategoricalDtype):
            return pd.Series(np.array(places, dtype=bool)[codes])
        among_all = dtype.categories.get_indexer(pd.Index(levels, dtype=object))[places]
        return pd.Series(pd.Categorical.from_codes(among_all[codes], dtype=dtype))
    if is_categorical(column):
        codes, found = coded(column)
        by_label = {key(label): as_number(code) for code, label in variable.labels.items()}
        numbers = [by_label.get(key(v)) if as_number(v) is None else as_number(v) for v in found]
        if None in numbers:
            text = [value for value, number in zip(found, numbers, strict=True) if number is None]
            raise InputError(
                f"{name!r} was a number in the fit, but the new data has {listing(text, 5)}. "
                "Give numbers, or leave those cells empty."
            )
        column = pd.Series(np.array(numbers, dtype=float)[codes])
    check_finite(column, name)
    return column.astype(float) if column.dtype.kind == "b" else column


def _times(column: pd.Series, name: str, dtype: np.dtype | ExtensionDtype) -> pd.Series:
    """New dates or durations, parsed if they are text, and in the time zone that the fit had."""
    zone = getattr(dtype, "tz", None)
    is_date = dtype.kind == "M"

    def in_zone(moments: pd.Timestamp | pd.DatetimeIndex) -> pd.Timestamp | pd.DatetimeIndex:
        return moments.tz_convert(zone) if zone and moments.tz else moments.tz_localize(zone)

    try:
        if is_categorical(column) and dtype.kind in "mM":
            codes, found = coded(column)
            # A date must be year-month-day, since 01/02/2020 is ambiguous. A duration must have a unit.
            pattern = _DATE if is_date else _DURATION
            if all(isinstance(v, str) and re.match(pattern, v) for v in found):
                read = [in_zone(pd.Timestamp(v)) if is_date else pd.Timedelta(v) for v in found]
                column = pd.Series(pd.Index(read).take(codes))
        if column.dtype.kind == dtype.kind:
            return pd.Series(in_zone(pd.DatetimeIndex(column))) if is_date else column
    except ValueError as error:
        raise InputError(f"{name!r} has a date or time that cannot be read: {error}") from None
    raise InputError(
        f"{name!r} must hold dates in both the fit and the new data, or in neither. As text, write a "
        "date like 2024-01-31."
    )


def check_finite(column: pd.Series, name: str) -> None:
    """Refuse infinite values."""
    if column.dtype.kind == "f" and (count := int(np.isinf(column.to_numpy()).sum())):
        raise InputError(f"{name!r} is infinite in {rows_text(count)}. Correct them, or make them missing.")


def how_to_declare(name: str, values: Sequence[object]) -> str:
    """The option that makes these values missing."""
    return option("missing", {name: [plain(value) for value in values[:8]]})
