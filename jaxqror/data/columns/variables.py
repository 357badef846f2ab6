"""A raw variable: what counts as missing in it, and how new data is brought to its training form."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype

from jaxqror.data.columns import codebook
from jaxqror.data.columns.no_answer import Declared
from jaxqror.data.columns.table import (
    Table,
    categorical,
    coded,
    is_categorical,
    masked,
    normalise,
    of_numbers,
)
from jaxqror.data.columns.values import Value, as_number, is_among, key, listing, plain, rows_text
from jaxqror.errors import InputError
from jaxqror.spelling import option

_DATE = r"\s*\d{4}-\d\d-\d\d"
_DURATION = r".*\d.*[a-z:]"


@dataclass(frozen=True)
class Variable:
    """What is known of a variable besides its values.

    `missing` holds the keys of the values declared missing; `labels` maps a labelled file's codes to labels.
    `missing_elsewhere` is what that file declares missing in any variable. It only serves warnings.
    """

    name: str
    missing: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    missing_elsewhere: Declared = ()

    def blank(self, column: pd.Series, *, is_id: bool = False) -> pd.Series:
        """The column with the declared values made missing. Ids such as 1.1 and 1.10 stay text."""
        if not self.missing or column.dtype.kind in "mM":
            return column
        if not is_categorical(column):
            numbers = [{"true": 1, "false": 0}.get(word, as_number(word)) for word in self.missing]
            values = column.to_numpy(float if column.dtype.kind == "f" else np.int64, na_value=0)
            hit = is_among(values, [number for number in numbers if number is not None])
            return masked(column, hit) if hit.any() else column
        codes, levels = coded(column, unused=True)
        missing = set(map(key, self.missing))
        kept = ["" if key(level) in missing else level for level in levels]
        if kept == levels:
            return column
        spelled = [as_number(level) for level in kept if level != ""]
        is_text = any(isinstance(level, str) for level in levels) and not column.cat.ordered
        if is_text and None not in spelled and not (is_id and len(set(spelled)) < len(spelled)):
            # Only the declared values had kept this from being a column of numbers.
            return of_numbers(codes, [as_number(level) for level in kept], self.name)
        return categorical(codes, kept, ordered=bool(column.cat.ordered))

    def of_new(self, column: pd.Series, levels: Sequence[Value], *, is_id: bool = False) -> pd.Series:
        """A column of new data, in codes or labels as the fit's `levels` were, and then blanked."""
        if self.labels and column.dtype.kind not in "bmM" and (levels or is_categorical(column)):
            codes, found = coded(column)
            dropped = [label for label in self.labels.values() if key(label) in self.missing]
            known = [*levels, *dropped] if set(levels) & set(self.labels.values()) else levels
            held = codebook.as_held(found, self.name, self.labels, known, are_typed=False)
            if held != found:
                column = normalise(np.array([*held, None], object)[codes], self.name)
        return self.blank(column, is_id=is_id)


def levels_of(dtype: np.dtype | ExtensionDtype) -> list[Value]:
    """Those of a categorical, used or not. Any other type has none."""
    return dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) else []


def declare(table: Table, name: str, column: pd.Series, values: Sequence[object] = ()) -> Variable:
    """The variable of one of the table's columns. Its `values`, given as codes or as labels, are missing."""
    labels = {key(code): str(label) for code, label in table.labels.get(name, {}).items()}
    held = codebook.as_held([plain(value) for value in values], name, labels, levels_of(column.dtype))
    elsewhere = getattr(table.labels, "declared", ())
    return Variable(name, tuple(sorted(set(map(key, held)))), labels, elsewhere)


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


def match(found: Sequence[Value], levels: Sequence[Value]) -> list[int]:
    """Each found value's index among the levels, or -1. It matches exactly, or else by spelling."""
    exact = {level: i for i, level in enumerate(levels)}
    if all(value in exact for value in found):
        return [exact[value] for value in found]
    loose: dict[str, int] = {}
    for i, level in enumerate(levels):
        loose[key(level)] = -1 if key(level) in loose else i
    for i, level in enumerate(levels):
        # A date is a level in its full form, which nobody types.
        loose.setdefault(key(str(level).removesuffix(" 00:00:00")), i)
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
    column: pd.Series, name: str, dtype: np.dtype | ExtensionDtype, seen: Sequence[Value]
) -> pd.Series:
    """A column of new data, with no missing value, in the type that it had in the fit."""
    if dtype.kind in "mM" or column.dtype.kind in "mM":
        return _times(column, name, dtype)
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind == "b":
        codes, found = coded(column)
        levels = [False, True] if dtype.kind == "b" else list(seen)
        places = match(found, levels)
        if -1 in places:
            raise unseen(name, [v for v, place in zip(found, places, strict=True) if place < 0], levels)
        if not isinstance(dtype, pd.CategoricalDtype):
            return pd.Series(np.array(places, dtype=bool)[codes])
        among_all = dtype.categories.get_indexer(pd.Index(levels, dtype=object))[places]
        return pd.Series(pd.Categorical.from_codes(among_all[codes], dtype=dtype))
    if is_categorical(column):
        codes, found = coded(column)
        numbers = [as_number(value) for value in found]
        if None in numbers:
            text = [value for value, number in zip(found, numbers, strict=True) if number is None]
            raise InputError(
                f"{name!r} was a number in the fit, but the new data has {listing(text, 5)}. "
                "Give numbers, or leave those cells empty."
            )
        column = of_numbers(codes, numbers, name)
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
