"""How a message writes an option: as a Python keyword, or as a flag while a command runs."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    """Messages made meanwhile are for someone at the command line."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def are_flags() -> bool:
    """Whether the options come from the command line, where every value is text."""
    return _AS_FLAGS.get()


def option(name: str, value: object = ...) -> str:
    """`missing=[8, 9]` or `--missing 8 9`. Without a value, `levels=` or `--levels`."""
    if not _AS_FLAGS.get():
        return f"{name}=" if value is ... else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if isinstance(value, Mapping):
        return " ".join(option(f"{name}_in", [column, *codes]) for column, codes in value.items())
    if value is ... or value is True:
        return flag
    return " ".join(
        [flag, *(_quoted(str(word)) for word in (value if isinstance(value, list | tuple) else [value]))]
    )


def _quoted(word: str) -> str:
    """In double quotes, which cmd.exe takes too, unless another shell would act on what is inside them."""
    if shlex.quote(word) == word or set(word) & set('"$`\\!'):
        return shlex.quote(word)
    return f'"{word}"'
