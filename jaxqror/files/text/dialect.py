"""How a text file is split into cells, and the check that every line splits alike."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO

from jaxqror.data.columns.values import listing, rows_text
from jaxqror.errors import InputError, warn
from jaxqror.files.layout.cells import clean
from jaxqror.files.layout.header import is_number
from jaxqror.runtime import limits
from jaxqror.spelling import option

_LONGEST_LINE = 2**24


def lines_of(text: IO[str], name: str) -> Iterator[str]:
    """The lines, refusing one so long that splitting it would exhaust memory."""
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"{name} has a line of over {_LONGEST_LINE:,} characters, so it is not a table.")
        yield line


def records(
    lines: Iterable[str], delimiter: str, name: str, first: int = 1
) -> Iterator[tuple[int, int, list[str]]]:
    """Each record's first line, its number of lines, and its cells."""
    held: list[str] = []

    def feed() -> Iterator[str]:
        for line in lines:
            held.append(line)
            yield line
        # Reaches a record only if a quote is still open.
        held.append("")

    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(held) > 1:
                _check_quotes(held, delimiter)
            yield first, len(held), cells
            first += len(held)
            held.clear()
    except csv.Error:
        raise InputError(
            f"Line {first:,} of {name} opens a quote that is not closed where its cell ends, or has a cell "
            f"of over {csv.field_size_limit():,} characters. Close or remove the quote."
        ) from None


def _check_quotes(lines: list[str], delimiter: str) -> None:
    """A stray quote swallows lines up to the next quote, which then stands in the middle of a cell."""
    padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    trimmed = [padding.sub('"', line) for line in lines]
    list(csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True))


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        return [row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if any(row)]
    except csv.Error:
        return []


def choose_delimiter(lines: list[str], name: str) -> str:
    """The delimiter that splits the most lines, and splits them most evenly."""
    lines = [line for line in lines if clean(line) and not line.startswith(("# ", "##"))] or lines
    scores = {}
    for delimiter in "\t;|,":
        rows = _split(lines, delimiter) if any(delimiter in line for line in lines) else []
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths and (widths.total() > len(rows) / 3 or len(rows[-1]) > 1):
            scores[delimiter] = (widths.total() / len(rows), max(widths.values()) / len(rows))
    if not scores:
        rows = [[cell for cell in row if clean(cell)] for row in _split(lines, " ")]
        even = (
            len(rows) > 1
            and len({len(row) for row in rows[1:]}) == 1
            and len(rows[1]) - len(rows[0]) in (0, 1)
        )
        return " " if even and len(rows[0]) > 1 and any(is_number(clean(cell)) for cell in rows[1]) else ","
    tied = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if len(tied) > 1:
        # The wrong delimiter leaves quotes inside cells, and cuts numbers from their columns.
        cells = {d: [cell for row in _split(lines[:50], d) for cell in row] for d in tied}
        merits = {
            d: (-any('"' in cell for cell in found), sum(is_number(clean(c)) for c in found) / len(found))
            for d, found in cells.items()
        }
        tied = [delimiter for delimiter in tied if merits[delimiter] == max(merits.values())]
    if len(tied) > 1 and "\t" not in tied:
        raise InputError(
            f"{name} splits evenly at each of {listing(tied)}. Say which: {option('delimiter')}."
        )
    return tied[0]


@dataclass
class Shape:
    """The records below the header: how many, the most cells in one, and the places of the empty ones."""

    rows: int = 0
    width: int = 0
    blank: list[range] = field(default_factory=list)

    def add_blank(self, row: int) -> None:
        """Runs are kept as ranges, since a sheet saved as text may end in a million empty rows."""
        start = self.blank.pop().start if self.blank and self.blank[-1].stop == row else row
        self.blank.append(range(start, row + 1))


def measure(text: IO[str], delimiter: str, width: int, named: int, first: int, name: str) -> Shape:
    """Check the rest of the file against a header of `width` cells, of which the first `named` must be there.

    pandas would pad a short line and shift a long one without a word.
    """
    shape = Shape(width=width)
    lines = lines_of(text, name)
    padding = delimiter + " \t\n"
    for line in lines:
        if '"' in line or delimiter == " " or (line.count(delimiter) != width - 1 and line != "\n"):
            _measure_records(
                itertools.chain([line], lines), delimiter, shape, named, first + shape.rows, name
            )
            break
        if not clean(line.lstrip(padding)[:2]) and not clean(line.replace(delimiter, "")):
            shape.add_blank(shape.rows)
        shape.rows += 1
        if not shape.rows % 1024:
            limits.check_file_shape(shape.rows, width, name)
    limits.check_file_shape(shape.rows, shape.width, name)
    return shape


def _measure_records(
    lines: Iterable[str], delimiter: str, shape: Shape, named: int, first: int, name: str
) -> None:
    """Finish `measure` with the csv module, which is slower but handles quotes and uneven lines."""
    width = shape.width
    short = 0
    first_short = (0, 0)
    swallowed = 0
    notes = 0
    for line, spanned, cells in records(lines, delimiter, name, first):
        if not any(map(clean, cells)):
            shape.add_blank(shape.rows)
        elif len(cells) > width and any(map(clean, cells[width:])):
            raise InputError(
                f"Line {line:,} of {name} has {len(cells)} cells, but the header has {width}. Put quotes "
                f"around any value with a {delimiter!r} in it; or, if the file was split wrongly, give "
                f"{option('delimiter')} or {option('header_row')}."
            )
        elif len(cells) < named:
            if not short:
                first_short = (line, len(cells))
            short += 1
            is_prose = len(cells) == 1 and not is_number(clean(cells[0])) and " " in cells[0]
            notes = notes + 1 if is_prose else 0
        else:
            notes = 0
        if (
            spanned > 1
            and width > 1
            and any(cell.count(delimiter) == (spanned - 1) * (width - 1) for cell in cells)
        ):
            swallowed = swallowed or line
        shape.rows = shape.rows + 1
        shape.width = max(shape.width, len(cells))
        if len(cells) > width or not shape.rows % 1024:
            limits.check_file_shape(shape.rows, shape.width, name)
    # Lines of prose at the very end are dealt with as a footer.
    if short > notes:
        warn(
            f"{name} has {rows_text(short)} with too few cells, first on line {first_short[0]:,} "
            f"({first_short[1]} of {named}). The last columns were read as missing there. If a cell was lost "
            "from the middle, the later values are in the wrong columns: check that line."
        )
    if swallowed:
        warn(
            f"A quoted cell from line {swallowed:,} of {name} holds what look like whole rows. Check its "
            "quotes."
        )
