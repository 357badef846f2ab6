"""Work for one other thread, so that a core is not idle while this one compiles or runs Python."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Protocol, TypeVar

# Two threads may need these, and a first import from both at once can fail.
import scipy.sparse
import scipy.special  # noqa: F401

from jaxqror.errors import collected_warnings, warn
from jaxqror.runtime import progress

Result = TypeVar("Result")


class Start(Protocol):
    def __call__(self, work: Callable[[], Result], /) -> Future[Result]: ...


@contextmanager
def aside() -> Iterator[Start]:
    """Gives a function that queues work. At the end all is done, and has given its warnings here.

    After an error or Ctrl-C here, the work stops at its next step.
    """
    worker = ThreadPoolExecutor(1, "jaxqror-aside")
    stop = Event()
    started: list[Future] = []
    messages: list[str] = []

    def run(work: Callable[[], Result]) -> Result:
        with collected_warnings() as own, progress.unseen(stop):
            result = work()
        messages.extend(own)
        return result

    def start(work: Callable[[], Result]) -> Future[Result]:
        started.append(future := worker.submit(run, work))
        return future

    try:
        yield start
        for future in started:
            future.result()
    finally:
        stop.set()
        worker.shutdown(cancel_futures=True)
    for message in messages:
        warn(message)
