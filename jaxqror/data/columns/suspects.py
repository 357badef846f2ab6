"""Warnings about a covariate's values: codes for no answer, and one level spelt in two ways."""

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import coded, is_categorical
from jaxqror.data.columns.values import (
    Value,
    as_number,
    is_refusal,
    is_usual_code,
    key,
    leading_number,
    listing,
    plain,
    refusal_codes,
    rows_text,
)
from jaxqror.data.columns.variables import Variable, how_to_declare


def _codes_apart(column: pd.Series) -> list[float]:
    """The values at either end of a numeric column that look like codes for no answer."""
    # Checking the ends first avoids sorting a continuous variable.
    if not any(is_usual_code(plain(end)) for end in (column.min(), column.max())):
        return []
    values = np.unique(column)
    below = values[values < 0].tolist()
    # In an amount such as income, the usual steps are wider than the gap from 0 down to -9. So a few
    # negative codes are taken out first, without the test of gaps.
    if 0 < len(below) < len(values) / 10 and all(code <= -7 and is_usual_code(plain(code)) for code in below):
        values = values[len(below) :]
    else:
        below = []
    codes = refusal_codes([plain(value) for value in values.tolist()])
    scale = values[~np.isin(values, codes)]
    # The thin end of a long scale has gaps too, as when the oldest respondents are 95, 98 and 99.
    if any(0 < code - scale[-1] < np.ptp(scale) / 20 for code in codes):
        codes = [code for code in codes if code < scale[0]]
    return [*below, *codes]


def covariate_notes(variable: Variable, column: pd.Series) -> list[str]:
    """Warnings about the values of a covariate, on the rows used."""
    name = variable.name
    notes = []
    suspects: list[Value] = []
    if is_categorical(column):
        levels = coded(column)[1]
        numbers = {level: leading_number(level) for level in levels}
        apart = refusal_codes(sorted({n for n in numbers.values() if n is not None}))
        suspects = named = [level for level in levels if is_refusal(level) or numbers[level] in apart]
        spellings: dict[str, list[Value]] = {}
        for level in levels:
            spellings.setdefault(key(level), []).append(level)
        if twins := next((group for group in spellings.values() if len(group) > 1), None):
            notes.append(
                f"{name!r} has levels that differ only in how they are typed, and each gets its own "
                f"coefficient: {listing(twins)}. If they are one answer, spell them alike."
            )
    elif column.dtype.kind in "if":
        refusals = [(as_number(code), label) for code, label in variable.labels.items() if is_refusal(label)]
        present = [(code, label) for code, label in refusals if code is not None and (column == code).any()]
        shown = {plain(code): f"{code} = {label}" for code, label in present}
        suspects = sorted({*shown, *map(plain, _codes_apart(column))}, key=float)
        named = [shown.get(code, code) for code in suspects]
    if suspects:
        notes.append(
            f"{name!r} has {listing(named)} in {rows_text(int(column.isin(suspects).sum()))}, which looks "
            "like no answer but is used as a value. To drop those rows, give "
            f"{how_to_declare(name, suspects)}."
        )
    return notes
