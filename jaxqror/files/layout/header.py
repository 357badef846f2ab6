"""Where the header is among the first rows of a sheet or text file, and where the data starts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from jaxqror.data.columns.no_answer import is_refusal
from jaxqror.data.columns.values import listing
from jaxqror.errors import InputError, warn
from jaxqror.files.layout.cells import MISSING_AMONG_NUMBERS, read_number
from jaxqror.files.options import Options, named
from jaxqror.spelling import option

SAMPLE_ROWS = 300
Rows = Sequence[Sequence[str]]
_SURVEY_WORDS = ("Response", "Open-Ended Response")  # SurveyMonkey writes these in a second header row
_ANY_STYLE = Options()


@dataclass
class Header:
    """The header's `cells` and `line`, the columns' `names`, and the place of the first row of data."""

    cells: list[str]
    names: list[str]
    line: int
    start: int
    questions: Sequence[str] = ()


def unique_names(given: Sequence[str], name: str) -> list[str]:
    """A different name for each column."""
    wanted = [text or f"column_{j + 1}" for j, text in enumerate(given)]
    taken = set(wanted)
    names = []
    renamed = []
    uses = Counter[str]()
    for text in wanted:
        uses[text] += 1
        if uses[text] > 1:
            while f"{text}_{uses[text]}" in taken:
                uses[text] += 1
            text = f"{text}_{uses[text]}"
            taken.add(text)
            renamed.append(text)
        names.append(text)
    if renamed:
        warn(f"{name} has columns with the same name. The later ones are now called {listing(renamed, 5)}.")
    return names


def _filled(row: Sequence[str]) -> list[int]:
    return [j for j, cell in enumerate(row) if cell]


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any style."""
    return read_number(cell, _ANY_STYLE) is not None


def _column(rows: Rows, j: int) -> list[str]:
    """The cells of column j that are neither blank nor a word for missing."""
    cells = (row[j] for row in rows if j < len(row) and row[j])
    return [cell for cell in cells if cell.lower() not in MISSING_AMONG_NUMBERS]


def find_header(rows: Rows, lines: Sequence[int], name: str, options: Options) -> Header:
    """Read the layout from the first rows, whose cells are clean text. `lines` gives the line of each."""
    used = [i for i, row in enumerate(rows) if any(row)]
    if not used and options.header_row is None:
        raise InputError(f"{name} is empty.")
    if options.header_row is None:
        at = _skip_titles(rows, used, name)
        _check_is_header(rows[at], rows[at + 1 :], lines[at], name)
    else:
        at = next((i for i in used if lines[i] == options.header_row), -1)
        if at < 0:
            raise InputError(
                f"Line {options.header_row} of {name} is empty or past the end, so it cannot be the header. "
                f"{named('header_row')} counts lines from 1."
            )
    cells = list(rows[at])
    names = [re.sub(r"\s*[\n\t]\s*", " ", cell) for cell in cells]
    if options.skip_rows is not None:
        return Header(cells, names, lines[at], at + 1 + options.skip_rows)
    below = [i for i in used if i > at]
    extra = _extra_rows(cells, [rows[i] for i in below], name)
    if extra:
        names = _with_parts(names, rows[below[0]])
    # Only Qualtrics has two extra rows, and its first holds the questions.
    questions = rows[below[0]] if extra == 2 else ()
    return Header(cells, names, lines[at], below[extra - 1] + 1 if extra else at + 1, questions)


def _skip_titles(rows: Rows, used: list[int], name: str) -> int:
    """The index of the header row: the first of the non-empty rows, `used`, that is not a title or remark."""
    body = [rows[i] for i in used[len(used) // 2 :]]
    seen = Counter(j for row in body for j in _filled(row))
    columns = {j for j, count in seen.items() if count > len(body) / 10}
    wide = [i for i in used if len(_filled(rows[i])) > 1]
    if not wide:
        # One column: a title can be told from the header only by the gap below it.
        gap = len(used) > 2 and used[1] > used[0] + 1 and used[2] == used[1] + 1
        if gap and is_number("".join(rows[used[2]])) and not is_number("".join(rows[used[1]])):
            return used[1]
        return used[0]

    def names_all(row: Sequence[str]) -> bool:
        return columns <= set(_filled(row)) and not any(is_number(cell) for cell in row)

    def is_title(i: int) -> bool:
        row = rows[i]
        filled = _filled(rows[i])
        if len(filled) == 1:
            # pandas and R leave the index's name blank.
            return not (filled == [1] and len(row) == 2 and columns == {0, 1})
        following = [k for k in used if k > i and not (len(_filled(rows[k])) > 1 and _is_remark(rows[k]))]
        as_wide = len(following) > 1 and len(row) == len(rows[following[0]]) and columns - {0} <= set(filled)
        if _is_remark(row) and as_wide and following[0] == i + 1:
            return _is_comment_above(row, [rows[k] for k in following], name)
        later = next((k for k in wide if i < k < i + 50 and names_all(rows[k])), None)
        if later is None or names_all(row):
            return later is not None and _is_remark(row) and list(rows[later]) != list(row)
        if any(cell in _SURVEY_WORDS for cell in rows[later]):
            return False
        gap = any(not any(rows[k]) for k in range(i, later))
        recurs = any(cell and cell in _column(rows[later + 1 :], j) for j, cell in enumerate(rows[later]))
        short = len(row) < len(rows[later]) or len(filled) <= max(2, len(columns) / 2)
        between = all(len(_filled(rows[k])) < len(columns) for k in range(i, later))
        return _is_remark(row) or ((gap or short) and between and not recurs)

    at = next((i for i in used if not is_title(i)), used[0])
    skipped = [i for i in wide if i < at and not _is_remark(rows[i]) and not _is_prose(rows[i], rows[at])]
    if skipped:
        warn(
            f"{name} was read with {listing(filter(None, rows[at]), 3)} as its header, and without the lines "
            f"above that, such as {listing(filter(None, rows[skipped[0]]), 3)}. If that is wrong, give "
            f"{option('header_row')}."
        )
    return at


def _is_comment_above(row: Sequence[str], below: Rows, name: str) -> bool:
    """Whether a line like "# of kids,name", with a cell for each column, stands above the true header."""
    first = below[0]
    columns = {j: _column(below[1:], j) for j in _filled(below[0])}
    if list(first) == list(row) or any(is_number(first[j]) or first[j] in columns[j] for j in columns):
        return False
    over_numbers = [j for j in columns if _column([first], j) and _all_numbers(columns[j])]
    if len(over_numbers) < 2:
        header, other = (first, row) if over_numbers else (row, first)
        warn(
            f"{name} was read with {listing(filter(None, header), 3)} as its header, and not "
            f"{listing(filter(None, other), 3)}. If that is wrong, give {option('header_row')}."
        )
    return bool(over_numbers)


def _all_numbers(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(is_number, cells))


def _is_prose(row: Sequence[str], header: Sequence[str]) -> bool:
    """A title with a delimiter in it."""
    return len(row) == 2 < len(header) and " " in "".join(row)


def _is_remark(row: Sequence[str]) -> bool:
    """A comment, or a line like "Exported:, 3 May"."""
    cells = [cell for cell in row if cell]
    labelled = len(cells) == 2 and cells[0].endswith(":") and not cells[1].endswith(":")
    return labelled or cells[0].startswith(("# ", "##"))


def _check_is_header(row: Sequence[str], below: Rows, line: int, name: str) -> None:
    """Refuse a first row that looks like data: it is largely numbers, or values that recur below it."""
    below = [other for other in below if list(other) != list(row)] or below
    filled = _filled(row)
    numbers = [j for j in filled if is_number(row[j])]
    recurring = {j for j in filled if row[j] in _column(below, j)}
    odd = [j for j in numbers if j in recurring or not row[j].isdigit()]
    if len(recurring.union(numbers)) == len(filled) or (odd and len(numbers) >= len(filled) / 2):
        raise InputError(
            f"{name} seems to have no header: line {line} holds {listing(filter(None, row), 5)}. Add a line "
            f"of column names above it; or, if these are the names, give {option('header_row', line)}."
        )


def _extra_rows(header: Sequence[str], rows: Rows, name: str) -> int:
    """How many of the rows below the header are more header: question texts, sub-questions or units."""
    for count, row in enumerate(rows[:3], 1):
        if any(cell.startswith('{"ImportId"') for cell in row):
            return count
    if len(rows) < 2:
        return 0
    first = rows[0]
    rest = rows[1:]
    below = {j: _column(rest, j) for j in _filled(first)}
    numbers = any(is_number(cell) for cell in first)
    marked = [j for j in below if first[j] in _SURVEY_WORDS]
    survey = bool(marked) and not any(first[j] in below[j] for j in marked)
    if (survey and not numbers) or all(re.fullmatch("[-=\u2013\u2014]*", cell) for cell in first):
        return 1
    words = [j for j in below if first[j].lower() not in MISSING_AMONG_NUMBERS and not is_refusal(first[j])]
    words = [j for j in words if not is_number(first[j])]
    # A box to tick holds its own label or nothing, so to find the label again below says nothing.
    boxes = [j for j in words if set(below[j]) == {first[j]} and len(below[j]) < len(rest)]
    words = [j for j in words if j not in boxes]
    over_numbers = [j for j in words if _all_numbers(below[j])]
    over_levels = [j for j in words if len(below[j]) >= 5 * len(set(below[j])) > 0]
    echoes = any([first[j]] == list(header[j : j + 1]) for j in over_numbers)
    like_data = numbers or any(first[j] in below[j] for j in words)
    unlike_data = bool(over_numbers) or len(over_levels) + (len(boxes) > 2) > 1
    if survey or echoes or (len(rest) > 1 and unlike_data and not like_data):
        warn(
            f"The row below the header of {name} was taken for a second header, and left out: "
            f"{listing(filter(None, first), 4)}. If it is data, give {option('skip_rows', 0)}."
        )
        return 1
    return 0


def _with_parts(names: list[str], parts: Sequence[str]) -> list[str]:
    """A question that spans several columns is named once, and its parts in the second row."""
    padded = [*names, *[""] * (len(parts) - len(names))]
    result = list(padded)
    question = ""
    for j, (text, part) in enumerate(zip(padded, parts, strict=False)):
        question = text or question
        spans = not text or (padded[j + 1 : j + 2] == [""] and any(parts[j + 1 : j + 2]))
        if spans and part and part not in _SURVEY_WORDS:
            result[j] = f"{question} - {part}" if question else part
    return result
