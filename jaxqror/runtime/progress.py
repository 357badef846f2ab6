"""A progress bar that appears only when there is a wait."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from jaxqror.runtime.imports import uninterrupted

Item = TypeVar("Item")
_QUIET_SECONDS = 0.5


@contextmanager
def bar(
    label: str, total: int, show: bool | None, form: str | None = None
) -> Iterator[Callable[[int], None]]:
    """Gives a function of the work done. With `show` None, a bar needs a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    began = time.monotonic()
    shown = None

    def report(done: int) -> None:
        nonlocal shown
        slow = time.monotonic() - began > _QUIET_SECONDS and done < total
        if shown is None and (show or (show is None and interactive and slow)):
            with uninterrupted():
                from tqdm import tqdm

            shown = tqdm(desc=label, total=total, initial=done, leave=False, bar_format=form)
        if shown is not None:
            shown.update(done - shown.n)

    try:
        report(0)
        yield report
    finally:
        if shown is not None:
            shown.close()


@dataclass
class _Task:
    report: Callable[[int], None]
    # The part of the whole that the innermost loop is at, in percent; and the most that was shown.
    start: float = 0
    width: float = 100
    done: int = 0


_task: ContextVar[_Task | None] = ContextVar("task", default=None)


@contextmanager
def task(label: str, show: bool | None) -> Iterator[None]:
    """One bar for all the loops over `steps` that this thread runs within."""
    with bar(label, 100, show, "{l_bar}{bar}| {elapsed}") as report:
        token = _task.set(_Task(report))
        try:
            yield
        finally:
            _task.reset(token)


def steps(items: Iterable[Item], count: int | None = None) -> Iterator[Item]:
    """Each item is an equal part of the step of any loop around this one."""
    if (current := _task.get()) is None:
        yield from items
        return
    if count is None:
        count = len(items := list(items))
    start = current.start
    width = current.width
    for at, item in enumerate(items):
        current.start = start + width * at / count
        current.width = width / count
        yield item
        current.done = max(current.done, int(start + width * (at + 1) / count))
        current.report(current.done)
    current.start = start
    current.width = width


@contextmanager
def part(share: float) -> Iterator[None]:
    """What runs within is this share of the current step, and what follows is the rest."""
    current = _task.get() or _Task(lambda _: None)
    start = current.start
    width = current.width
    current.width = width * share
    yield
    current.start = start + width * share
    current.width = width * (1 - share)
