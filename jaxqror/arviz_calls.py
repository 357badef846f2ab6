"""Calls to ArviZ's array statistics, made here or in a second process that imports it meanwhile.

Importing ArviZ and SciPy takes as long as all the rest of a short command, and a thread cannot
overlap that with our own imports. So the command line has the other core do it.
"""

import contextlib
import pickle
import subprocess
import sys
import threading
import warnings
from typing import Any

_helper: subprocess.Popen | None = None
_turn = threading.Lock()


def start_helper() -> None:
    """The helper ends when this process does, since its input then closes."""
    global _helper
    with contextlib.suppress(OSError):
        _helper = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )


def prepare() -> None:
    """Import ArviZ now, at a moment when there is nothing else to do, unless a helper has it."""
    if _helper is None:
        _library()


def _library() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def _here(name: str, array: Any, options: dict[str, Any]) -> Any:
    import numpy as np

    # Too few or constant draws give NaN, which the callers put into words.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return getattr(_library(), name)(array, **options)


def call(name: str, array: Any, **options: Any) -> Any:
    """`array_stats.<name>(array, **options)`. If the helper fails in any way, it is done here."""
    global _helper
    with _turn:
        if _helper is not None and _helper.stdin and _helper.stdout:
            try:
                pickle.dump((name, array, options), _helper.stdin)
                _helper.stdin.flush()
                return pickle.load(_helper.stdout)
            except (OSError, EOFError, ValueError, pickle.PickleError):
                _helper.kill()
                with contextlib.suppress(OSError, ValueError):
                    _helper.communicate()
                _helper = None
    return _here(name, array, options)


def _serve() -> None:
    import gc
    import os

    gc.set_threshold(1_000_000)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # ArviZ's array functions work without xarray, and then it skips importing xarray and pandas.
    sys.modules["xarray"] = None  # type: ignore[assignment]
    _library()
    with contextlib.suppress(EOFError):
        while True:
            pickle.dump(_here(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
