"""The one error and the one warning that the package raises on purpose."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent)
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """Input that the user can mend. The message names the cause and the mend."""


class JaxqrorWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Raise a `JaxqrorWarning` that points at the user's line, not at ours."""
    if (collected := _COLLECTED.get()) is not None:
        collected += [message] * (message not in collected)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, JaxqrorWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep our warnings in a list instead. Unlike `warnings.catch_warnings`, this touches no other thread."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For work that may meet one cause several times."""
    with collected_warnings() as collected:
        yield
    for message in collected:
        warn(message)
