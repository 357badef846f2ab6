"""The tables of SPSS, Stata, SAS and R: labels become levels, and declared codes become missing."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxqror.data.columns.no_answer import is_refusal
from jaxqror.data.columns.table import LABELS, ValueLabels
from jaxqror.data.columns.values import Value, as_number, key, listing, plain, shown
from jaxqror.errors import InputError, warn
from jaxqror.files.failure import unreadable
from jaxqror.files.isolation import UnreadableError, read_apart, require
from jaxqror.files.layout.cells import clean
from jaxqror.files.layout.columns import set_questions, text_column, tidy_numbers
from jaxqror.files.layout.header import unique_names
from jaxqror.files.options import KINDS, Options
from jaxqror.files.packages import readstat, rframes
from jaxqror.files.packages.times import as_times
from jaxqror.files.packages.variable import Code, Stored, Variable
from jaxqror.files.source import Bytes, size
from jaxqror.files.workbooks.sheets import find_sheet
from jaxqror.runtime import limits
from jaxqror.spelling import option

Result = TypeVar("Result")
_ENCODINGS = "such as utf-8, cp1252, cp1250 or cp1251"


def read_labelled(stream: Bytes, name: str, kind: str, options: Options) -> pd.DataFrame:
    """Read an SPSS, Stata or SAS file."""
    load = functools.partial(readstat.load, name=name, kind=kind, encoding=options.encoding)
    return _table(_load(load, stream, name, kind, options), name, options)


def read_r(stream: Bytes, name: str, options: Options) -> pd.DataFrame:
    """Read one data frame of an R file."""
    require("rdata", "rdata", f"{name} is {KINDS['r']}")
    load = functools.partial(rframes.load, name=name, encoding=options.encoding)
    frames = _load(load, stream, name, "r", options)
    titles = list(frames)
    if not titles:
        raise InputError(f"{name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), path).")
    if options.sheet is None and len(titles) > 1:
        warn(
            f"{name} holds several data frames, and only the first, {titles[0]!r}, was read. For "
            f"{listing(titles[1:])}, give {option('sheet')}."
        )
    at = 0 if options.sheet is None else find_sheet(titles, name, options.sheet, "data frame")
    return _table(frames[titles[at]], name, options)


def _load(load: Callable[[str], Result], stream: Bytes, name: str, kind: str, options: Options) -> Result:
    length = size(stream)
    try:
        # A .zsav file is compressed within, and holds far more than its size suggests.
        return read_apart(load, stream, 20 * length if stream.read(4) == b"$FL3" else length)
    except UnreadableError as error:
        raise unreadable(name, kind, error) from error
    except UnicodeError as error:
        if options.encoding is None:
            raise unreadable(name, kind, error) from error
        raise InputError(
            f"The text in {name} is not valid {options.encoding}. "
            f"Give its true {option('encoding')}, {_ENCODINGS}."
        ) from error


def _table(stored: Stored, name: str, options: Options) -> pd.DataFrame:
    variables = stored.variables
    if not variables:
        raise InputError(f"{name} has no column that can be read. Save the table again.")
    limits.check_file_shape(len(variables[0].values), len(variables), name)
    if stored.doubtful:
        warn(
            f"Some text in {name} was read as Windows-1252, which gives {shown(stored.doubtful)}. If that is "
            f"misspelt, give {option('encoding')}, {_ENCODINGS}."
        )
    for note in stored.notes:
        warn(note)
    titles = unique_names([variable.name for variable in variables], name)
    columns = {}
    labels = ValueLabels()
    labels.declared = frozenset(pair for variable in variables for pair in _declared_codes(variable))
    for title, variable in zip(titles, variables, strict=True):
        if variable.levels is not None:
            columns[title] = _factor(variable, variable.levels, options)
        elif variable.logical:
            truths = pd.Series(variable.values).astype("boolean")
            columns[title] = truths if truths.hasnans else truths.astype(bool)
        elif variable.clock and variable.values.dtype.kind == "f":
            columns[title] = as_times(
                _counts(variable, options), variable.clock, f"Column {title!r} of {name}"
            )
        else:
            columns[title], kept = _column(variable, options)
            if kept:
                labels[title] = kept
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs[LABELS] = labels
    set_questions(frame, dict(zip(titles, (variable.question for variable in variables), strict=True)))
    return frame


def _declared_codes(variable: Variable) -> Iterator[tuple[str, str]]:
    """The keys of a variable's missing codes, each with that of its label."""
    for low, high in variable.missing:
        codes = [low] if low == high else []
        codes += [code for code in variable.labels if _is_within(code, low, high)]
        yield from ((key(code), key(variable.labels.get(code, ""))) for code in codes)


def _is_within(code: Any, low: Any, high: Any) -> bool:
    """An open end of a range may be NaN."""
    return isinstance(code, str) == isinstance(low, str) and not (code < low or code > high)


def _factor(variable: Variable, levels: list[str], options: Options) -> pd.Series:
    cleaned = [clean(level) for level in levels]
    kept = [level for level in dict.fromkeys(cleaned) if level and key(level) not in options.na_keys]
    place = {level: i for i, level in enumerate(kept)}
    places = np.array([-1, *(place.get(level, -1) for level in cleaned)])
    codes = places[np.nan_to_num(variable.values).astype(np.intp)]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(kept), ordered=variable.ordered))


def _counts(variable: Variable, options: Options) -> np.ndarray:
    """A time's numbers without the missing codes, since any number would pass for some day."""
    counts = tidy_numbers(variable.values, options).astype(float)
    for low, high in variable.missing:
        if not isinstance(low, str) and not isinstance(high, str):
            counts[~((counts < low) | (counts > high))] = np.nan
    return counts


def _column(variable: Variable, options: Options) -> tuple[pd.Series, dict[str, str]]:
    """A variable as a column, with its declared codes missing; and the value labels that remain."""
    given = variable.labels
    text = variable.values.dtype.kind == "O"

    def standard(code: Code) -> Value:
        return clean(code) if isinstance(code, str) else plain(code)

    labels = {standard(c): clean(str(label)) for c, label in given.items() if isinstance(c, str) == text}
    labels = {code: label for code, label in labels.items() if label and code == code}
    bounds = [(low, high) for low, high in variable.missing if isinstance(low, str) == text]

    def declared(code: Value) -> bool:
        if code == "" or (options.na_keys and {key(code), key(labels.get(code, code))} & options.na_keys):
            return True
        return any(_is_within(code, low, high) for low, high in bounds)

    if not text and not labels and not bounds:
        return pd.Series(tidy_numbers(variable.values, options), copy=False), {}
    codes, distinct = pd.factorize(variable.values)
    values = [None if declared(value) else value for value in map(standard, distinct.tolist())]
    labels = {code: label for code, label in labels.items() if not declared(code)}
    uses = Counter(key(label) for label in labels.values())
    labels = {code: label if uses[key(label)] == 1 else f"{label} ({code})" for code, label in labels.items()}
    seen = {value for value in values if value is not None}
    if _names_levels(seen, labels):
        order = sorted(
            seen | labels.keys(), key=lambda code: (as_number(code) is None, as_number(code) or 0, code)
        )
        taken = set(labels.values())
        labels = {c: labels.get(c, f"code {c}" if str(c) in taken else str(c)) for c in order}
        place: dict[Value | None, int] = {code: i for i, code in enumerate(order)}
        places = np.array([*(place.get(value, -1) for value in values), -1])[codes]
        # Text codes such as "G" and "P" say nothing of the order.
        ordered = all(as_number(code) is not None for code in order)
        result = pd.Series(
            pd.Categorical.from_codes(places, pd.Index(list(labels.values())), ordered=ordered)
        )
    elif text:
        result = text_column([value if isinstance(value, str) else None for value in values], codes)
    else:
        result = pd.Series(tidy_numbers(np.array([*values, None], dtype=float)[codes], options), copy=False)
    return result, {str(code): label for code, label in labels.items()}


def _names_levels(seen: set[Value], labels: Mapping[Value, str]) -> bool:
    """Whether the labels name the variable's levels, rather than a few special values of a quantity."""
    answers = {code for code in seen if not is_refusal(labels.get(code))}
    named = [code for code in answers if code in labels and as_number(labels[code]) != code]
    return len(named) > len(answers) / 2
