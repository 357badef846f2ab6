"""Columns of ids that look like numbers, and in which two ids would become one number."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxqror.data.columns.values import plain
from jaxqror.errors import warn
from jaxqror.files.layout.cells import Number

# A unit and the count of a member within it, as in 3.12. A count has no zero in front.
_DOTTED = re.compile(r"[0-9]+(?:[.,](0|[1-9][0-9]{0,8}))?")
# Digits around the letter E. A program that writes a power of ten adds a sign or a decimal mark.
_LETTERED = re.compile(r"[0-9]+([eE][0-9]+)?")

Spellings = list[list[str]]


def are_ids(cells: Sequence[object], readings: Sequence[Number | None], where: str) -> bool:
    """Whether the column must be text to keep its ids apart. In doubt it is numbers, with a warning."""
    values = [n and (n.comma if n.point is None else n.point) for n in readings]
    found = [value for value in values if value is not None]
    if len(set(found)) == len(found):
        return False
    by_value = defaultdict[float, list[str]](list)
    for cell, value in zip(cells, values, strict=True):
        if value is not None:
            by_value[value].append(str(plain(cell)))
    groups = [list(dict.fromkeys(texts)) for texts in by_value.values()]
    for find in (_differ_in_digits, _differ_in_count, _differ_in_letter):
        pair, is_sure = find(groups)
        if pair and is_sure:
            warn(
                f"{where} has both {pair[0]!r} and {pair[1]!r}, so it was read as text codes. "
                "If they are one number, write them alike."
            )
            return True
        if pair:
            warn(
                f"{where} has both {pair[0]!r} and {pair[1]!r}, which were read as one number. "
                "If they are different ids, put a letter in front of each id."
            )
    return False


def could_be_dotted(numbers: np.ndarray) -> bool:
    """Whether numbers could have been written as dotted ids. A negative one, or one like 1.05, could not."""
    fractions = np.modf(numbers[numbers != np.floor(numbers)])[0]
    fractions = fractions[~np.isnan(fractions)]
    # The margin is for rounding: the fraction of 4.1 is a little under 0.1.
    return bool(len(fractions) and fractions.min() > 0.0999)


def _first_pair(groups: Spellings, pattern: str) -> list[str]:
    """Two spellings of one number that both match the pattern, if there are any."""
    for texts in groups:
        if len(texts) > 1:
            matching = [text for text in texts if re.fullmatch(pattern, text)]
            if len({text.lstrip("+-") for text in matching}) > 1:
                return matching[:2]
    return []


def _differ_in_digits(groups: Spellings) -> tuple[list[str], bool]:
    """As 01 and 1 do."""
    return _first_pair(groups, r"[+-]?[0-9]+"), True


def _differ_in_count(groups: Spellings) -> tuple[list[str], bool]:
    """As 1.1 and 1.10 do. They are surely ids if the parts after the mark count 1, 2, 3 and on past 9."""
    pair = _first_pair(groups, r"[0-9]+\.[1-9][0-9]*") or _first_pair(groups, r"[0-9]+,[1-9][0-9]*")
    matches = [_DOTTED.fullmatch(text) for texts in groups for text in texts] if pair else []
    if not pair or not all(matches):
        return [], False
    counts = {int(match[1] or 0) for match in matches if match}
    # Measurements have whole values too, or leave wide gaps, as between the 9 of 1.9 and the 50 of 1.50.
    starts_at_one = min(counts) == 1 and counts >= set(range(1, 11))
    return pair, starts_at_one and len(counts) >= 0.8 * max(counts)


def _differ_in_letter(groups: Spellings) -> tuple[list[str], bool]:
    """As 1E5 and 10E4 do. It is less sure for 1E5 and 100000."""
    pair = _first_pair(groups, _LETTERED.pattern)
    if not pair or not all(_LETTERED.fullmatch(text) for texts in groups for text in texts):
        return [], False
    both_lettered = _first_pair(groups, r"[0-9]+[eE][0-9]+")
    return both_lettered or pair, bool(both_lettered)
