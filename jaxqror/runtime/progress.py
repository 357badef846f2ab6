"""A progress bar that appears only when there is a wait."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxqror.runtime.imports import uninterrupted

_QUIET_SECONDS = 0.5


@contextmanager
def bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Gives a function of the work done. With `show` None, a bar needs a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    began, shown = time.monotonic(), None

    def report(done: int) -> None:
        nonlocal shown
        slow = time.monotonic() - began > _QUIET_SECONDS and done < total
        if shown is None and (show or (show is None and interactive and slow)):
            with uninterrupted():
                from tqdm import tqdm

            shown = tqdm(desc=label, total=total, initial=done, leave=False)
        if shown is not None:
            shown.update(done - shown.n)

    try:
        report(0)
        yield report
    finally:
        if shown is not None:
            shown.close()
