"""Where compiled programs are kept on disk: a private folder, in which our files have a bounded size.

JAX's own persistent cache is not used for this. It has one folder and one size limit for the whole process,
and those are the user's to set.
"""

import contextlib
import os
import re
import sys
import zlib
from pathlib import Path

LARGEST_BYTES = 200 * 2**20
# The folder may hold the user's files too. Only a file with such a name is ever read or deleted.
_OUR_FILE = re.compile(r"jaxqror_.*-[0-9a-f]{64}\.compiled")
_folder: Path | None = None


def enable_cache(directory: str | os.PathLike[str] | bool = True) -> Path | None:
    """Keep jaxqror's compiled code on disk for later processes, as the command line does.

    It changes no JAX setting, and leaves any other file in the folder as it is.

    Parameters
    ----------
    directory : path or bool
        Where to keep it. True means the environment variable JAXQROR_CACHE or else the user's cache
        folder; False, like JAXQROR_CACHE=off, turns the cache off.

    Returns
    -------
    Path or None
        The folder in use. None if the cache is off, or the folder cannot be made or is not private.

    Examples
    --------
    >>> import jaxqror as jq
    >>> folder = jq.enable_cache("compiled")
    >>> folder.name
    'compiled'
    >>> print(jq.enable_cache(False))
    None
    """
    global _folder
    _folder = _usable(directory)
    return _folder


def folder() -> Path | None:
    """The folder in use, or None if the cache is off."""
    return _folder


def entry(folder: Path, name: str, sha256: str) -> Path:
    """The file for a program with this name and hash."""
    return folder / f"jaxqror_{name}-{sha256}.compiled"


def read(entry: Path) -> bytes | None:
    """What `write` stored. None if it is absent or damaged, which zlib's checksum shows."""
    try:
        content = zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return content


def write(entry: Path, content: bytes) -> None:
    """Store an entry, unless the disk refuses. One that is half written reads as damaged."""
    with contextlib.suppress(OSError):
        entry.touch(mode=0o600)
        entry.write_bytes(zlib.compress(content, level=1))
        _evict(entry.parent)


def _evict(folder: Path) -> None:
    """Delete the entries that were used least recently, until the rest are within the limit."""
    entries = {path: path.stat() for path in folder.iterdir() if _OUR_FILE.fullmatch(path.name)}
    total = 0
    for path in sorted(entries, key=lambda path: entries[path].st_mtime_ns, reverse=True):
        total += entries[path].st_size
        if total > LARGEST_BYTES:
            path.unlink(missing_ok=True)


def _usable(directory: str | os.PathLike[str] | bool) -> Path | None:
    """The cache folder, created if need be. None if the cache is off, or the folder is unfit for it."""
    if directory is True:
        directory = os.environ.get("JAXQROR_CACHE", "")
        if directory.lower() in ("off", "0", "false", "no"):
            return None
    if directory is False:
        return None
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(directory or _default_folder()).expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if is_private(folder) and os.access(folder, os.W_OK):
            return folder
    return None


def _default_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", "~/AppData/Local"), "jaxqror", "cache")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or usual, "jaxqror")


def is_private(folder: Path) -> bool:
    """Whether only this user can write to the folder. That matters because an entry is machine code."""
    if sys.platform == "win32":
        # Modes say nothing there. Windows keeps other users out of a profile, and out of little else.
        return folder.resolve().is_relative_to(Path.home().resolve())
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
