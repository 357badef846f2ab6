"""JAX's persistent cache of compiled programs, in a private folder of bounded size."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

from jaxqror.runtime.imports import uninterrupted

LARGEST_BYTES = 200 * 2**20
# The names of our compiled programs start with this, so JAX's warnings about them can be recognised.
PROGRAM_PREFIX = "jaxqror_"
_TROUBLE = f"Error %s persistent compilation cache entry for 'jit_{PROGRAM_PREFIX}"
_folder: Path | None = None


def enable_cache(directory: str | os.PathLike[str] | bool = True) -> Path | None:
    """Keep compiled code on disk for later processes, as the command line does.

    This sets up JAX's own persistent cache, so it holds for your other JAX code too.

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
    with uninterrupted():
        import jax
        from jax.experimental.compilation_cache import compilation_cache

    global _folder
    _folder = _usable(directory)
    jax.config.update("jax_enable_compilation_cache", _folder is not None)
    if _folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(_folder))
        jax.config.update("jax_compilation_cache_max_size", LARGEST_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # JAX only warns of a damaged entry, and never replaces it. Raising the warning as an error lets
        # `compilation` discard the entry and compile again.
        warnings.filterwarnings("error", _TROUBLE % "reading")
        warnings.filterwarnings("ignore", _TROUBLE % "writing")
        _remove_leftovers(_folder)
    compilation_cache.reset_cache()
    return _folder


def discard(program: str) -> None:
    """Remove the entries of a program, one of which is damaged."""
    if _folder is not None:
        with contextlib.suppress(OSError):
            for entry in _folder.glob(f"jit_{program}-*"):
                entry.unlink()


def _remove_leftovers(folder: Path) -> None:
    """Delete release 0.1.0's entries, and any entry that lacks its file of access time.

    A killed process can leave such an entry, and JAX then fails to write any new one.
    """
    with contextlib.suppress(OSError):
        names = set(os.listdir(folder))
        for name in names:
            is_entry = name.startswith("jit_") and name.endswith("-cache")
            is_orphan = is_entry and name.removesuffix("cache") + "atime" not in names
            if is_orphan or name.endswith(".program"):
                (folder / name).unlink()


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
