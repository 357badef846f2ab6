"""Results go to standard output; errors, warnings and all else to standard error."""

import ast
import contextlib
import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

from jaxqror.errors import InputError, JaxqrorWarning

# The warnings of the running command, each once, for its JSON.
warned: list[str] = []

_SPELLINGS = {"levels=[...]": "--levels", "trusted=True": "--trusted", "Give weights= ": "Give --weights "}
_ASIDE = r"(?: \(--missing on the command line\))?"
_VALUE = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[-+.\w]+)"""
_LIST = rf"\[{_VALUE}(?:, {_VALUE})*\]"


def write(text: str) -> None:
    """Print a result."""
    try:
        is_exact = _put(sys.stdout, text if text.endswith("\n") else text + "\n")
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None
    if not is_exact:
        warn(
            "Some characters are printed as backslash codes, since the output's encoding lacks them. "
            "Set PYTHONIOENCODING=utf-8, or write a file with --table."
        )


def say(kind: str, message: str) -> None:
    """Print a message, with no control character that a terminal would act on."""
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in with_flags(message))
    with contextlib.suppress(OSError):
        _put(sys.stderr, f"jaxqror: {kind}: {text}\n")


def _put(stream: TextIO | None, text: str) -> bool:
    """Write, and say whether the stream's encoding could hold it all."""
    if stream is None:
        return True
    encoding = getattr(stream, "encoding", None) or "utf-8"
    held = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(held)
        stream.flush()
    except OSError:
        # Python would flush the stream again as it exits, and complain.
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
    return held == text


def with_flags(message: str) -> str:
    """A library's message, with the mend spelled as on the command line."""

    def flag(name: str, match: re.Match[str]) -> str:
        try:
            *column, values = map(ast.literal_eval, match.groups())
        except (ValueError, SyntaxError):
            return match[0]
        return shlex.join([name, *column, *map(str, values)])

    for python, spelling in _SPELLINGS.items():
        message = message.replace(python, spelling)
    message = re.sub(rf"missing=({_LIST}){_ASIDE}", lambda match: flag("--missing", match), message)
    message = re.sub(
        rf"missing=\{{({_VALUE}): ({_LIST})\}}{_ASIDE}", lambda match: flag("--missing-in", match), message
    )
    return re.sub(rf"\b\w+=(?:{_VALUE}|{_LIST}) \((--[a-z-]+(?: {_VALUE})?)\)", r"\1", message)


def warn(message: str) -> None:
    """Print a warning, unless it has been printed."""
    if message not in warned:
        warned.append(message)
        say("warning", message)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings as they arise, with no file name or line of source."""

    def show(message: Any, *_: Any, **__: Any) -> None:
        warn(str(message))

    warned.clear()
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        warnings.simplefilter("always", JaxqrorWarning)
        warnings.showwarning = show
        yield
