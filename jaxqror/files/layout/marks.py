"""Which decimal mark a column has, and which cells only look like numbers.

A column is read by its own cells. Where they leave a doubt, the other columns may settle it, but never
against the usual reading without a warning.
"""

import re
from collections.abc import Iterable, Sequence

from jaxqror.data.columns.values import listing, plain
from jaxqror.errors import InputError, warn
from jaxqror.files.layout.cells import Number
from jaxqror.spelling import option

_PAIR = re.compile(r"([1-9]|1[0-9]),([1-9]|1[0-9]|20)")


def _proven(readings: Iterable[Number | None]) -> set[str]:
    """The decimal marks of the cells with only one reading: "1.5" proves a point, but "1.500" nothing."""
    found = [number for number in readings if number]
    return {"." if n.comma is None else "," for n in found if n.comma is None or n.point is None}


def _ticked(cells: Iterable[object]) -> list[str]:
    """The cells with a comma, if each could as well be two ticked boxes in rising order, as "1,3" could."""
    marked = [cell for cell in cells if isinstance(cell, str) and "," in cell]
    pairs = (_PAIR.fullmatch(cell) for cell in marked)
    return marked if all(pair and int(pair[1]) < int(pair[2]) for pair in pairs) else []


def decimal_marks(cells: Sequence[object], readings: Sequence[Number | None]) -> set[str]:
    """The decimal marks that a column proves."""
    return _proven(readings) - ({","} if _ticked(cells) else set())


def are_lists(cells: Sequence[object], marks: frozenset[str], delimiter: str | None, where: str) -> bool:
    """Whether cells such as 1,3 list several answers. `marks` are those that the file's columns prove."""
    ticked = _ticked(cells)
    if not ticked:
        return False
    ends = {cell.partition(",")[2] for cell in ticked}
    # Numbers are written with equally many decimals or with no last zero: never as both 1,2 and 1,10.
    uneven = bool(ends & {"10", "20"}) and any(len(end) == 1 for end in ends)
    as_text = uneven or "." in marks
    if as_text:
        warn(
            f"{where} has {listing(ticked[:2])}, which may list several answers, so it was left as text. "
            f"If it holds numbers, write them with the file's decimal mark, or give "
            f"{option('decimal', 'comma')}."
        )
    elif (delimiter == "," and "," not in marks) or len(ends) > 2:
        warn(
            f"{where} has {ticked[0]!r}, which was read as a number. If it is two answers, split the column."
        )
    return as_text


def choose_mark(
    cells: Sequence[object],
    readings: Sequence[Number | None],
    marks: frozenset[str],
    delimiter: str | None,
    where: str,
) -> str | None:
    """The column's decimal mark, or None to leave it as text."""
    own = _proven(readings)
    pairs = [(str(cell), n) for cell, n in zip(cells, readings, strict=True) if n and n.point != n.comma]
    if len(own) == 2 or (own == {","} and "." in marks and delimiter == ","):
        comma = next(cell for cell, number in pairs if number.point is None)
        warn(
            f"{where} has {comma!r}, but other numbers have a decimal point, so it was left as text. "
            "If it holds numbers, write them all with one decimal mark."
        )
        return None
    if own or not pairs:
        return min(own, default=".")
    cell, number = pairs[0]
    doubt = (
        f"{where} has {cell!r}, which is {plain(number.point)} if the decimal mark is a point and "
        f"{plain(number.comma)} if it is a comma"
    )
    dotted = all("," not in text for text, _ in pairs)
    point_is_usual = delimiter == "," or (dotted and delimiter != ";")
    if (len(marks) == 2 and delimiter != ",") or not (marks or point_is_usual):
        raise InputError(f"{doubt}. Say which: {option('decimal', 'point')} or {option('decimal', 'comma')}.")
    mark = "," if marks == {","} else "."
    if "," in marks or not point_is_usual or not (marks or (dotted and delimiter == ",")):
        value = number.point if mark == "." else number.comma
        word = "point" if mark == "." else "comma"
        other = "comma" if mark == "." else "point"
        reason = f", since other columns have a decimal {word}" if marks else ""
        warn(
            f"{doubt}. It was read as {plain(value)}{reason}. To confirm that, give "
            f"{option('decimal', word)}; for the other, {option('decimal', other)}."
        )
    return mark
