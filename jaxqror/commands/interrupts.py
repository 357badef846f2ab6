"""Ctrl-C ends the process at once, except that a file being written is first cleared away.

Python runs a signal handler only between its own instructions, so not during a long compilation, and an
import or a garbage-collection callback can swallow a KeyboardInterrupt. So a thread waits for the signal.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

STATUS = 130  # the shell's exit status for Ctrl-C: 128 + SIGINT
_may_exit = threading.RLock()
_is_writing = threading.Event()


@contextlib.contextmanager
def writing() -> Iterator[None]:
    """In this block Ctrl-C raises KeyboardInterrupt, and the process ends only after the block has."""
    with _may_exit:
        _is_writing.set()
        try:
            yield
        finally:
            _is_writing.clear()


def exit_at_once() -> None:
    """Take over Ctrl-C, unless whoever started the process has already decided what it does."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    signal.signal(signal.SIGINT, _handle)
    # Before Python 3.12, Windows has no such pipe, and the handler alone must do.
    with contextlib.suppress(OSError, ValueError, AttributeError):
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        threading.Thread(target=_watch, args=(reader,), daemon=True).start()


def _handle(*_: object) -> None:
    if _is_writing.is_set():
        raise KeyboardInterrupt
    _exit()


def _watch(reader: int) -> None:
    while signal.SIGINT not in os.read(reader, 64):
        pass
    _exit()


def _exit() -> None:
    with _may_exit:
        with contextlib.suppress(OSError):
            os.write(2, b"\njaxqror: stopped: interrupted\n")
        os._exit(STATUS)
