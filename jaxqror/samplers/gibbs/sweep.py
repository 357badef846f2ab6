"""One sweep of the paper's Algorithm 1: in an order that is exact, and in the order printed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model.distributions import Normal
from jaxqror.model.model import Model
from jaxqror.model.spec import Params
from jaxqror.samplers.gibbs import latents as conditionals
from jaxqror.samplers.gibbs import walks
from jaxqror.samplers.gibbs.latents import Latents
from jaxqror.samplers.gibbs.walks import Move, Position


class GibbsState(NamedTuple):
    params: Params
    latents: Latents


class GibbsInfo(NamedTuple):
    scale_and_shape: Move
    cutpoints: Move


class Tuning(NamedTuple):
    """Roots of the two proposal covariances, iota^2 D; and a basis in which beta is well conditioned."""

    scale_and_shape: Float[Numeric, "2 2"]
    cutpoints: Float[Numeric, "gaps gaps"]
    basis: Float[Numeric, "k k"]
    design: Float[Numeric, "k n"]  # (X basis)'


def draw_coefficients(key: Array, state: GibbsState, model: Model, tuning: Tuning) -> Params:
    """beta from its normal conditional: a weighted regression of z - A nu - alpha h on x."""
    (params, (z, h, nu)), belief = state, model.spec.prior("beta", Normal)
    A, B, alpha = conditionals.mixture(model.spec, params["gamma"])
    weighted = tuning.design * (model.weights / (params["sigma"] * B * nu))[None]
    prior = belief.precision_root @ tuning.basis
    root = jnp.linalg.cholesky(weighted @ tuning.design.T + prior.T @ prior, symmetrize_input=False)
    pull = weighted @ (z - A * nu - alpha * h) + prior.T @ (belief.precision_root @ belief.mean)
    white = solve_triangular(root, pull, lower=True) + jax.random.normal(key, pull.shape)
    return {**params, "beta": tuning.basis @ solve_triangular(root, white, lower=True, trans="T")}


def _scale_and_shape(key: Array, current: Position, model: Model, tuning: Tuning) -> tuple[Position, Move]:
    if model.spec.outcome.fixes_unit or model.spec.law.has_shape:
        return walks.move_scale_and_shape(key, current, model, tuning.scale_and_shape)
    return current, Move(jnp.array(False), jnp.array(0.0))


def _cutpoints(key: Array, current: Position, model: Model, tuning: Tuning) -> tuple[Position, Move]:
    if model.spec.outcome.n_gaps:
        return walks.move_block(key, current, model, "delta", tuning.cutpoints)
    return current, Move(jnp.array(False), jnp.array(0.0))


def sweep(key: Array, state: GibbsState, model: Model, tuning: Tuning) -> tuple[GibbsState, GibbsInfo]:
    beta_key, shape_key, cut_key, latent_key = jax.random.split(key, 4)
    current = walks.position(draw_coefficients(beta_key, state, model, tuning), model)
    current, shape_info = _scale_and_shape(shape_key, current, model, tuning)
    current, cut_info = _cutpoints(cut_key, current, model, tuning)
    # Both moves integrate the latents out, so all three are drawn afresh before beta uses them.
    latents = conditionals.draw_latents(latent_key, current.params, model)
    return GibbsState(current.params, latents), GibbsInfo(shape_info, cut_info)


def printed_sweep(
    key: Array, state: GibbsState, model: Model, tuning: Tuning
) -> tuple[GibbsState, GibbsInfo]:
    """The paper's order. It conditions on latents that the moves have made stale, and so is not exact."""
    beta_key, shape_key, cut_key, latent_key = jax.random.split(key, 4)
    shares, (z, h, _) = conditionals.uniforms(latent_key, (4, len(model.y))), state.latents
    current = walks.position(draw_coefficients(beta_key, state, model, tuning), model)
    current, shape_info = _scale_and_shape(shape_key, current, model, tuning)
    nu = conditionals.nu_given_z_h(shares[0], shares[1], z, h, current.params, model)
    h = conditionals.h_given_z_nu(shares[2], z, nu, current.params, model)
    current, cut_info = _cutpoints(cut_key, current, model, tuning)
    z = conditionals.z_given_y_h_nu(shares[3], h, nu, current.params, model)
    return GibbsState(current.params, Latents(z, h, nu)), GibbsInfo(shape_info, cut_info)
