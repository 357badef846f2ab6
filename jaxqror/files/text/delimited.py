"""CSV and other delimited text.

The first rows decide the layout. pandas then parses the plain numbers, which is most of a large file, and
every other column comes back as its distinct cells, to be judged by the shared rules.
"""

import functools
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
import pandas as pd

from jaxqror.errors import InputError, warn
from jaxqror.files.failure import unreadable
from jaxqror.files.layout.cells import MISSING_ANYWHERE, clean, read_number
from jaxqror.files.layout.columns import Cells, Column, assemble
from jaxqror.files.layout.header import SAMPLE_ROWS, Header, find_header
from jaxqror.files.layout.ids import could_be_dotted
from jaxqror.files.layout.marks import decimal_marks
from jaxqror.files.options import Options
from jaxqror.files.source import Bytes, size
from jaxqror.files.text import dialect
from jaxqror.files.text.charset import choose_encoding
from jaxqror.runtime import limits

_SAMPLE_CHARACTERS = 2**22
_PLAIN = re.compile(r"[-+0-9eE]*[.,]?[-+0-9eE]*")
# Before 3.1, pandas gets the last digit of a float right only when asked to.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}


class _Text:
    """A decoded file that can be read again from any line, with any line ends."""

    def __init__(self, stream: Bytes, encoding: str, name: str) -> None:
        self.stream = stream
        self.encoding = encoding
        self.name = name

    @contextmanager
    def from_line(self, line: int) -> Iterator[IO[str]]:
        self.stream.seek(0)
        text = io.TextIOWrapper(self.stream, self.encoding)  # type: ignore[type-var]
        try:
            for _ in itertools.islice(dialect.lines_of(text, self.name), min(line - 1, 2**62)):
                pass
            yield text
        finally:
            text.detach()

    def holds(self, pattern: str, line: int) -> bool:
        """Whether the pattern occurs on this line or a later one."""
        with self.from_line(line) as rest:
            chunks = iter(lambda: rest.read(2**20) + rest.readline(), "")
            return any(re.search(pattern, chunk) for chunk in chunks)


def read_text(stream: Bytes, name: str, options: Options) -> pd.DataFrame:
    """Read delimited text."""
    limits.check_file_bytes(size(stream), name)
    text = _Text(stream, choose_encoding(stream, name, options.encoding), name)
    delimiter, first = _delimiter(text, options)
    rows, lines = _sample(text, delimiter, first)
    header = find_header(rows, lines, name, options)
    body = [row for row in rows[header.start :] if any(row)]
    _name_row_labels(header, body, name)
    start = _line_of(text, delimiter, first, header.start)
    named = max(j for j, cell in enumerate(header.names) if cell) + 1
    with text.from_line(start) as rest:
        shape = dialect.measure(rest, delimiter, len(header.names), named, start, name)
    if shape.blank and shape.blank[-1].stop == shape.rows:
        shape.rows = shape.blank.pop().start
    if not shape.rows:
        raise InputError(f"{name} has a header on line {header.line}, but no rows of data below it.")
    blank = np.zeros(shape.rows, dtype=bool)
    for run in shape.blank:
        blank[run.start : run.stop] = True
    proofs, marks = _plain_columns(body, shape.width, options)
    decimal = options.decimal or ("," if marks == {","} and delimiter != "," else ".")
    usual = options.decimal is not None or (delimiter == "," and "," not in marks)
    plain = set(proofs) - _padded_columns(text, start, delimiter, set(proofs))
    holds = functools.cache(functools.partial(text.holds, line=start))
    while True:
        with text.from_line(start) as rest:
            frame = _parse(rest, delimiter, decimal, shape, plain, options, name)
        doubtful = {j for j in plain if not _is_final(frame[j], usual or proofs[j] == {decimal})}
        doubtful |= {j for j in plain - doubtful if _may_merge_ids(frame[j], decimal, options, holds)}
        if not doubtful:
            break
        plain -= doubtful
    columns: list[Column] = []
    for j in range(shape.width):
        columns.append(frame[j].to_numpy(copy=True) if j in plain else _cells(frame[j]))
        if shape.rows > 100_000:
            del frame[j]
    # A column that began with numbers and turned out to be text proves nothing.
    proven = frozenset[str]().union(*(proofs[j] for j in plain))
    return assemble(columns, header, blank, name, options, delimiter, proven)


def _cells(column: pd.Series) -> Cells:
    codes, distinct = pd.factorize(column)
    return Cells.of(codes, distinct.tolist())


def _delimiter(text: _Text, options: Options) -> tuple[str, int]:
    """The delimiter, and the first line that is not Excel's `sep=` hint."""
    lines = []
    length = 0
    with text.from_line(1) as start:
        hint = re.fullmatch(r'"?sep=([\t -~])"?[,;\s]*', start.readline(200), re.IGNORECASE)
    with text.from_line(options.header_row or 1) as start:
        for line in itertools.islice(dialect.lines_of(start, text.name), SAMPLE_ROWS):
            lines.append(line)
            if (length := length + len(line)) > _SAMPLE_CHARACTERS and len(lines) > 2:
                break
    delimiter = options.delimiter or (hint.group(1) if hint else dialect.choose_delimiter(lines, text.name))
    return delimiter, options.header_row or (2 if hint else 1)


def _sample(text: _Text, delimiter: str, first: int) -> tuple[list[list[str]], list[int]]:
    """The first records, cleaned, and their lines."""
    rows = []
    lines = []
    filled = 0
    cells_seen = 0
    with text.from_line(first) as start:
        for line, _, cells in dialect.records(
            dialect.lines_of(start, text.name), delimiter, text.name, first
        ):
            limits.check_file_shape(0, len(cells), text.name)
            rows.append([clean(cell) for cell in cells])
            lines.append(line)
            filled = filled + any(rows[-1])
            cells_seen = cells_seen + len(cells) + 1
            if filled >= SAMPLE_ROWS or cells_seen > (200_000 if filled > 20 else 2_000_000):
                break
    return rows, lines


def _line_of(text: _Text, delimiter: str, first: int, record: int) -> int:
    """The line on which a record starts."""
    after = first
    with text.from_line(first) as start:
        found = dialect.records(dialect.lines_of(start, text.name), delimiter, text.name, first)
        for line, spanned, _ in itertools.islice(found, min(record, 2**62)):
            after = line + spanned
    return after


def _name_row_labels(header: Header, body: Sequence[Sequence[str]], name: str) -> None:
    """R's write.table gives the row names no cell in the header."""
    longer = len(body) > 1 and all(len(row) == len(header.names) + 1 for row in body)
    if longer and any(row[-1] for row in body) and len({row[0] for row in body}) == len(body):
        numbered = all(row[0].isdigit() for row in body)
        if numbered and [int(row[0][:18]) for row in body] == sorted(int(row[0][:18]) for row in body):
            warn(f"The header of {name} is one cell short, so the first column was taken for row numbers.")
            header.names.insert(0, "")
            header.cells.insert(0, "")


def _plain_columns(
    body: Sequence[Sequence[str]], width: int, options: Options
) -> tuple[dict[int, set[str]], set[str]]:
    """Inspect the first rows for columns of plain numbers, which pandas can parse.

    Returns, for each such column, the decimal marks that its cells prove by having only one reading. Also
    returns the marks that any numeric column proves.
    """
    proofs = {}
    marks = set[str]()
    for j in range(width):
        cells = list({row[j] for row in body[:100] if j < len(row)} - MISSING_ANYWHERE - {""})
        readings = [read_number(cell, options) for cell in cells]
        # Before 3.1, pandas cannot be exact about long numbers with a decimal comma.
        long = (cell for cell in cells if len(cell) > 15 or "e" in cell.lower())
        inexact = _EXACT and any("." not in cell for cell in long)
        if all(readings):
            own = decimal_marks(cells, readings)
            marks |= own
            if not inexact and all(_PLAIN.fullmatch(cell) for cell in cells):
                proofs[j] = own
    return proofs, marks


def _padded_columns(text: _Text, start: int, delimiter: str, plain: set[int]) -> set[int]:
    """Those of the plain columns that may hold both 01 and 1, which pandas would run together."""
    mark = re.escape(delimiter)
    # It starts with the zero, and looks back from there, since that makes the search quick.
    padded = re.compile(rf'0(?<![^{mark}" \n+-]0)[0-9]+(?![^{mark}" \n])')
    if not plain or not text.holds(padded.pattern, start):
        return set()
    widths: dict[int, set[int]] = {j: set() for j in plain}
    found = set()
    with text.from_line(start) as rest:
        rows = (
            cells
            for _, _, cells in dialect.records(dialect.lines_of(rest, text.name), delimiter, text.name, start)
        )
        while batch := list(itertools.islice(rows, 1000)):
            for j, column in enumerate(itertools.zip_longest(*batch, fillvalue="")):
                if j in plain:
                    cells = set(map(str.strip, column))
                    widths[j].update(map(len, filter(str.isdigit, cells)))
                    if j not in found and padded.search("\n".join(cells)):
                        found.add(j)
    # Codes that are all of one width cannot run together.
    return {j for j in found if len(widths[j]) != 1}


def _parse(
    text: IO[str],
    delimiter: str,
    decimal: str,
    shape: dialect.Shape,
    plain: set[int],
    options: Options,
    name: str,
) -> pd.DataFrame:
    missing = ["", *MISSING_ANYWHERE] if options.guess_na else [""]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame: pd.DataFrame = pd.read_csv(  # type: ignore[call-overload]
                text,
                sep=delimiter,
                decimal="." if decimal == delimiter else decimal,
                header=None,
                names=list(range(shape.width)),
                index_col=False,
                nrows=shape.rows,
                dtype={j: object for j in range(shape.width) if j not in plain},
                na_values=dict.fromkeys(plain, missing),
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                **(_EXACT if decimal == "." else {}),
            )
    except (ValueError, OverflowError) as error:
        raise unreadable(name, "csv", error) from error
    if len(frame) != shape.rows:
        raise InputError(f"The quotes in {name} leave it unclear where its rows end. Save it again as CSV.")
    return frame


def _is_final(column: pd.Series, settled: bool) -> bool:
    """Whether pandas read numbers, with no decimal mark in doubt."""
    return column.dtype.kind == "i" or (column.dtype.kind == "f" and settled)


def _may_merge_ids(column: pd.Series, decimal: str, options: Options, holds: Callable[[str], bool]) -> bool:
    """Whether different ids may have become one number, so that the cells must be seen as they were written.

    `holds` searches the whole text, so it is asked only if the numbers leave a doubt.
    """
    numbers = column.to_numpy()
    is_long = bool((np.abs(numbers) >= 2**53).any())
    if numbers.dtype.kind == "i":
        # A missing value would turn them into floats.
        return is_long and bool(options.na_keys)
    if is_long:
        return True
    if could_be_dotted(numbers):
        return holds(rf"{re.escape(decimal)}[1-9][0-9]*0(?![0-9])")
    are_whole = not (numbers > np.floor(numbers)).any()
    return are_whole and (holds("e(?<=[0-9]e)[0-9]") or holds("E(?<=[0-9]E)[0-9]"))
