"""How we write what a user may type: an option as a Python keyword or as a flag, and a whole command."""

import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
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


def command(words: Iterable[str]) -> str:
    """A command line for this system's shell, which on Windows is cmd.exe."""
    return " ".join(map(_for_cmd if sys.platform == "win32" else shlex.quote, words))


def _for_cmd(word: str) -> str:
    """A word that passes unchanged through cmd.exe, and then through the C runtime that splits the line."""
    if re.fullmatch(r"[\w@+=:./\\-]+", word):
        return word
    # cmd.exe expands %NAME% even within quotes, so each percent sign is escaped outside them.
    return "^%".join(map(_in_double_quotes, word.split("%")))


def _in_double_quotes(text: str) -> str:
    # A backslash before a quote would escape it.
    text = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text)
    # cmd.exe knows no escape within quotes. It takes a doubled quote to end them and start them again.
    return '"' + text.replace('"', '""') + '"'


def _quoted(word: str) -> str:
    """In double quotes, unless the shell would act on what is inside them."""
    if sys.platform == "win32":
        return _for_cmd(word)
    if shlex.quote(word) == word or set(word) & set('"$`\\!'):
        return shlex.quote(word)
    return f'"{word}"'
