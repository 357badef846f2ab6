"""BlackJAX's NUTS on the marginal posterior. It shares the log density with the others, and no logic.

It samples any groups' intercepts, and so checks the rule that integrates them out for `imh`.

The window adaptation is put together from BlackJAX's schedule, dual averaging and mass matrix
estimator, because its one-call form could show no progress and would not stop at Ctrl-C.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.mass_matrix import MassMatrixAdaptationState, mass_matrix_adaptation
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from blackjax.mcmc.hmc import HMCState
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from jaxqror.gal.special import Numeric
from jaxqror.model import coordinates
from jaxqror.model.coordinates import Frame
from jaxqror.model.model import Model
from jaxqror.runtime import compilation, devices, jax_settings
from jaxqror.samplers import driver
from jaxqror.samplers.driver import Posterior, Trace
from jaxqror.samplers.settings import Settings

_DEFAULT_WARMUP = 1000
_TARGET_ACCEPTANCE = 0.9
_DEEPEST = 10  # the largest tree depth
_FIRST_STEP = 0.25
_ROWS_A_CHUNK = 2**15  # rows times iterations, in one compiled call
_MOST_DENSE_GROUPS = 60  # with more groups, the mass matrix is diagonal
_TRAP_DEPTH = 10.0  # a chain is trapped if its mean energy exceeds the best by this, plus the energy's sd
_FEWEST_ENERGIES = 50  # the iterations that are needed to judge that
# The phases of an iteration. A fast one adapts the step size, and a slow one the mass matrix too.
_SAMPLING, _FAST, _SLOW, _WINDOW_END, _WARMUP_END = range(5)
_start_step, _update_step, _finish_step = dual_averaging_adaptation(_TARGET_ACCEPTANCE)


class Adaptation(NamedTuple):
    step_size: Float[Array, ""] | float
    step: DualAveragingAdaptationState
    mass: MassMatrixAdaptationState


class Chain(NamedTuple):
    key: UInt32[Numeric, "*chains 2"]
    iteration: Int[Numeric, "*chains"]
    position: Float[Numeric, "*chains size"]
    adaptation: Adaptation
    phases: Int[Numeric, "*chains chunk"]  # of the coming chunk's iterations


Carry = tuple[HMCState, Adaptation, Numeric]


class Shared(NamedTuple):
    model: Model
    frame: Frame
    scale: Float[np.ndarray, " size"]  # theta = scale * position, so that a unit mass matrix is a fair start


def _mass_estimator(size: int, is_dense: bool) -> tuple[Callable, Callable, Callable]:
    """An early window has fewer draws than a large model has parameters, so each leans on the last."""
    if not is_dense:
        return mass_matrix_adaptation(is_diagonal_matrix=True, imm_shrinkage_to_previous=5.0)
    return mass_matrix_adaptation(is_diagonal_matrix=False, imm_shrinkage_to_previous=float(size))


def _fresh(size: int, is_dense: bool) -> Adaptation:
    fresh = Adaptation(_FIRST_STEP, _start_step(_FIRST_STEP), _mass_estimator(size, is_dense)[0](size))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), fresh)


@cache
def _layout(size: int, is_dense: bool) -> Adaptation:
    with jax_settings.ours():
        return jax.eval_shape(lambda: _fresh(size, is_dense))


def _adapt(phase: Numeric, old: Adaptation, position: Array, acceptance: Array) -> Adaptation:
    _, update_mass, finish_mass = _mass_estimator(len(position), old.mass.inverse_mass_matrix.ndim == 2)

    def fast() -> Adaptation:
        step = _update_step(old.step, acceptance)
        return Adaptation(jnp.exp(step.log_step_size), step, old.mass)

    def slow() -> Adaptation:
        return fast()._replace(mass=update_mass(old.mass, position))

    def window_end() -> Adaptation:
        _, step, mass = slow()
        return Adaptation(_finish_step(step), _start_step(_finish_step(step)), finish_mass(mass))

    def warmup_end() -> Adaptation:
        return old._replace(step_size=_finish_step(fast().step))

    return lax.switch(phase, [lambda: old, fast, slow, window_end, warmup_end])


def nuts_chunk(chains: Chain, shared: Shared) -> tuple[Chain, dict[str, Array]]:
    """Advance a group of chains by one chunk."""
    kernel = blackjax.nuts.build_kernel()

    def log_density(position: Array) -> Array:
        return coordinates.log_density(shared.model, shared.frame, shared.scale * position)

    def run_chain(chain: Chain) -> tuple[Chain, dict[str, Array]]:
        def step(carry: Carry, phase: Numeric) -> tuple[Carry, dict[str, Array]]:
            state, adaptation, iteration = carry
            key = driver.iteration_key(chain.key, iteration)
            metric = adaptation.mass.inverse_mass_matrix
            state, info = kernel(key, state, log_density, adaptation.step_size, metric, _DEEPEST)
            record = {
                "position": state.position[: coordinates.size(shared.model.spec, shared.frame)],
                "acceptance_rate": info.acceptance_rate,
                "diverging": info.is_divergent,
                "energy": info.energy,
                "n_steps": info.num_integration_steps,
                "step_size": adaptation.step_size,
                "tree_depth": info.num_trajectory_expansions,
            }
            adaptation = _adapt(phase, adaptation, state.position, info.acceptance_rate)
            return (state, adaptation, iteration + 1), record

        adaptation = jax.tree.map(
            lambda new, old: jnp.where(chain.iteration == 0, new, old),
            _fresh(len(chain.position), chain.adaptation.mass.inverse_mass_matrix.ndim == 2),
            chain.adaptation,
        )
        initial = blackjax.nuts.init(chain.position, log_density), adaptation, chain.iteration
        (state, adaptation, iteration), records = lax.scan(step, initial, chain.phases)
        return Chain(chain.key, iteration, state.position, adaptation, chain.phases), records

    return driver.over_chains(run_chain, chains)


def start(model: Model, settings: Settings) -> tuple[Chain, Shared]:
    """Chains spread evenly over the middle of gamma's range, at the model with no covariates."""
    collapsed = Model(model.rows.collapse(), model.spec)
    random = driver.generator(settings, 4)
    count = settings.chains
    frame = coordinates.frame(collapsed)
    padded = Model(collapsed.rows.pad(), model.spec.with_sampled_groups())
    scale = np.full(len(frame.start), min(1, 2 / np.sqrt(model.weights.sum())))
    thetas = frame.start + scale * random.standard_normal((count, len(scale)))
    if model.spec.law.has_shape:
        share = 0.1 + 0.8 * (np.arange(count) + 0.5) / count
        thetas = np.c_[thetas, np.log(share / (1 - share))]
        scale = np.r_[scale, min(0.5, 4 * scale[0])]
    intercepts = model.spec.groups.count
    thetas = np.c_[thetas, random.standard_normal((count, intercepts))]
    scale = np.r_[scale, np.ones(intercepts)]
    layout = _layout(len(scale), intercepts <= _MOST_DENSE_GROUPS)
    blank = jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape), leaf.dtype), layout)
    phases = np.zeros((count, int(np.clip(_ROWS_A_CHUNK // len(padded.y), 1, 50))), np.int32)
    chains = Chain(driver.chain_keys(random, count), np.zeros(count, np.int64), thetas / scale, blank, phases)
    return devices.agree((chains, Shared(padded, frame, scale)))


def _phases(warmup: int) -> np.ndarray:
    if warmup == 0:
        return np.zeros(0, np.int32)
    with jax_settings.ours():
        slow, window_ends = np.asarray(build_schedule(warmup), bool).T
    phases = np.where(window_ends, _WINDOW_END, np.where(slow, _SLOW, _FAST))
    return np.r_[phases[:-1], _WARMUP_END]


def rescue(chains: Chain, energies: Float[np.ndarray, "chains iterations"]) -> tuple[Chain, int]:
    """Move any chain that is caught in a mode of no weight to where the best one is; and count them.

    Modes that matter have energies within a few units, and keep their chains, so that R-hat shows them.
    """
    means = energies.mean(axis=1)
    count = len(energies)
    is_caught = means > means.min() + _TRAP_DEPTH + np.median(energies.std(axis=1))
    moved = driver.pick(chains, np.where(is_caught, np.argmin(means), np.arange(count)))
    return moved._replace(key=chains.key), int(is_caught.sum())


def sample(model: Model, settings: Settings) -> Posterior:
    warmup = _DEFAULT_WARMUP if settings.warmup is None else settings.warmup
    chains, shared = start(model, settings)
    phases = _phases(warmup)
    chunk = chains.phases.shape[1]
    # Chains in one vmap all wait for the longest trajectory, which only an accelerator makes up for.
    chains_at_once = 1 if devices.on_cpu() else -(-settings.chains // devices.workers())
    run = compilation.Spread(nuts_chunk, chains, shared, chains_at_once)
    energies = []
    rescued = []

    def advance(chains: Chain, first: int, _: int) -> tuple[Chain, Trace]:
        coming = np.full(chains.phases.shape, _SAMPLING, np.int32)
        coming[:, : len(phases[first : first + chunk])] = phases[first : first + chunk]
        chains, records = run(chains._replace(phases=coming))
        if warmup // 4 <= first < warmup // 2:
            energies.append(records["energy"])
            if first + chunk >= warmup // 2 and len(energies) * chunk >= _FEWEST_ENERGIES:
                chains, count = rescue(chains, np.hstack(energies))
                rescued.append(count)
        thetas = records.pop("position")
        points = coordinates.locate(model.spec, shared.frame, shared.scale[: thetas.shape[-1]] * thetas)
        return chains, Trace(points.params, records)

    _, draws, stats = driver.run("nuts", model.spec, settings, advance, chains, warmup, chunk)
    divergences = int(stats["diverging"].sum())
    saturated = float(np.mean(stats["tree_depth"] >= _DEEPEST))
    info = {
        "warmup": warmup,
        "acceptance": float(stats["acceptance_rate"].mean()),
        "rescued_chains": sum(rescued),
        "divergences": divergences,
        "mean_tree_depth": float(stats["tree_depth"].mean()),
        "largest_tree_depth": int(stats["tree_depth"].max()),
    }
    notes = []
    if divergences:
        notes.append(
            f"{divergences} of {stats['diverging'].size} NUTS transitions diverged, so part of the "
            "posterior may be missed. Try a longer warmup or a tighter prior, and run crosscheck."
        )
    if saturated > 0.05:
        notes.append(
            f"{saturated:.0%} of the NUTS trajectories were cut off at the largest tree depth, so the chains "
            "move slowly. Try a longer warmup or a tighter prior."
        )
    return Posterior("nuts", draws, stats, info, tuple(notes))
