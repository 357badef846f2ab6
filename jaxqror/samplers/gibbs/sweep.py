"""One sweep of the paper's Algorithm 1: in an order that is exact, and in the order printed."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model.model import Model
from jaxqror.model.spec import Params, Spec
from jaxqror.samplers.gibbs import coefficients, group_moves, jump, latents, walks
from jaxqror.samplers.gibbs.latents import Latents
from jaxqror.samplers.gibbs.walks import Proposed


class Move(NamedTuple):
    accepted: Array
    probability: Array


class GibbsState(NamedTuple):
    params: Params
    latents: Latents


# The moves that a sweep made, of those in `MOVES` that the model needs.
GibbsInfo = dict[str, Move]
MOVES = ("scale_and_shape", "cutpoints", "scale_equation", "thresholds", "group_spread", "unit", "jump")
PRINTED_MOVES = MOVES[:2]
# For those that are a plain random walk, the block that each moves.
WALKS = {"cutpoints": "delta", "scale_equation": "scale", "thresholds": "thresholds"}
# The latents hold beta near where it is. A draw on the far side of its mean (Adler 1981) moves it further.
OVERRELAXED = -0.8


class Tuning(NamedTuple):
    """The root of each move's covariance, iota^2 D; and a basis in which beta is well conditioned."""

    roots: Mapping[str, Numeric]
    basis: Float[Numeric, "k k"]
    design: Float[Numeric, "k n"]  # (X basis)'
    constant: Float[Numeric, " k"]  # the coefficients of a predictor of 1, or as near as there are
    ridge: jump.Ridge | None = None  # for a law with a shape
    carry: Numeric | float = 0.0  # beta's correlation with its last value, given the latents

    @property
    def moves(self) -> list[str]:
        return [name for name in MOVES if name in self.roots or (name == "jump" and self.ridge is not None)]


def draw_coefficients(key: Array, state: GibbsState, model: Model, tuning: Tuning) -> Params:
    return coefficients.draw(key, *state, model, tuning.basis, tuning.design, tuning.carry)


def _propose(name: str, spec: Spec, tuning: Tuning, key: Array, noise: Array, params: Params) -> Proposed:
    if name == "jump":
        assert tuning.ridge is not None
        return jump.propose(ndtr(noise[0]), params, spec, tuning.ridge, tuning.constant)
    root = tuning.roots[name]
    if name == "scale_and_shape":
        return walks.scale_and_shape(key, params, spec, root)
    if name in WALKS:
        return walks.block(noise[: len(root)], params, WALKS[name], root)
    if name == "unit":
        return walks.unit(root[0, 0] * noise[0], params, spec, tuning.constant)
    return walks.group_spread(root[0, 0] * noise[0], params, spec)


def metropolis(
    key: Array, params: Params, model: Model, tuning: Tuning, names: Sequence[str]
) -> tuple[Params, GibbsInfo]:
    """These moves in turn, as a loop, so that the likelihood is compiled once for all of them.

    A walk in `WALKS` may be named again, and its last step is reported.
    """
    if not names:
        return params, {}
    kinds = list(dict.fromkeys(names))
    proposers = [partial(_propose, name, model.spec, tuning, jax.random.fold_in(key, 0)) for name in kinds]
    width = max(map(len, tuning.roots.values()))
    noises = jax.random.normal(jax.random.fold_in(key, 1), (len(names), width + 1))

    def step(current: tuple[Params, Array], turn: tuple[Array, Array]) -> tuple[tuple[Params, Array], Move]:
        here, height = current
        which, noise = turn
        there, correction = lax.switch(which, proposers, noise[1:], here)
        reached = model.spec.log_posterior(there, model.rows)
        log_ratio = reached - height + correction
        probability = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
        accepted = ndtr(noise[0]) < probability
        kept = jax.tree.map(partial(jnp.where, accepted), (there, reached), current)
        return kept, Move(accepted, probability)

    start = params, model.spec.log_posterior(params, model.rows)
    (params, _), made = lax.scan(step, start, (jnp.array([kinds.index(name) for name in names]), noises))
    return params, {name: Move(made.accepted[at], made.probability[at]) for at, name in enumerate(names)}


def sweep(key: Array, state: GibbsState, model: Model, tuning: Tuning) -> tuple[GibbsState, GibbsInfo]:
    """One exact sweep. The model's groups must be sampled ones."""
    beta_key, latent_key, sd_key, rate_key, move_key = jax.random.split(key, 5)
    params = draw_coefficients(beta_key, state, model, tuning)
    params = group_moves.of(model.spec).draw_spread(sd_key, params, model)
    if model.spec.is_lasso:
        params = coefficients.draw_lasso_rate(rate_key, params, model.spec)
    # A walk in several dimensions is the slowest part, and a second step adds a tenth to the sweep.
    again = [name for name in tuning.moves if name in WALKS]
    params, info = metropolis(move_key, params, model, tuning, [*tuning.moves, *again])
    # The moves integrate the latents out, so all three are drawn afresh before beta uses them.
    return GibbsState(params, latents.draw_latents(latent_key, params, model)), info


def printed_sweep(
    key: Array, state: GibbsState, model: Model, tuning: Tuning
) -> tuple[GibbsState, GibbsInfo]:
    """The paper's order. It conditions on latents that the moves have made stale, and so is not exact."""
    beta_key, shape_key, cut_key, latent_key = jax.random.split(key, 4)
    shares = latents.uniforms(latent_key, (4, len(model.y)))
    z, h, _ = state.latents
    first, second = ([name] if name in tuning.roots else [] for name in PRINTED_MOVES)
    params = draw_coefficients(beta_key, state, model, tuning)
    params, shape_info = metropolis(shape_key, params, model, tuning, first)
    nu = latents.nu_given_z_h(shares[0], shares[1], z, h, params, model)
    h = latents.h_given_z_nu(shares[2], z, nu, params, model)
    params, cut_info = metropolis(cut_key, params, model, tuning, second)
    z = latents.z_given_y_h_nu(shares[3], h, nu, params, model)
    return GibbsState(params, Latents(z, h, nu)), shape_info | cut_info
