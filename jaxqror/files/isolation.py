"""Run a library's reader in a process of its own.

One wrong byte can make a reader crash, loop or take all memory, and would end the user's program with it.
"""

import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import IO, TypeVar

from jaxqror.errors import InputError
from jaxqror.runtime import limits

Result = TypeVar("Result")
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer);"
    "from jaxqror.files.isolation import serve; serve()"
)
_BEGUN = b"reading\n"  # the child process writes this before it reads; its pickled answer follows


class UnreadableError(Exception):
    """A reader gave up, crashed or did not finish."""


def require(module: str, package: str, what: str) -> None:
    """Name the optional package that a format needs."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{what}, which needs {package}: pip install {package}")


def read_apart(read: Callable[[str], Result], stream: IO[bytes], unpacked: int = 0) -> Result:
    """Call `read(path)` on the stream's file in a child process, with limits on time and memory.

    The limits grow with the file's size, or with its `unpacked` size if that is larger.
    """
    seconds, memory = limits.reading_allowance(max(unpacked, stream.seek(0, os.SEEK_END)))
    with ExitStack() as stack:
        name = getattr(stream, "name", None)
        path = os.path.realpath(name) if isinstance(name, str) else ""
        # A C library may fail on a path that is not ASCII, and /dev/fd/0 is another file in the child.
        if not path.isascii() or path.startswith("/dev/") or not os.path.isfile(path):
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "table")
            stream.seek(0)
            with open(path, "wb") as copy:
                shutil.copyfileobj(stream, copy)
        answer = _ask(read, path, seconds, memory)
    if isinstance(answer, Exception):
        raise answer
    return answer


def _ask(read: Callable[[str], Result], path: str, seconds: int, memory: int) -> Result | Exception:
    """The child process's result or error. Where no child can be started, read in this process."""
    if not sys.executable or getattr(sys, "frozen", False):
        return _attempt(read, path)
    request = pickle.dumps(sys.path) + pickle.dumps((read, path, seconds, memory))
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _START],
            input=request,
            capture_output=True,
            timeout=seconds,
            # Each thread of the linear algebra library reserves memory, which would count against the cap.
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        return UnreadableError(f"its reader had not finished after {seconds:,} seconds")
    except OSError:
        return _attempt(read, path)
    # A start-up script may have printed something first.
    start = child.stdout.find(_BEGUN)
    if start < 0:
        # It did not get as far as the file, as where Python is embedded in another program.
        return _attempt(read, path)
    if child.returncode:
        return UnreadableError("its reader crashed")
    return pickle.loads(memoryview(child.stdout)[start + len(_BEGUN) :])


def _attempt(read: Callable[[str], Result], path: str) -> Result | Exception:
    try:
        return read(path)
    except (InputError, ImportError) as error:
        return error
    except UnicodeError as error:
        return UnicodeError(str(error))
    except MemoryError:
        return UnreadableError("its reader needs more memory than it may take")
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        return UnreadableError(str(error) or type(error).__name__)


def serve() -> None:
    """The second process: answer one request."""
    read, path, seconds, memory = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("ignore")
    with os.fdopen(os.dup(1), "wb") as answers:
        # What a library prints must not run into the answer.
        os.dup2(2, 1)
        answers.write(_BEGUN)
        answers.flush()
        if sys.platform != "win32":
            import resource

            # The cap on time also holds if the first process is killed meanwhile.
            caps = {resource.RLIMIT_DATA: memory, resource.RLIMIT_CPU: seconds + 1, resource.RLIMIT_CORE: 0}
            for kind, cap in caps.items():
                with suppress(ValueError, OSError):  # A lower cap is in force already.
                    soft, hard = resource.getrlimit(kind)
                    resource.setrlimit(
                        kind, (cap if soft == resource.RLIM_INFINITY else min(cap, soft), hard)
                    )
        pickle.dump(_attempt(read, path), answers, pickle.HIGHEST_PROTOCOL)
