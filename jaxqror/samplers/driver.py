"""One driver for every sampler: warm-up, thinning, and chunks short enough for a progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxqror.model import ordinal
from jaxqror.model.ordinal import Model, Params

_QUIET_SECONDS = 0.5


@dataclass(frozen=True)
class Settings:
    """The sampler's options, already checked. `draws` and `warmup` are for each chain."""

    draws: int = 2500
    chains: int = 4
    warmup: int | None = None
    thin: int = 1
    seed: int = 0
    tuning: tuple[float, float] | None = None
    progress: bool | None = False


@dataclass(frozen=True, eq=False)
class Posterior:
    """What a sampler returns: arrays (chain, draw, ...), and plain values that JSON can hold."""

    method: str
    draws: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    info: dict[str, Any]
    notes: tuple[str, ...] = field(default=())


class Trace(NamedTuple):
    """Successive iterations of all chains, as (chain, iteration, ...)."""

    params: Params
    stats: dict[str, Any]


# (state, first iteration, iterations wanted) -> the new state, and a trace at least that long
Advance = Callable[[Any, int, int], tuple[Any, Trace]]


def generator(settings: Settings, purpose: int) -> np.random.Generator:
    return np.random.default_rng([purpose, settings.seed])


def chain_keys(random: np.random.Generator, chains: int) -> np.ndarray:
    """Raw key data, made without running anything in JAX."""
    return random.integers(2**32, size=(chains, 2), dtype=np.uint32)


def iteration_key(key_data: jax.Array, iteration: jax.Array) -> jax.Array:
    """Draws depend on the seed and the iteration alone, not on where chunks end."""
    return jax.random.fold_in(jax.random.wrap_key_data(key_data, impl="threefry2x32"), iteration)


def over_chains(run_chain: Callable, chains: Any) -> Any:
    """`vmap`, except that a lone chain is spared the masking that it adds to loops."""
    if len(jax.tree.leaves(chains)[0]) > 1:
        return jax.vmap(run_chain)(chains)
    return jax.tree.map(lambda leaf: leaf[None], run_chain(jax.tree.map(lambda leaf: leaf[0], chains)))


@contextmanager
def _progress(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """By default a bar appears in a terminal or a notebook, once there is something to wait for."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    began, bar = time.monotonic(), None

    def report(done: int) -> None:
        nonlocal bar
        slow = time.monotonic() - began > _QUIET_SECONDS and done < total
        if bar is None and (show or (show is None and interactive and slow)):
            from tqdm import tqdm

            bar = tqdm(desc=label, total=total, initial=done, leave=False)
        if bar is not None:
            bar.update(done - bar.n)

    try:
        report(0)
        yield report
    finally:
        if bar is not None:
            bar.close()


def run(
    method: str, model: Model, settings: Settings, advance: Advance, state: Any, warmup: int, chunk: int
) -> tuple[Any, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Run the chains. Returns their last state, the draws kept, and the statistics of those draws."""
    total, kept = warmup + settings.draws * settings.thin, []
    label = f"{method}, quantile {model._constants.quantile:g}"
    with _progress(label, total, settings.progress) as report:
        for start in range(0, total, chunk):
            count = min(chunk, total - start)
            state, trace = advance(state, start, count)
            since = np.arange(start, start + count) - warmup
            keep = np.flatnonzero((since >= 0) & ((since + 1) % settings.thin == 0))
            kept.append(jax.tree.map(lambda leaf, keep=keep: leaf[:, keep], trace))
            report(start + count)
    params, stats = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *kept)
    return state, {**params._asdict(), "cutpoints": ordinal.cutpoints(model, params.delta)}, stats
