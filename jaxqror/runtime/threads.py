"""The cores of this process: a pool of threads, and NumPy's BLAS held to one of them."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import jax
from threadpoolctl import ThreadpoolController

from jaxqror.runtime import cpu_quota, jax_settings, progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_holders = 0


@cache
def cores() -> int:
    """How many cores this process may use."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(visible, cpu_quota.cores() or visible)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="jaxqror")


# A forked process has none of the pool's threads, and would wait for them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _for_the_pool(function: Callable[..., Result]) -> Callable[..., Result]:
    """JAX's settings belong to a thread, so the pool's threads need ours and the caller's chosen device."""
    device = jax.default_device.value

    def run(*args: object) -> Result:
        with jax.default_device(device):
            return jax_settings.with_ours(function, *args)

    return run


def in_background(function: Callable[[], Result]) -> Future[Result]:
    return _pool().submit(_for_the_pool(function))


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map `function` over the items in threads, since XLA runs a loop of small operations on one core."""
    items = list(items)
    if len(items) == 1:
        return [jax_settings.with_ours(function, items[0])]
    return list(progress.steps(_pool().map(_for_the_pool(function), items), len(items)))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit NumPy's BLAS to one thread within the block.

    Our matrix products are small, and BLAS threads that spin between them take the cores from XLA. The limit
    holds for the whole process, so the first thread in sets it and the last one out lifts it.
    """
    global _blas_holders
    with _blas_lock:
        if not _blas_holders:
            _blas_limit.enter_context(_blas().limit(limits=1))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.close()
