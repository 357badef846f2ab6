"""Whether a user's values are a labelled variable's codes or its labels."""

from collections.abc import Mapping, Sequence

import pandas as pd

from jaxqror import spelling
from jaxqror.data.columns.table import coded, is_categorical, of_numbers
from jaxqror.data.columns.values import Value, as_number, key, listing, plain, shown
from jaxqror.errors import InputError, warn


def as_held(
    given: Sequence[Value],
    name: str,
    labels: Mapping[str, str],
    levels: Sequence[Value],
    *,
    are_typed: bool = True,
) -> list[Value]:
    """The values in the form that the column holds: its labels, or its codes. Unknown ones stay as they are.

    `labels` maps the codes to the labels, and `levels` are the column's; a column of numbers needs none.
    A label can be a number that is another answer's code, so one reading is chosen for the whole list.
    `are_typed` is false for the values of a column, which has a type even on the command line.
    """
    if not set(levels) & set(labels.values()):
        # The column shows its codes, so a number is one of them.
        codes = {key(label): code for code, label in labels.items() if as_number(label) is None}
        return [_code(codes[key(value)]) if key(value) in codes else value for value in given]
    own = set(map(key, levels))
    aliases = {code: label for code, label in labels.items() if key(label) != code}
    only_labels = [value for value in given if key(value) in own and key(value) not in labels]
    only_codes = [value for value in given if key(value) in labels and key(value) not in own]
    clashes = own & aliases.keys()
    if clashes and only_labels and only_codes:
        raise InputError(
            f"For {name!r}, {shown(only_codes[0])} is a code and {shown(only_labels[0])} is a label. Some of "
            f"its labels are other answers' codes, so give only labels, or only codes: {_pairs(labels)}."
        )
    if only_codes:
        return [aliases.get(key(value), value) for value in given]
    doubtful = [value for value in given if key(value) in clashes]
    is_plainly_text = all(isinstance(value, str) for value in given)
    if doubtful and not only_labels and (not is_plainly_text or (are_typed and spelling.are_flags())):
        warn(
            f"For {name!r}, {listing(doubtful, 5)} could be codes or labels, and were taken as labels. If "
            f"you meant codes, give their labels instead, as text: {_pairs(labels)}."
        )
    return list(given)


def _code(word: str) -> Value:
    number = as_number(word)
    return word if number is None else number


def _pairs(labels: Mapping[str, str]) -> str:
    pairs = [f"code {code} is {shown(label)}" for code, label in labels.items()]
    return ", ".join(pairs[:8]) + (", and so on" if pairs[8:] else "")


def as_numbers(column: pd.Series, name: str, labels: Mapping[str, str]) -> tuple[pd.Series, list[str]]:
    """For a use that needs numbers: a labelled column's codes, unless its labels are numbers. And warnings.

    Any other column stays as it is.
    """
    if not labels or not is_categorical(column):
        return column, []
    places, levels = coded(column)
    code_of = {label: as_number(code) for code, label in labels.items()}
    codes = [code_of.get(str(level)) for level in levels]
    spelled = [as_number(level) for level in levels]
    if None in codes or None not in spelled:
        return column, []
    notes = []
    if any(number not in (None, code) for number, code in zip(spelled, codes, strict=True)):
        notes.append(
            f"Not every label of {name!r} is a number, so its codes were used, and they differ from the "
            f"labels: {_pairs(labels)}. To use other numbers, make a column of them."
        )
    return of_numbers(places, [plain(code) for code in codes], name), notes
