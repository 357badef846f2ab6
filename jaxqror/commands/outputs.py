"""Where results go. Paths are checked before any work, and a file appears whole or not at all."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import jaxqror as jq
from jaxqror.commands import console, interrupts, json_output
from jaxqror.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SUFFIXES = {
    ".txt": "text",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".htm": "html",
    ".csv": "csv",
}
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def check(arguments: Namespace, sources: Iterable[str | None]) -> None:
    """Refuse outputs that clash with an input or with each other, or that cannot be written."""
    if prints_table(arguments) and arguments.json:
        raise InputError("The JSON and the table cannot both be printed. Give --table a file's path.")
    taken = {f"the input {source}": source for source in sources if source is not None}
    for option in ("save", "report", "table", "plot"):
        path = getattr(arguments, option, None)
        if path is None or (option, path) == ("table", "-"):
            continue
        if path in ("", "-"):
            raise InputError(f"--{option} needs a file's path, not {path!r}.")
        for what, other in taken.items():
            if _is_same(path, other):
                raise InputError(f"--{option} {path} would overwrite {what}. Choose another path.")
        from jaxqror.runtime import atomic

        atomic.check_writable(path)
        taken[f"the file of --{option}"] = path
    # This raises if the table's format is unknown.
    table_format(arguments, "text")
    plot = getattr(arguments, "plot", None)
    if plot and Path(plot).suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"The name {plot!r} does not say the figure's format. End it in .png, .pdf or .svg.")


def _is_same(path: str, other: str) -> bool:
    path = os.path.expanduser(path)
    other = os.path.expanduser(other)
    with contextlib.suppress(OSError, ValueError, AttributeError):
        return os.path.samestat(
            os.stat(path), os.fstat(sys.stdin.fileno()) if other == "-" else os.stat(other)
        )
    with contextlib.suppress(ValueError):
        # macOS ignores case in names, as Windows does, but normcase does not know that.
        fold = str.casefold if sys.platform == "darwin" else os.path.normcase
        return fold(os.path.realpath(path)) == fold(os.path.realpath(other))
    return False


def prints_table(arguments: Namespace) -> bool:
    return arguments.table == "-" or (arguments.table is None and arguments.table_format is not None)


def writes_table(arguments: Namespace) -> bool:
    return arguments.table not in (None, "-")


def table_format(arguments: Namespace, default: str) -> str:
    if arguments.table_format or not writes_table(arguments):
        return arguments.table_format or default
    suffix = Path(arguments.table).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"The name {arguments.table!r} does not say the table's format. End it in "
            f"{', '.join(_SUFFIXES)}, or give --table-format."
        )
    return _SUFFIXES[suffix]


def write_file(path: str, text: str) -> None:
    from jaxqror.runtime import atomic

    with interrupts.writing(), atomic.replacing(path) as temporary:
        # Excel takes a CSV file for UTF-8 only if it is marked. ASCII needs no mark, and a stream wants none.
        marked = Path(path).suffix.lower() == ".csv" and not text.isascii() and not atomic.is_stream(path)
        Path(temporary).write_bytes(text.encode("utf-8-sig" if marked else "utf-8", "backslashreplace"))
    console.say("wrote", path)


def write_figure(path: str, figure: "Figure") -> None:
    from jaxqror.runtime import atomic

    with interrupts.writing(), atomic.replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=200)
    console.say("wrote", path)


def save(result: "jq.Fit | jq.Fits", path: str) -> None:
    with interrupts.writing():
        result.save(path)
    console.say("wrote", path)


def deliver(frame: "pd.DataFrame", arguments: Namespace, default: str = "text", **more: object) -> None:
    """A command's one table, to a file or to standard output. `more` goes in its JSON."""
    from jaxqror.results.compute import approximation

    if approximation.ADDED_ERROR in frame.attrs:
        more[approximation.ADDED_ERROR] = frame.attrs[approximation.ADDED_ERROR]
    format = table_format(arguments, default)
    labels = getattr(arguments, "labels", False)
    # CSV has no place for the note on an approximation. The other formats include it.
    note = approximation.sentence(frame)
    if note and format == "csv" and not arguments.json:
        console.say("note", note)
    if writes_table(arguments):
        write_file(arguments.table, jq.table(frame, format=format, labels=labels))
    if arguments.json:
        console.write(json_output.document(arguments.command, **more, rows=json_output.rows(frame)))
    elif not writes_table(arguments):
        console.write(jq.table(frame, format=format, labels=labels))
