"""A continuous outcome: its values, the limits at which it is censored, and what is suspect in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.packing import Arrays, damaged, get, get_array
from jaxqror.data.columns.table import Table, coded, is_table
from jaxqror.data.columns.values import as_number, listing, rows_text, shown
from jaxqror.data.columns.variables import check_finite
from jaxqror.errors import InputError
from jaxqror.spelling import option

BELOW = "censored below"
EXACT = "uncensored"
ABOVE = "censored above"
_PILE = 0.03
_MOSTLY_CENSORED = 0.8
_FEWEST_VALUES = 15
Limit = float | str | None


class Bounds(NamedTuple):
    """Each row's limits, infinite where it has none; None where no row has one."""

    floor: np.ndarray | None = None
    ceiling: np.ndarray | None = None

    def take(self, rows: np.ndarray | slice) -> "Bounds":
        return Bounds(*(None if each is None else each[rows] for each in self))


@dataclass(frozen=True, eq=False)
class Measurement:
    """A continuous outcome in the rows used. A censored row's value is its limit."""

    z: np.ndarray
    limits: tuple[Limit, Limit]  # each a number, or the name of a column
    bounds: Bounds

    @property
    def levels(self) -> tuple[str, ...]:
        return (*[BELOW] * (self.limits[0] is not None), EXACT, *[ABOVE] * (self.limits[1] is not None))

    def is_like(self, y: np.ndarray, other: "Measurement", others_y: np.ndarray) -> bool:
        sides = y - self.levels.index(EXACT), others_y - other.levels.index(EXACT)
        return np.array_equal(self.z, other.z) and np.array_equal(*sides)

    def bounds_of(self, new: object, count: int) -> Bounds:
        if any(isinstance(limit, str) for limit in self.limits) and not is_table(new):
            raise InputError(f"The limits differ by row. Give the new rows as a frame that has {self.text}.")
        return _bounds(self.limits, Table(new if is_table(new) else pd.DataFrame(index=range(count))))

    @property
    def text(self) -> str:
        named = zip(("lower", "upper"), self.limits, strict=True)
        return " and ".join(f"{side} limit {shown(limit)}" for side, limit in named if limit is not None)


def checked_limits(censor: object, table: Table) -> tuple[Limit, Limit]:
    """A limit that is an array becomes a column of the table."""
    given = [None, None] if censor is None else list(censor) if checks.is_several(censor) else []
    if len(given) != 2 or isinstance(censor, Mapping | set):
        raise InputError(
            f"{option('censor')} takes a lower and an upper limit, such as {option('censor', (0, None))}. "
            "Each is a number, a column's name, or None."
        )

    def one(limit: object, side: str, none: float) -> Limit:
        if isinstance(limit, str):
            return table.require(limit, f", which {option('censor')} names")
        if checks.is_several(limit):
            name = title if isinstance(title := getattr(limit, "name", None), str) else f"{side}_limit"
            if name in table.names and not table.column(name).equals(table.beside(limit, name)):
                raise InputError(f"The {side} limit is called {name!r}, and so is another column. Rename it.")
            if name not in table.names:
                table.add(name, limit)
            return name
        if limit is not None and not (np.isfinite(number := checks.real(limit)) or number == none):
            raise InputError(f"The {side} limit is {limit!r}. Give a number, a column's name, or None.")
        return None if limit is None or number == none else number

    return one(given[0], "lower", -np.inf), one(given[1], "upper", np.inf)


def _bounds(limits: tuple[Limit, Limit], table: Table) -> Bounds:
    def one(limit: Limit, none: float) -> np.ndarray | None:
        if not isinstance(limit, str):
            return None if limit is None else np.full(len(table), limit)
        values = _numbers(
            table.column(table.require(limit, ", which holds the limits")), f"The limit {limit!r}"
        )
        return np.where(np.isnan(values), none, values)

    found = Bounds(one(limits[0], -np.inf), one(limits[1], np.inf))
    floor, ceiling = (
        none if each is None else each for each, none in zip(found, (-np.inf, np.inf), strict=True)
    )
    if count := int(np.sum(np.greater_equal(floor, ceiling))):
        raise InputError(
            f"The lower limit is not below the upper in {rows_text(count)}. Give the lower first."
        )
    return found


def _numbers(column: pd.Series, what: str) -> np.ndarray:
    if column.dtype.kind in "mM":
        raise InputError(f"{what} holds dates or times. Convert them to numbers, such as days.")
    if column.dtype.kind in "bif":
        return column.to_numpy(float, na_value=np.nan)
    codes, found = coded(column)
    if text := [value for value in found if as_number(value) is None]:
        raise InputError(
            f"{what} must be numbers, but has {listing(text, 4)}. If that means no answer, list it in "
            f"{option('missing')}."
        )
    return np.array([*map(as_number, found), np.nan], float)[codes]


def code(
    column: pd.Series,
    name: str,
    limits: tuple[Limit, Limit],
    table: Table,
    rows: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, Measurement, list[str]]:
    """For the rows used: each one's place among the measurement's `levels`; and what to warn of."""
    check_finite(column, name)
    z = _numbers(column, f"Outcome {name!r}")
    bounds = _bounds(limits, table).take(rows)
    notes = []
    if np.abs(z).max() > 1e100 or 0 < np.ptp(z) < 1e-100:
        raise InputError(f"Outcome {name!r} has values of size {np.abs(z).max():.0e}. Rescale it.")
    y = np.full(len(z), bounds.floor is not None, np.int32)
    rounding = np.minimum(1e-7 * np.abs(z), 1e-6 * np.ptp(z))
    for sign, side, limit in zip((-1, 1), ("lower", "upper"), bounds, strict=True):
        if limit is None:
            notes += _pile(sign * z, weights, name, sign)
            continue
        reached = sign * (z - limit) >= -rounding
        beyond = sign * (z - limit) > rounding
        if not reached.any() or beyond.any():
            found = f"lies beyond its {side} limit in {rows_text(int(beyond.sum()))}, which count as censored"
            notes.append(
                f"Outcome {name!r} {found if beyond.any() else f'never reaches its {side} limit'}. Check "
                "that the limit is in the outcome's unit, after any transform in the formula."
            )
        y = y + sign * reached
        z = np.where(reached, limit, z)
    exact = y == (bounds.floor is not None)
    if len(np.unique(z[exact])) < 2:
        raise InputError(
            f"Outcome {name!r} needs two or more different values that are not censored. Check it."
        )
    return y.astype(np.int32), Measurement(z, limits, bounds), notes + _thin(z, exact, weights, name)


def _pile(signed: np.ndarray, weights: np.ndarray, name: str, sign: int) -> list[str]:
    """At the largest of `signed`, if it holds far more rows than any other value does."""
    values, place = np.unique(signed, return_inverse=True)
    counts = np.bincount(place, weights)
    if counts[-1] < max(5, _PILE * weights.sum(), 2 * counts[-6:-1].max(initial=0)):
        return []
    value = float(sign * values[-1]) + 0.0
    return [
        f"{counts[-1] / weights.sum():.0%} of outcome {name!r} is at its "
        f"{'largest' if sign > 0 else 'smallest'} value, {shown(value)}. If that is a limit, such as a top "
        f"code or no hours, give {option('censor', (None, value) if sign > 0 else (value, None))}; a code "
        f"for no answer goes in {option('missing')}."
    ]


def _thin(z: np.ndarray, exact: np.ndarray, weights: np.ndarray, name: str) -> list[str]:
    notes = []
    counts = np.bincount(np.unique(z[exact], return_inverse=True)[1], weights[exact])
    if (share := 1 - counts.sum() / weights.sum()) >= _MOSTLY_CENSORED:
        notes.append(
            f"{share:.0%} of outcome {name!r} is censored. A quantile beyond the limit is then an "
            "extrapolation by the error's law: fit a quantile that the uncensored rows reach, and compare "
            "laws."
        )
    # The chance that two different rows tie.
    if counts @ (counts - 1) > counts.sum() * (counts.sum() - 1) / _FEWEST_VALUES and counts.sum() > 20:
        notes.append(
            f"Outcome {name!r} has heavy ties: {counts.max() / counts.sum():.0%} of its values are one "
            "number. A fitted quantile can stick to such a value, with an interval that is too narrow. If "
            f"the values are rounded, fit them as {option('brackets')}; if they are a scale, as ordinal."
        )
    return notes


def to_stored(measurement: Measurement, arrays: dict[str, np.ndarray]) -> dict[str, object]:
    arrays["z"] = measurement.z
    arrays |= {
        name: values
        for name, values in zip(Bounds._fields, measurement.bounds, strict=True)
        if values is not None
    }
    return {"limits": list(measurement.limits)}


def from_stored(entry: object, arrays: Arrays, y: np.ndarray, levels: list[object]) -> Measurement:
    limits = get(entry, "limits", list, (int, float, str, type(None)))
    z = get_array(arrays, "z", "f", y.shape)
    if len(limits) != 2:
        raise damaged("its outcome does not have two limits")
    named = zip(Bounds._fields, limits, strict=True)
    bounds = Bounds(
        *(None if limit is None else get_array(arrays, name, "f", y.shape) for name, limit in named)
    )
    found = Measurement(z.astype(np.float64), (limits[0], limits[1]), bounds)
    usable = np.isfinite(z).all() and not any(np.isnan(each).any() for each in bounds if each is not None)
    if not usable or list(found.levels) != levels or len(np.unique(z[y == levels.index(EXACT)])) < 2:
        raise damaged("its outcome's values do not suit its limits")
    return found
