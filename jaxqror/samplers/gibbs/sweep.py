"""One sweep of the paper's Algorithm 1: in an order that is exact, and in the order printed."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model.model import Model
from jaxqror.model.spec import Params
from jaxqror.samplers.gibbs import coefficients, walks
from jaxqror.samplers.gibbs import latents as conditionals
from jaxqror.samplers.gibbs.latents import Latents
from jaxqror.samplers.gibbs.walks import Move, Position


class GibbsState(NamedTuple):
    params: Params
    latents: Latents


# The moves that a sweep made, of those in `MOVES` that the model needs.
GibbsInfo = dict[str, Move]
MOVES = ("scale_and_shape", "cutpoints", "scale_equation", "group_spread", "unit")
# For those that are a plain random walk, the block that each moves.
WALKS = {"cutpoints": "delta", "scale_equation": "scale"}


class Tuning(NamedTuple):
    """The root of each move's covariance, iota^2 D; and a basis in which beta is well conditioned."""

    roots: Mapping[str, Numeric]
    basis: Float[Numeric, "k k"]
    design: Float[Numeric, "k n"]  # (X basis)'
    constant: Float[Numeric, " k"]  # the coefficients of a predictor of 1, or as near as there are


def draw_coefficients(key: Array, state: GibbsState, model: Model, tuning: Tuning) -> Params:
    return coefficients.draw(key, *state, model, tuning.basis, tuning.design)


def _move(
    name: str, key: Array, current: Position, model: Model, tuning: Tuning
) -> tuple[Position, GibbsInfo]:
    if name not in tuning.roots:
        return current, {}
    if name in WALKS:
        current, move = walks.move_block(key, current, model, WALKS[name], tuning.roots[name])
    elif name == "unit":
        current, move = walks.move_unit(key, current, model, tuning.roots[name], tuning.constant)
    else:
        make = walks.move_group_spread if name == "group_spread" else walks.move_scale_and_shape
        current, move = make(key, current, model, tuning.roots[name])
    return current, {name: move}


def sweep(key: Array, state: GibbsState, model: Model, tuning: Tuning) -> tuple[GibbsState, GibbsInfo]:
    beta_key, latent_key, sd_key, rate_key, *move_keys = jax.random.split(key, 4 + len(MOVES))
    params = draw_coefficients(beta_key, state, model, tuning)
    if model.spec.groups:
        params = coefficients.draw_group_sd(sd_key, params, model)
    if model.spec.is_lasso:
        params = coefficients.draw_lasso_rate(rate_key, params, model.spec)
    current = walks.position(params, model)
    info: GibbsInfo = {}
    for name, move_key in zip(MOVES, move_keys, strict=True):
        current, made = _move(name, move_key, current, model, tuning)
        info |= made
    # The moves integrate the latents out, so all three are drawn afresh before beta uses them.
    return GibbsState(current.params, conditionals.draw_latents(latent_key, current.params, model)), info


def printed_sweep(
    key: Array, state: GibbsState, model: Model, tuning: Tuning
) -> tuple[GibbsState, GibbsInfo]:
    """The paper's order. It conditions on latents that the moves have made stale, and so is not exact."""
    beta_key, shape_key, cut_key, latent_key = jax.random.split(key, 4)
    shares, (z, h, _) = conditionals.uniforms(latent_key, (4, len(model.y))), state.latents
    current = walks.position(draw_coefficients(beta_key, state, model, tuning), model)
    current, shape_info = _move("scale_and_shape", shape_key, current, model, tuning)
    nu = conditionals.nu_given_z_h(shares[0], shares[1], z, h, current.params, model)
    h = conditionals.h_given_z_nu(shares[2], z, nu, current.params, model)
    current, cut_info = _move("cutpoints", cut_key, current, model, tuning)
    z = conditionals.z_given_y_h_nu(shares[3], h, nu, current.params, model)
    return GibbsState(current.params, Latents(z, h, nu)), shape_info | cut_info
