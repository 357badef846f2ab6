"""Results go to standard output; errors, warnings and all else to standard error."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from typing import TextIO

from jaxqror.errors import InputError, JaxqrorWarning
from jaxqror.runtime import pipes

# The warnings of the running command, each once, for its JSON.
warned: list[str] = []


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
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    with contextlib.suppress(OSError):
        _put(sys.stderr, f"jaxqror: {kind}: {text}\n")


def _put(stream: TextIO | None, text: str) -> bool:
    """Write, and say whether the stream's encoding could hold it all."""
    if stream is None:
        return True
    encoding = getattr(stream, "encoding", None) or "utf-8"
    held = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        with pipes.may_be_closed():
            stream.write(held)
            stream.flush()
    except OSError:
        # Python would flush the stream again as it exits, and complain.
        with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
    return held == text


def warn(message: str) -> None:
    """Print a warning, unless it has been printed."""
    if message not in warned:
        warned.append(message)
        say("warning", message)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings as they arise, with no file name or line of source."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        warn(str(message))

    warned.clear()
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        warnings.simplefilter("always", JaxqrorWarning)
        warnings.showwarning = show
        yield
