"""SPSS and Stata files, through pyreadstat: value labels, and declared missing codes."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxqror.data.frames import LABELS, ValueLabels
from jaxqror.data.values import Value, as_number, is_refusal, key, plain
from jaxqror.errors import InputError
from jaxqror.files.cells import clean
from jaxqror.files.columns import text_column, tidy_numbers
from jaxqror.files.options import Options
from jaxqror.files.source import Bytes, damaged, size
from jaxqror.runtime import limits
from jaxqror.spelling import option


def read_labelled(stream: Bytes, name: str, kind: str, options: Options) -> pd.DataFrame:
    """Read a file of kind "sav" or "dta"."""
    raw, meta = _read(stream, name, kind, options.encoding)
    columns, labels = {}, ValueLabels()
    for title in list(raw.columns):
        given = meta.variable_value_labels.get(title, {})
        columns[title], kept = _column(raw.pop(title), given, meta.missing_ranges.get(title, ()), options)
        if kept:
            labels[title] = kept
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs[LABELS] = labels
    return frame


def _read(stream: Bytes, name: str, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    # SPSS's declared codes are wanted, to drop their labels too. Stata's .a to .z arrive as missing.
    read: Any = pyreadstat.read_sav if kind == "sav" else pyreadstat.read_dta
    settings: dict[str, Any] = {"encoding": encoding, "user_missing": kind == "sav"}
    with ExitStack() as stack:
        path = getattr(stream, "name", None)
        if not isinstance(path, str) or not path.isascii():
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "table")
            stream.seek(0)
            with open(path, "wb") as copy:
                shutil.copyfileobj(stream, copy)
        try:
            _check_whole(stream, path, kind)
            meta = read(path, metadataonly=True, **settings)[1]
            limits.check_file_shape(meta.number_rows or 0, meta.number_columns, name)
            if not meta.number_rows:
                # Some writers leave the count out.
                settings["row_limit"] = limits.MAX_FILE_CELLS // max(meta.number_columns, 1) + 1
            raw, meta = read(path, **settings)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
                raise InputError(
                    f"The text in {name} is not in the encoding that was expected. Give "
                    f"{option('encoding')}, such as latin1, cp1252 or utf-8."
                ) from error
            raise damaged(name, error) from error
    limits.check_file_shape(len(raw), raw.shape[1], name)
    return raw, meta


def _check_whole(stream: Bytes, path: str, kind: str) -> None:
    """Two kinds of damage that pyreadstat does not report."""
    length = size(stream)
    if stream.read(11) == b"<stata_dta>":
        # The labels come last, so a file cut short would read as one with bare codes.
        stream.seek(max(length - 4096, 0))
        if b"</stata_dta>" not in stream.read():
            raise ValueError("its end is missing")
    if kind == "sav" and sys.executable and not getattr(sys, "frozen", False):
        # One wrong byte in the list of variables can crash the interpreter, and the user's session with it.
        code = "import sys, pyreadstat as p; p.read_sav(sys.argv[1], metadataonly=True, output_format='dict')"
        with suppress(OSError):
            trial = subprocess.run([sys.executable, "-P", "-c", code, path], input=b"", capture_output=True)
            if trial.returncode < 0 or trial.returncode > 255:
                raise ValueError("its list of variables cannot be read")


def _column(
    column: pd.Series, given: Mapping[Any, Any], ranges: Sequence[Mapping[str, Any]], options: Options
) -> tuple[pd.Series, dict[str, str]]:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "empty"):
        column = column.astype(float)
    elif kind != "string":
        return pd.to_datetime(column, errors="coerce") if kind.startswith("date") else column, {}
    text = kind == "string"

    def standard(code: Any) -> Value:
        return clean(code) if isinstance(code, str) else plain(code)

    labels = {standard(c): clean(str(label)) for c, label in given.items() if isinstance(c, str) == text}
    labels = {code: label for code, label in labels.items() if label and code == code}
    bounds = [(r["lo"], r["hi"]) for r in ranges if isinstance(r["lo"], str) == text]

    def declared(code: Any) -> bool:
        if code == "" or (options.na_keys and {key(code), key(labels.get(code, code))} & options.na_keys):
            return True
        return any(not (code < low or code > high) for low, high in bounds)

    if not text and not labels and not bounds:
        return pd.Series(tidy_numbers(column.to_numpy(copy=True), options), copy=False), {}
    codes, distinct = pd.factorize(column)
    values: list[Any] = [None if declared(value) else value for value in map(standard, distinct.tolist())]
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
        place = {code: i for i, code in enumerate(order)}
        places = np.array([*(place.get(value, -1) for value in values), -1])[codes]
        # Text codes such as "G" and "P" say nothing of the order.
        ordered = all(as_number(code) is not None for code in order)
        result = pd.Series(
            pd.Categorical.from_codes(places, pd.Index(list(labels.values())), ordered=ordered)
        )
    elif text:
        result = text_column([*values, None], codes)
    else:
        result = pd.Series(tidy_numbers(np.array([*values, None], dtype=float)[codes], options), copy=False)
    return result, {str(code): label for code, label in labels.items()}


def _names_levels(seen: set[Value], labels: Mapping[Value, str]) -> bool:
    """Whether the labels name the variable's levels, rather than a few special values of a quantity."""
    answers = {code for code in seen if not is_refusal(labels.get(code))}
    named = [code for code in answers if code in labels and as_number(labels[code]) != code]
    return len(named) > len(answers) / 2
