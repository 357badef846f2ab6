"""A column that must hold numbers: weights, limits, or a continuous outcome."""

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import coded
from jaxqror.data.columns.values import as_number, listing
from jaxqror.errors import InputError


def as_floats(column: pd.Series, subject: str, mend: str) -> np.ndarray:
    """The column's values, with NaN where one is missing. Numbers that are stored as text are read.

    `subject` names the column in an error, and `mend` ends that error.
    """
    if column.dtype.kind in "bif":
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind in "mM":
        raise InputError(f"{subject} must be numbers, not dates or times. Convert them, such as to days.")
    codes, values = coded(column)
    if text := [value for value in values if as_number(value) is None]:
        raise InputError(f"{subject} must be numbers, but has {listing(text, 4)}. {mend}")
    return np.array([*map(as_number, values), np.nan], float)[codes]
