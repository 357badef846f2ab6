"""Compiled programs kept on disk, so that the next process neither traces nor compiles them.

JAX's own persistent cache would still trace, and is a global setting. An entry is machine code, so
the folder is used only if nobody else can write to it, and an entry only if its checksum holds.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

LARGEST_BYTES = 200 * 2**20
_SUFFIX = ".program"
_folder: Path | None = None


def enable_cache(directory: str | os.PathLike[str] | bool = True) -> Path | None:
    """Keep the samplers' compiled code on disk for later processes, as the command line does.

    Parameters
    ----------
    directory : path or bool
        Where to keep it. True means the environment variable JAXQROR_CACHE or else the user's cache
        folder; False, like JAXQROR_CACHE=off, turns the cache off.

    Returns
    -------
    Path or None
        The folder in use. None if the cache is off, or the folder cannot be made or is not private.
    """
    global _folder
    _folder = None
    if directory is True:
        directory = os.environ.get("JAXQROR_CACHE", "")
        if directory.lower() in ("off", "0", "false", "no"):
            return None
    if directory is False:
        return None
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(directory or _default_folder()).expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            _folder = folder
    return _folder


def _default_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", "~/AppData/Local"), "jaxqror", "cache")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or usual, "jaxqror")


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


@cache
def _installation() -> str:
    """All that machine code depends on, besides its arguments: our source, the versions, the processor."""
    import jax
    import jaxlib

    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for folder in ("gal", "model", "samplers", "results"):
        for source in sorted((package / folder).glob("*.py")):
            digest.update(source.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = sys.version, jax.__version__, jaxlib.__version__
    return repr((digest.hexdigest(), versions, processor, os.environ.get("XLA_FLAGS")))


def entry(description: str) -> Path | None:
    """The file for the program so described, if the cache is on."""
    if _folder is None:
        return None
    return _folder / (hashlib.sha256((_installation() + description).encode()).hexdigest()[:40] + _SUFFIX)


def read(path: Path) -> Any:
    """What `write` stored; None if it is absent, damaged or not the user's own."""
    try:
        with path.open("rb") as file:
            checksum, body = file.read(32), file.read()
            if not _is_private(os.fstat(file.fileno())) or checksum != _checksum(path, body):
                return None
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return pickle.loads(zlib.decompress(body))


def _checksum(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


def write(path: Path, value: Any) -> None:
    """Store atomically, then drop the entries least recently used. A full or read-only disk is ignored."""
    body = zlib.compress(pickle.dumps(value), 1)
    with contextlib.suppress(OSError):
        # With the suffix, a file left by a killed process is dropped in its turn.
        handle, temporary = tempfile.mkstemp(_SUFFIX, dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, body) + body)
            os.replace(temporary, path)
        finally:
            Path(temporary).unlink(missing_ok=True)
        entries = [(file.stat(), file) for file in path.parent.glob("*" + _SUFFIX)]
        total = 0
        for status, stored in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > LARGEST_BYTES:
                stored.unlink(missing_ok=True)
