"""Check that a user's code gives a row the same value at any time, and whatever the other rows are.

Such code cannot be analysed, so it is run again on rows whose values are known from the fit.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import is_categorical
from jaxqror.errors import InputError

Columns = Mapping[str, pd.Series]
Compute = Callable[[Columns, int], np.ndarray]
_MOST_WITNESSES = 1000  # distinct rows of the fit that are kept for the check, besides the extreme ones


def take(columns: Columns, rows: np.ndarray) -> Columns:
    """Some rows of each column, indexed from 0."""
    return {name: column.iloc[rows].reset_index(drop=True) for name, column in columns.items()}


def _spread(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced row numbers. They run backwards, to expose code that depends on order."""
    return np.linspace(count - 1, 0, min(count, most)).astype(np.intp)


def _extremes(columns: Columns, values: np.ndarray) -> list[int]:
    """The rows that trimming, lumping or flagging would single out."""
    first = values.reshape(len(values), -1)[:, 0]
    rows = [first.argmin(), first.argmax()]
    for column in columns.values():
        if is_categorical(column):
            codes = column.cat.codes.to_numpy()
            rows.append(np.bincount(codes)[codes].argmin())
        else:
            rows += [column.argmin(), column.argmax()]
    return sorted({0, len(values) - 1, *map(int, rows)})


class Witness:
    """Rows of the fit with the values that a term gave them, against which its later values are checked."""

    def __init__(self, name: str, compute: Compute, columns: Columns, values: np.ndarray) -> None:
        self._name = name
        self._compute = compute
        self._rowwise = False
        self._columns = columns
        self._values = values
        self._rounding = 1e-13 * float(np.abs(values.astype(float)).max())
        # Row-wise code needs only a sample of the rows. Other code keeps all, and can serve only those.
        if columns and self._is_rowwise(columns, values):
            distinct = np.flatnonzero(~pd.DataFrame(dict(columns)).duplicated())
            rows = np.union1d(distinct[_spread(len(distinct), _MOST_WITNESSES)], _extremes(columns, values))
            if self._gives(take(columns, rows), values[rows]):
                self._columns = take(columns, rows)
                self._values = values[rows]
                self._rowwise = True

    def _gives(self, columns: Columns, values: np.ndarray) -> bool:
        try:
            found = self._compute(columns, len(values))
        except InputError:
            return False
        return found.shape == values.shape and np.allclose(found, values, rtol=1e-9, atol=self._rounding)

    def _is_rowwise(self, columns: Columns, values: np.ndarray) -> bool:
        """Whether some of the rows, taken alone, get the values that they got among all."""
        parts = [_spread(len(values), 23), *(np.array([row]) for row in _extremes(columns, values))]
        return all(self._gives(take(columns, rows), values[rows]) for rows in parts)

    def values(self, columns: Columns, rows: int) -> np.ndarray:
        """The term's values on new rows, if they can be those that the fit would have given them."""
        columns = {name: columns[name] for name in self._columns}
        if self._rowwise:
            if not self._gives(self._columns, self._values):
                raise InputError(
                    f"{self._name!r} no longer gives the fit's rows the values that it gave them, so "
                    "something that it uses has changed since the fit. Restore that, or fit again."
                )
            values = self._compute(columns, rows)
            if rows == 1 or self._is_rowwise(columns, values):
                return values
        elif columns and all(np.array_equal(columns[name], own) for name, own in self._columns.items()):
            return self._values
        raise InputError(
            f"The value of {self._name!r} in one row depends on the other rows, so it cannot be computed "
            "for new data. Make it a column of the data, and fit again."
        )
