"""The container of a saved fit: an uncompressed ZIP file of one JSON document and NumPy arrays.

Nothing in it is compressed or pickled, so reading it runs no code and takes no more memory than its size.
"""

import json
import math
import os
import tokenize
import zipfile
from collections.abc import Mapping
from typing import IO

import numpy as np

from jaxqror.data.columns.packing import damaged
from jaxqror.errors import InputError
from jaxqror.runtime import atomic
from jaxqror.version import __version__

FORMAT = "jaxqror"
VERSION = 3
_MANIFEST = "manifest.json"
_BYTES_AT_ONCE = 2**22
# Errors that reading a damaged file may raise.
_BROKEN = (zipfile.BadZipFile, EOFError, ValueError, RuntimeError, OverflowError, TypeError, SyntaxError)


def _member(name: str) -> zipfile.ZipInfo:
    """An entry of the ZIP file. It keeps the default date, so that one fit always gives the same bytes."""
    info = zipfile.ZipInfo(name)
    info.external_attr = 0o644 << 16
    return info


def write(
    path: str | os.PathLike[str],
    version: int,
    manifest: Mapping[str, object],
    arrays: Mapping[str, np.ndarray],
) -> None:
    document = {"format": FORMAT, "version": version, "written_by": f"jaxqror {__version__}", **manifest}
    with atomic.replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(_member(_MANIFEST), json.dumps(document, indent=1))
        for name, array in arrays.items():
            with archive.open(_member(f"{name}.npy"), "w", force_zip64=array.nbytes > 2**30) as file:
                np.lib.format.write_array(file, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def _array(file: IO[bytes], name: str, size: int) -> np.ndarray:
    if np.lib.format.read_magic(file) != (1, 0):
        raise damaged(f"{name!r} is not an array of NumPy's format 1.0")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biufmM" or fortran:
        raise damaged(f"{name!r} does not hold plain numbers in row order")
    if math.prod(shape) * dtype.itemsize != size - file.tell():
        raise damaged(f"{name!r} is not of the size that it declares")
    array = np.empty(shape, dtype)
    flat = array.reshape(-1).view(np.uint8)
    for start in range(0, len(flat), _BYTES_AT_ONCE):
        flat[start : start + _BYTES_AT_ONCE] = np.frombuffer(file.read(_BYTES_AT_ONCE), np.uint8)
    return array.astype(dtype.newbyteorder("="), copy=False)


def _contents(file: IO[bytes], name: str) -> tuple[dict[str, object], dict[str, np.ndarray]]:
    foreign = InputError(f"{name!r} is not a saved jaxqror fit. Give a file that a fit's save() wrote.")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        size = os.fstat(file.fileno()).st_size
        if _MANIFEST not in archive.namelist():
            raise foreign
        repacked = damaged("it has been compressed, or declares more than it holds")
        first = archive.getinfo(_MANIFEST)
        if first.compress_type != zipfile.ZIP_STORED or max(first.file_size, first.compress_size) > size:
            raise repacked
        manifest = json.loads(archive.read(first))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise foreign
        version = manifest.get("version")
        if type(version) is not int or version < 1:
            raise damaged("it has no version")
        if version > VERSION:
            raise InputError(
                f"{name!r} has format {version}, from a newer jaxqror; this one reads up to {VERSION}. "
                "Upgrade jaxqror."
            )
        is_compressed = any(member.compress_type != zipfile.ZIP_STORED for member in members)
        if is_compressed or sum(member.file_size for member in members) > size:
            raise repacked
        arrays = {}
        for member in members:
            if member.filename.endswith(".npy"):
                key = member.filename.removesuffix(".npy")
                with archive.open(member) as stored:
                    arrays[key] = _array(stored, member.filename, member.file_size)
    return manifest, arrays


def read(path: str | os.PathLike[str]) -> tuple[dict[str, object], dict[str, np.ndarray]]:
    if not isinstance(path, str | os.PathLike) or "\0" in (name := os.fsdecode(path)):
        raise InputError(f"The path is {path!r}. Give the name of a saved fit.")
    try:
        with open(os.path.expanduser(name), "rb") as file:
            try:
                return _contents(file, name)
            except InputError:
                raise
            except (*_BROKEN, tokenize.TokenError, OSError) as error:
                raise InputError(
                    f"{name!r} is cut off or damaged ({error}). Copy it again, or save the fit again."
                ) from None
    except OSError as error:
        raise InputError(f"Cannot read {name!r}: {error.strerror}. Check the path.") from None
