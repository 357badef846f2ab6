"""Compile a function once for each shape, and spread its work over cores, devices or machines."""

import contextlib
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxqror.runtime import cache as disk

T = TypeVar("T")
_AXIS = "chains"


@cache
def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="jaxqror")


def _in_float64(function: Callable[..., T], *args: Any) -> T:
    # JAX's settings belong to a thread.
    with jax.enable_x64(True):
        return function(*args)


def in_parallel(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """XLA keeps a loop of small operations on one core, so the cores get a call each."""
    items = list(items)
    if len(items) == 1:
        return [_in_float64(function, items[0])]
    return list(_threads().map(lambda item: _in_float64(function, item), items))


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> contextlib.AbstractContextManager:
    """Our products are small, and BLAS threads that spin between them take the cores from XLA."""
    return _blas().limit(limits=1)


def _setting(name: str) -> Any:
    return getattr(jax.config, name)


def _devices() -> tuple[Any, ...]:
    """All of them, unless the user has chosen one with `jax.default_device`."""
    chosen = _setting("jax_default_device")
    if chosen is None:
        return tuple(jax.devices())
    return (jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen,)


def _local_device() -> Any:
    return next(device for device in _devices() if device.process_index == jax.process_index())


def workers() -> int:
    """How many groups of work run at once."""
    devices = _devices()
    return cores() if len(devices) == 1 and devices[0].platform == "cpu" else len(devices)


def on_cpu() -> bool:
    return _devices()[0].platform == "cpu"


def _describe(tree: Any, rows: int | None = None) -> tuple[Any, tuple[jax.ShapeDtypeStruct, ...]]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(
        jax.ShapeDtypeStruct(
            np.shape(leaf) if rows is None else (rows, *leaf.shape[1:]), np.result_type(leaf)
        )
        for leaf in leaves
    )


def _cache_entry(function: Callable, arguments: tuple, device: Any) -> Path | None:
    library = {"jaxqror.samplers.nuts": "blackjax", "jaxqror.samplers.optimum": "optax"}.get(
        function.__module__
    )
    settings = _setting("jax_threefry_partitionable"), _setting("jax_default_matmul_precision")
    hardware = device.id, device.device_kind, device.client.platform_version, cores()
    name = function.__module__, function.__qualname__
    return disk.entry(repr((name, arguments, settings, hardware, library and metadata.version(library))))


def _load(entry: Path, device: Any) -> Any:
    """None unless the entry loads: whatever is wrong with it, compiling again is the cure."""
    with contextlib.suppress(Exception):
        (code, inputs, outputs), calls_out = disk.read(entry)
        if calls_out:
            # JAX links LAPACK when it first lowers a call to it. Without that, the program would crash.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
        return deserialize_and_load(code, inputs, outputs, backend=device.client, execution_devices=[device])
    return None


def _build(lowered: Any, options: dict[str, Any], entry: Path | None) -> Any:
    try:
        program = lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        # The options only add speed, and a later XLA may not know them.
        if "compile option" not in str(error):
            raise
        program = lowered.compile()
    if entry is not None:
        with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            disk.write(entry, (serialize(program), "custom_call" in lowered.as_text()))
    return program


@lru_cache(maxsize=64)
def _compile(function: Callable, arguments: tuple, devices: tuple[Any, ...], small: bool = False) -> Future:
    """Trace here, and compile in the background. With several devices the first argument is split."""
    entry = _cache_entry(function, arguments, devices[0]) if len(devices) == 1 else None
    if entry is not None and (stored := _in_float64(_load, entry, devices[0])) is not None:
        ready: Future = Future()
        ready.set_result(stored)
        return ready
    if len(devices) == 1:
        only = jax.sharding.make_single_device_sharding(devices[0])
        jitted = jax.jit(function, in_shardings=only, out_shardings=only)
    else:
        mesh = Mesh(np.array(devices), (_AXIS,))
        specs = (PartitionSpec(_AXIS), PartitionSpec())
        jitted = jax.jit(
            jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=specs[0], check_vma=False),
            in_shardings=tuple(NamedSharding(mesh, spec) for spec in specs),
            out_shardings=NamedSharding(mesh, specs[1]),
        )
    with jax.enable_x64(True):
        lowered = jitted.lower(*(jax.tree.unflatten(*argument) for argument in arguments))
    # XLA leaves AVX-512 unused unless asked, which halves the likelihood's speed.
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if small:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return _threads().submit(
        _in_float64, _build, lowered, options if devices[0].platform == "cpu" else {}, entry
    )


def _to_numpy(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


def local(function: Callable, *example: Any, small: bool = False) -> Callable:
    """`function` compiled for arguments shaped like these, on one device, returning NumPy."""
    program = _compile(function, tuple(map(_describe, example)), (_local_device(),), small)
    return lambda *args: _to_numpy(_in_float64(program.result(), *args))


class Spread:
    """`function(items, shared)` for any number of items, which lie along the first axis.

    Items go `group` at a time to a core or, with `jax.shard_map`, to a device. Every device gets
    the whole of `shared`, once. `small` says that its loops are too short for XLA to split further.
    """

    def __init__(
        self, function: Callable, example: Any, shared: Any, group: int, *, small: bool = False
    ) -> None:
        devices = _devices()
        self._size = group * len(devices)
        self._program = _compile(
            function, (_describe(example, self._size), _describe(shared)), devices, small
        )
        self._mesh = Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None
        if self._mesh is None:
            self._shared = _in_float64(jax.device_put, shared, devices[0])
        else:
            self._shared = _in_float64(self._place, shared, PartitionSpec())

    def _place(self, tree: Any, spec: PartitionSpec) -> Any:
        assert self._mesh is not None
        sharding = NamedSharding(self._mesh, spec)
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), _to_numpy(tree)
        )

    def __call__(self, items: Any) -> Any:
        program, (leaves, structure) = self._program.result(), jax.tree.flatten(items)
        count = len(leaves[0])
        if count % self._size:
            filled = np.minimum(np.arange(count + -count % self._size), count - 1)
            leaves = [leaf[filled] for leaf in leaves]

        def run(start: int) -> Any:
            part = jax.tree.unflatten(structure, [leaf[start : start + self._size] for leaf in leaves])
            if self._mesh is not None:
                part = self._place(part, PartitionSpec(_AXIS))
            return _to_numpy(program(part, self._shared))

        starts = range(0, count, self._size)
        # Machines must meet in the same order, so their calls are never threaded.
        parts = in_parallel(run, starts) if self._mesh is None else [_in_float64(run, at) for at in starts]
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)


def agree(tree: T) -> T:
    """The first process's copy of these arrays, which another processor may round differently."""
    if len({device.process_index for device in _devices()}) == 1:
        return tree
    from jax.experimental.multihost_utils import broadcast_one_to_all

    def share(leaf: np.ndarray) -> np.ndarray:
        shape = tuple(broadcast_one_to_all(np.array([*np.shape(leaf), 0]))[:-1])
        return np.asarray(
            broadcast_one_to_all(leaf if np.shape(leaf) == shape else np.zeros(shape, leaf.dtype))
        )

    return _in_float64(jax.tree.map, share, tree)
