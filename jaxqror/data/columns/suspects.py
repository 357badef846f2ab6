"""Warnings about a variable's values: codes for no answer, one level spelt in two ways, and rounded ids."""

import numpy as np
import pandas as pd

from jaxqror.data.columns import no_answer
from jaxqror.data.columns.no_answer import is_usual_code, refusal_codes
from jaxqror.data.columns.table import coded, is_categorical
from jaxqror.data.columns.values import Value, as_number, key, listing, plain, rows_text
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


def _among_numbers(variable: Variable, column: pd.Series) -> dict[Value, Value]:
    """The suspects in a column of numbers, each with how a message shows it."""
    labels = variable.labels
    numbers = [number for code in labels if (number := as_number(code)) is not None]
    present = [number for number in numbers if (column == number).any()]
    # The few labels of an amount say nothing of its scale, so each is judged alone.
    labelled = [code for code in present if no_answer.suspects([code], labels, variable.missing_elsewhere)]
    shown: dict[Value, Value] = {plain(code): plain(code) for code in _codes_apart(column)}
    shown |= {code: f"{code} = {labels[key(code)]}" for code in labelled}
    return {code: shown[code] for code in sorted(shown, key=float)}


def no_answers(variable: Variable, column: pd.Series) -> dict[Value, Value]:
    """The values that look like no answer, each with how a message shows it."""
    if is_categorical(column):
        found = no_answer.suspects(coded(column)[1], variable.labels, variable.missing_elsewhere)
        return dict(zip(found, found, strict=True))
    return _among_numbers(variable, column) if column.dtype.kind in "if" else {}


def _no_answer_notes(variable: Variable, column: pd.Series, mend: str = "") -> list[str]:
    if not (found := no_answers(variable, column)):
        return []
    mend = mend or f"To drop those rows, give {how_to_declare(variable.name, list(found))}."
    return [
        f"{variable.name!r} has {listing(found.values())} in {rows_text(int(column.isin(found).sum()))}, "
        f"which looks like no answer but is used as a value. {mend}"
    ]


def covariate_notes(variable: Variable, column: pd.Series) -> list[str]:
    """Warnings about the values of a covariate, on the rows used."""
    notes = []
    spellings: dict[str, list[Value]] = {}
    for level in coded(column)[1] if is_categorical(column) else ():
        spellings.setdefault(key(level), []).append(level)
    if twins := next((group for group in spellings.values() if len(group) > 1), None):
        notes.append(
            f"{variable.name!r} has levels that differ only in how they are typed, and each gets its own "
            f"coefficient: {listing(twins)}. If they are one answer, spell them alike."
        )
    return notes + _no_answer_notes(variable, column)


def id_notes(variable: Variable, column: pd.Series, mend: str = "") -> list[str]:
    """Warnings about the ids of groups, clusters or strata. `mend` replaces the advice to drop rows."""
    notes = _no_answer_notes(variable, column, mend)
    if column.dtype.kind == "f" and column.abs().max() > 2**53:
        notes.append(
            f"{variable.name!r} holds long ids as floating-point numbers, which keep only 15 digits, so "
            "distinct ids may have merged. Read the column as text or as integers, as read_table does."
        )
    return notes
