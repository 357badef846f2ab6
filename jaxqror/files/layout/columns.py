"""The cells below a header as a data frame: what is a number, what is missing, and what is not data."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import QUESTIONS
from jaxqror.data.columns.values import as_number, is_among, key, listing, plain, rows_text
from jaxqror.errors import InputError, warn
from jaxqror.files.layout.cells import MISSING_AMONG_NUMBERS, MISSING_ANYWHERE, Number, clean, read_number
from jaxqror.files.layout.header import Header, unique_names
from jaxqror.files.layout.ids import are_ids
from jaxqror.files.layout.marks import are_lists, choose_mark, decimal_marks
from jaxqror.files.options import Options
from jaxqror.spelling import option

_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt)\W*")


class _Questions(dict[str, str]):
    """pandas deep-copies `attrs` in every operation; this makes that free."""

    def __deepcopy__(self, memo: object) -> "_Questions":
        return self


@dataclass
class Cells:
    """A column as its distinct cells, of which "" is the blank one, and each row's place among them."""

    codes: np.ndarray
    values: list[object]

    @classmethod
    def of(cls, codes: np.ndarray, values: Sequence[object]) -> "Cells":
        """From codes in which -1 is blank."""
        cleaned = [clean(value) if isinstance(value, str) else value for value in values]
        return cls(np.where(codes < 0, len(values), codes).astype(np.int32), [*cleaned, ""])

    def take(self, keep: np.ndarray) -> "Cells":
        """Some of the rows, and only the cells that they have."""
        codes = self.codes[keep]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        values = [value for value, present in zip(self.values, used, strict=True) if present]
        return Cells((np.cumsum(used, dtype=np.int32) - 1)[codes], values)

    def equals(self, text: str) -> np.ndarray:
        """Which rows hold this text."""
        return np.array([value == text for value in self.values], dtype=bool)[self.codes]


Column = Cells | np.ndarray


def assemble(
    columns: Sequence[Column],
    header: Header,
    blank: np.ndarray,
    name: str,
    options: Options,
    delimiter: str | None = None,
    marks: frozenset[str] = frozenset(),
) -> pd.DataFrame:
    """The table. `blank` marks the empty rows; `marks` are the decimal marks already seen in the file."""
    keep = ~blank & ~_repeated_headers(columns, header, name)
    keep[_footer(columns, keep, name, options)] = False
    if not keep.any():
        raise InputError(f"{name} has a header on line {header.line}, but no rows of data below it.")
    whole = keep.all()
    kept: list[Column] = []
    for column in columns:
        if isinstance(column, Cells):
            kept.append(column.take(keep))
        else:
            kept.append(column if whole else column[keep])
    cells = {j: column for j, column in enumerate(kept) if isinstance(column, Cells)}
    numbers = {j: found for j, column in cells.items() if (found := _readings(column, options))}
    marks = marks.union(*(decimal_marks(cells[j].values, found) for j, found in numbers.items()))
    titles = unique_names([*header.names, *[""] * len(kept)][: len(kept)], name)
    converted = {}
    for j, (column, title) in enumerate(zip(kept, titles, strict=True)):
        if isinstance(column, Cells):
            where = f"Column {title!r} of {name}"
            result = (
                _as_numbers(column, numbers[j], marks, delimiter, where, options) if j in numbers else None
            )
            result = _other(column, options, where) if result is None else result
        else:
            result = pd.Series(tidy_numbers(column, options), copy=False)
        is_named = j < len(header.names) and header.names[j] != ""
        if is_named or result.count():
            converted[title] = result
    frame = pd.DataFrame(converted, copy=False)
    set_questions(frame, dict(zip(titles, header.questions, strict=False)))
    return frame


def set_questions(frame: pd.DataFrame, questions: Mapping[str, str]) -> None:
    """Keep the variable labels that say more than the column's name."""
    tidied = {title: " ".join(clean(text).split()) for title, text in questions.items() if title in frame}
    if kept := {title: text for title, text in tidied.items() if text not in ("", title)}:
        frame.attrs[QUESTIONS] = _Questions(kept)


def _repeated_headers(columns: Sequence[Column], header: Header, name: str) -> np.ndarray:
    """Which rows repeat the header, as they do where files were joined end to end."""
    same = np.ones(len(columns[0].codes if isinstance(columns[0], Cells) else columns[0]), dtype=bool)
    named = [(column, text) for column, text in zip(columns, header.cells, strict=False) if text]
    words = [(column, text) for column, text in named if as_number(text) is None]
    if len(words) < 2 or not all(isinstance(column, Cells) for column, _ in words):
        return ~same
    for column, text in words:
        same &= column.equals(text) if isinstance(column, Cells) else False
    if same.any():
        warn(f"{name} repeats its header in {rows_text(int(same.sum()))} further down. Those were left out.")
    return same


def _footer(columns: Sequence[Column], keep: np.ndarray, name: str, options: Options) -> np.ndarray:
    """The last rows, if they are notes or totals."""
    last = np.flatnonzero(keep)[-21:]
    dropped = []
    texts = []
    for row in last[:0:-1]:
        cells = [c.values[c.codes[row]] if isinstance(c, Cells) else c[row] for c in columns]
        filled = [j for j, cell in enumerate(cells) if cell != "" and cell == cell]
        column, text = (columns[filled[0]], cells[filled[0]]) if filled else (None, None)
        if not isinstance(column, Cells) or not isinstance(text, str) or len(columns) == 1:
            break
        if (
            read_number(text, options)
            or text.lower() in MISSING_AMONG_NUMBERS
            or column.equals(text).sum() > 1
        ):
            break
        above = [column.values[code] for code in column.codes[: last[0] + 1][-20:]]
        among_numbers = any(read_number(cell, options) for cell in above)
        apart = among_numbers or not keep[last[0] : row].all() or text.startswith("#") or ": " in text
        # "Average" is also an answer.
        summary = _SUMMARY.fullmatch(text) or (among_numbers and text.lower() in ("mean", "average"))
        if not summary and not (len(filled) == 1 and apart):
            break
        dropped.append(row)
        texts.append(text)
    if dropped:
        warn(f"{name} ends with notes or totals, which were left out: {listing(reversed(texts), 3)}.")
    return np.array(dropped, dtype=np.intp)


def _is_missing(cell: object, options: Options, among_numbers: bool) -> bool:
    if cell == "" or (options.na_keys and key(cell) in options.na_keys):
        return True
    if not options.guess_na or not isinstance(cell, str):
        return False
    return cell.lower() in MISSING_AMONG_NUMBERS if among_numbers else cell in MISSING_ANYWHERE


def _readings(column: Cells, options: Options) -> list[Number | None] | None:
    """Each distinct cell as a number, or None where missing; or just None, if the column is not numbers."""
    readings: list[Number | None] = []
    for cell in column.values:
        number = None
        if not _is_missing(cell, options, among_numbers=True):
            number = read_number(cell, options)
            if number is None:
                return None
        readings.append(number)
    found = [number for number in readings if number]
    if not found or len({n.unit for n in found} - {""}) > 1:
        return None
    # Accountants write (5) or 5- for -5; but among small whole numbers these are answer codes or grades.
    small = all(n.point is not None and n.point == n.comma and abs(n.point) <= 15 for n in found)
    if all(n.accounting for n in found) or (small and any(n.accounting for n in found)):
        return None
    if len({number.unit == "%" for number in found if number.point != 0}) > 1:
        return None
    return readings


def _as_numbers(
    column: Cells,
    readings: list[Number | None],
    marks: frozenset[str],
    delimiter: str | None,
    where: str,
    options: Options,
) -> pd.Series | None:
    """The column's numbers, or None to leave it as text."""
    cells = column.values
    if not options.decimal and are_lists(cells, marks, delimiter, where):
        return None
    if are_ids(cells, readings, where):
        return None
    mark = choose_mark(cells, readings, marks, delimiter, where)
    if mark is None:
        return None
    if any(number.unit == "%" for number in readings if number):
        warn(f"{where} holds percentages. They were read as written: 45% is 45, not 0.45.")
    chosen = (n and (n.comma if mark == "," else n.point) for n in readings)
    return _numbers([np.nan if value is None else value for value in chosen], column.codes, options)


def _numbers(values: list[float], codes: np.ndarray, options: Options) -> pd.Series:
    if any(isinstance(value, int) and abs(value) > 2**53 for value in values):
        # Long identifiers would run together as floats.
        if all(isinstance(value, int) and abs(value) < 2**63 for value in values):
            return pd.Series(np.array(values, dtype=np.int64)[codes])
        found = {value for value in values if value == value}
        if all(isinstance(value, int) for value in found) or len(set(map(float, found))) < len(found):
            return text_column([str(plain(value)) if value == value else None for value in values], codes)
    return pd.Series(tidy_numbers(np.array(values, dtype=float)[codes], options), copy=False)


def tidy_numbers(values: np.ndarray, options: Options) -> np.ndarray:
    """Numbers with the user's codes made missing; integers if they are all whole."""
    codes = [number for word in options.na_keys if (number := as_number(word)) is not None]
    if codes and (hit := is_among(values, codes)).any():
        values = np.where(hit, np.nan, values)
    if values.dtype.kind == "f" and all((part == np.round(part)).all() for part in (values[:64], values)):
        return values.astype(np.int64) if (np.abs(values) <= 2**53).all() else values
    return values


def text_column(values: Sequence[str | None], codes: np.ndarray) -> pd.Series:
    """Text in pandas' usual type for it."""
    return pd.Series(pd.Series(list(values)).array.take(codes), copy=False)


def _other(column: Cells, options: Options, where: str) -> pd.Series:
    """A column that is not numbers, as booleans, durations, dates or text."""
    cells = [None if _is_missing(cell, options, False) else cell for cell in column.values]
    found = [cell for cell in cells if cell is not None]
    if not found:
        return pd.Series(np.full(len(column.codes), np.nan))
    if all(str(cell).lower() in ("true", "false") for cell in found):
        truths = pd.array(
            [None if cell is None else str(cell).lower() == "true" for cell in cells], "boolean"
        )
        return pd.Series(truths.take(column.codes)).astype("boolean" if None in cells else bool)
    spans = [cell for cell in found if isinstance(cell, datetime.timedelta | datetime.time)]
    if len(spans) == len(found) and any(isinstance(cell, datetime.timedelta) for cell in spans):
        # A duration of under a day may arrive as a time of day.
        lengths = pd.Series([str(cell) if isinstance(cell, datetime.time) else cell for cell in cells])
        return pd.Series(pd.to_timedelta(lengths, errors="coerce").array.take(column.codes))
    dates = [cell for cell in found if isinstance(cell, datetime.datetime)]
    if len(dates) == len(found):
        if "#VALUE!" in column.values:
            # openpyxl gives this for a number that is shown as a date but is too large to be one.
            warn(f"{where} has a value that cannot be a date. It was read as missing.")
        return pd.Series(pd.to_datetime(pd.Series(cells), errors="coerce").array.take(column.codes))
    if dates:
        warn(
            f"{where} has dates, such as {dates[0]:%Y-%m-%d}, among other values. Excel turns answers like "
            "1-2 into dates; if it did so here, retype them as text."
        )
    if sum(read_number(cell, options) is not None for cell in found) > len(found) / 2:
        cells = [None if _is_missing(cell, options, True) else cell for cell in column.values]
    coded = len(found) > 1 and all(re.fullmatch("[A-Z]{2,5}", str(cell)) for cell in found)
    coded = coded and any((len(str(cell)) == 2 and cell != "NO") or cell == "EMEA" for cell in found)
    if coded and "NA" in column.values and options.guess_na and "na" not in options.na_keys:
        cells = ["NA" if old == "NA" else cell for old, cell in zip(column.values, cells, strict=True)]
        warn(
            f"{where} has NA among codes such as {listing(found[:2])}, so it was kept as a code (Namibia, "
            f"North America). If it means missing, give {option('na_values', ['NA'])}."
        )
    return text_column([None if cell is None else str(plain(cell)) for cell in cells], column.codes)
