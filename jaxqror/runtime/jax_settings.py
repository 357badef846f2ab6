"""The JAX settings that our own programs are traced and run under, whatever the caller's are."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

import jax

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

# Each of JAX's context managers, with the values that suit us. If the caller's does not, the first is set.
_SUITABLE: tuple[tuple[Any, tuple[object, ...]], ...] = (
    # These decide the draws.
    (jax.enable_x64, (True,)),
    (jax.default_matmul_precision, (None,)),
    (jax.threefry_partitionable, (True,)),
    # These check the caller's own code. Ours uses NaN and infinity on purpose, and passes NumPy arrays.
    (jax.debug_nans, (False,)),
    (jax.debug_infs, (False,)),
    (jax.debug_key_reuse, (False,)),
    (jax.check_tracer_leaks, (False,)),
    (jax.no_tracing, (False,)),
    (jax.no_execution, (False,)),
    (jax.numpy_rank_promotion, ("allow",)),
    (jax.numpy_dtype_promotion, ("standard",)),
    (jax.transfer_guard_host_to_device, ("allow", None)),
    (jax.transfer_guard_device_to_device, ("allow", None)),
    (jax.transfer_guard_device_to_host, ("allow", None)),
)


@contextmanager
def ours() -> Iterator[None]:
    """Our settings, for this thread alone and until the block ends."""
    with jax.disable_jit(False), ExitStack() as stack:
        for setting, suitable in _SUITABLE:
            if setting.value not in suitable:
                stack.enter_context(setting(suitable[0]))
        if not jax.sharding.get_abstract_mesh().empty:
            stack.enter_context(jax.set_mesh(None))
        yield


def with_ours(
    function: Callable[Arguments, Result], *args: Arguments.args, **options: Arguments.kwargs
) -> Result:
    with ours():
        return function(*args, **options)
