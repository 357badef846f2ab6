"""From a traced program to machine code: read from the cache, or compiled and then kept there."""

import contextlib
import functools
import hashlib
import os
import platform
import re
import sys
import threading
from typing import Any

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

from jaxqror.runtime import cache

Options = tuple[tuple[str, object], ...]
_this_thread = threading.local()


def build(lowered: Lowered, name: str, where: tuple[jax.Device, ...], options: Options) -> Compiled:
    """The program for these devices, with these options of XLA's."""
    folder = cache.folder()
    if folder is None:
        return _compile(lowered, options)
    entry = cache.entry(folder, name, _hash(lowered, where, options))
    if stored := cache.read(entry):
        # Whatever stops an entry from loading, compiling it again is the mend.
        with contextlib.suppress(Exception):
            return deserialize_and_load(stored, lowered.in_tree, lowered.out_tree, where[0].client, where)
    _this_thread.used_jaxs_cache = False
    program = _compile(lowered, options)
    # If the user's own JAX cache supplied the program, a copy of it would load but could not run.
    if not _this_thread.used_jaxs_cache:
        # JAX cannot serialize every program on every backend.
        with contextlib.suppress(ValueError, RuntimeError):
            cache.write(entry, serialize(program)[0])
    return program


def _note_event(event: str, **_: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _this_thread.used_jaxs_cache = True


jax.monitoring.register_event_listener(_note_event)


def _compile(lowered: Lowered, options: Options) -> Compiled:
    chosen: dict[str, Any] = dict(options)
    try:
        return lowered.compile(chosen)
    except jax.errors.JaxRuntimeError as error:
        # The options only add speed, and another XLA may not know them.
        if "compile option" not in str(error) or not options:
            raise
        return _compile(lowered, options[:-1])


def _hash(lowered: Lowered, where: tuple[jax.Device, ...], options: Options) -> str:
    """A hash of all that the machine code depends on."""
    versions = (sys.version, jax.__version__, jaxlib.__version__, where[0].client.platform_version)
    hardware = (_processor(), jax.process_index(), [(device.id, device.device_kind) for device in where])
    # JAX adds options to this list as its modules are imported, so only those of the compiler are taken.
    efforts = sorted(item for item in jax.config.values.items() if re.search("optimization|fitting", item[0]))
    flags = (options, efforts, os.environ.get("XLA_FLAGS"))
    return hashlib.sha256(f"{versions}{hardware}{flags}{lowered.as_text()}".encode()).hexdigest()


@functools.cache
def _processor() -> str:
    """The instructions that this processor has. Where they are not listed, the machine's name stands in."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.machine()}"
