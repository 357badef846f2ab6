"""The limits at which a continuous outcome is censored."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.numbers import as_floats
from jaxqror.data.columns.table import Table
from jaxqror.data.columns.values import rows_text
from jaxqror.errors import InputError
from jaxqror.spelling import option

# A number, the name of a column, or None for no limit.
Limit = float | str | None
# An array of NumPy's or of JAX's.
Values = TypeVar("Values", bound=Any)
_FAR_AWAY = 1e100
NOT_A_LIMIT = (
    "An indicator of the censored rows is not a limit. Give a column that holds the outcome's value in those "
    "rows, and no limit in the others."
)


class Bounds(NamedTuple):
    """Each row's limits. One is infinite where its row has none, and None where no row has one."""

    floor: np.ndarray | None = None
    ceiling: np.ndarray | None = None

    @property
    def are_absent(self) -> bool:
        return self.floor is None and self.ceiling is None

    def take(self, rows: np.ndarray | slice) -> "Bounds":
        return Bounds(*(None if limit is None else limit[rows] for limit in self))

    def finite(self) -> list[np.ndarray]:
        """The limits that exist. A number far away stands in for an infinite one."""
        return [limit.clip(-_FAR_AWAY, _FAR_AWAY) for limit in self if limit is not None]

    def widest_range(self) -> tuple[float, float]:
        """The values that lie between the limits of every row."""
        low = -np.inf if self.floor is None else self.floor.max()
        high = np.inf if self.ceiling is None else self.ceiling.min()
        return low, high

    def censor(self, values: Values) -> Values:
        """The values, moved to any limit that they pass. Their first axis is the rows."""
        if self.are_absent:
            return values
        shape = (-1, *[1] * (values.ndim - 1))
        return values.clip(*(None if limit is None else limit.reshape(shape) for limit in self))


NO_BOUNDS = Bounds()


def numbers(column: pd.Series, subject: str) -> np.ndarray:
    return as_floats(column, subject, f"If that means no answer, list it in {option('missing')}.")


def checked_limits(censor: object, table: Table) -> tuple[Limit, Limit]:
    """The option `censor`. A limit that is an array becomes a column of the table."""
    if censor is None:
        return None, None
    given = list(censor) if checks.is_several(censor) else []
    if len(given) != 2 or isinstance(censor, Mapping | set):
        raise InputError(
            f"{option('censor')} takes a lower and an upper limit, such as {option('censor', (0, None))}. "
            "Each is a number, a column's name, or None."
        )
    limits = _limit(given[0], "lower", -np.inf, table), _limit(given[1], "upper", np.inf, table)
    for limit in limits:
        if isinstance(limit, str):
            refuse_indicator(table.column(limit), f"The limit {limit!r}")
    return limits


def refuse_indicator(limit: pd.Series | np.ndarray, subject: str) -> None:
    if limit.dtype.kind == "b":
        raise InputError(f"{subject} is true or false. {NOT_A_LIMIT}")


def _limit(given: object, side: str, open_end: float, table: Table) -> Limit:
    if isinstance(given, str):
        return table.require(given, f", which {option('censor')} names")
    if checks.is_several(given):
        name = table.name_for(given, f"{side}_limit")
        if name not in table.names:
            table.add(name, given)
        elif not table.column(name).equals(table.beside(given, name)):
            raise InputError(f"The {side} limit is called {name!r}, and so is another column. Rename it.")
        return name
    number = checks.real(given)
    if given is None or number == open_end:
        return None
    if not np.isfinite(number):
        raise InputError(f"The {side} limit is {given!r}. Give a number, a column's name, or None.")
    return number


def bounds_in(table: Table, limits: tuple[Limit, Limit]) -> Bounds:
    """The limits of each row of a table."""
    floor = _by_row(table, limits[0], -np.inf)
    ceiling = _by_row(table, limits[1], np.inf)
    are_crossed = np.greater_equal(
        -np.inf if floor is None else floor, np.inf if ceiling is None else ceiling
    )
    if count := int(np.sum(are_crossed)):
        raise InputError(
            f"The lower limit is not below the upper in {rows_text(count)}. Give the lower first."
        )
    return Bounds(floor, ceiling)


def _by_row(table: Table, limit: Limit, open_end: float) -> np.ndarray | None:
    if limit is None:
        return None
    if not isinstance(limit, str):
        return np.full(len(table), limit)
    column = table.column(table.require(limit, ", which holds the limits"))
    values = numbers(column, f"The limit {limit!r}")
    return np.where(np.isnan(values), open_end, values)
