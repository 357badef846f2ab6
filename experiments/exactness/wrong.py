"""Deliberately wrong kernels. A test that cannot tell them from the right ones is no evidence."""

from dataclasses import replace
from typing import Any
from unittest import mock

import jax.numpy as jnp
from jax import Array
from scipy import special

from experiments.exactness.truth import World
from jaxqror.samplers.gibbs import jump, latents, sweep, walks
from jaxqror.samplers.gibbs.sweep import GibbsState


def without_truncation_constant(key: Array, state: GibbsState, *rest: Any) -> tuple[GibbsState, Any]:
    """The sweep, treating its truncated proposal for (sigma, gamma) as if it were symmetric."""
    # The patch lasts only while this function is traced, and compiled code is cached under this
    # function, so the package's own sweep never sees it.
    with mock.patch.object(walks, "box_probability", lambda centres, *_: jnp.ones(len(centres))):
        return sweep.sweep(key, state, *rest)


def with_stale_nu(key: Array, state: GibbsState, *rest: Any) -> tuple[GibbsState, Any]:
    """The sweep, keeping the nu from before the moves that integrate it out."""
    moved, info = sweep.sweep(key, state, *rest)
    return moved._replace(latents=moved.latents._replace(nu=state.latents.nu)), info


def with_one_scale_for_latents(key: Array, state: GibbsState, *rest: Any) -> tuple[GibbsState, Any]:
    """The sweep, with a scale equation in its moves but not in the latent form."""
    with mock.patch.object(latents, "stretch", lambda *_: jnp.ones(())):
        return sweep.sweep(key, state, *rest)


def without_jacobian_of_stretches(key: Array, state: GibbsState, *rest: Any) -> tuple[GibbsState, Any]:
    """The sweep, taking its stretches of the unit and of the intercepts to keep volume."""
    with mock.patch.object(walks, "log_jacobian", lambda step, count: 0 * step):
        return sweep.sweep(key, state, *rest)


def without_jacobian_of_jump(key: Array, state: GibbsState, *rest: Any) -> tuple[GibbsState, Any]:
    """The sweep, taking its jump along the ridge to keep volume."""
    with mock.patch.object(jump, "log_jacobian", lambda *_: 0.0):
        return sweep.sweep(key, state, *rest)


def without_jacobian(world: World) -> World:
    """What a sampler in (beta / sigma, log sigma, logit gamma) would target if it dropped the Jacobian.

    That Jacobian is sigma^(k + 1) (gamma - L) (U - gamma), so losing it is exactly a change of the
    prior's exponents. This puts the same fault into any sampler, with no patch to its code.
    """
    prior = replace(
        world.prior,
        sigma_shape=world.prior.sigma_shape + world.X.shape[1] + 1,
        gamma_a=world.prior.gamma_a - 1,
        gamma_b=world.prior.gamma_b - 1,
    )
    return replace(world, prior=prior)


# Each of the rest takes a `conditionals.Situation`, the right draw as a function of the situation and
# of two arrays of uniform numbers, and those arrays.


def _half_normal_h(at: Any, draw: Any, pick: Any, share: Any) -> Any:
    return at.sigma * special.ndtri((1 + share) / 2)


def _one_piece(at: Any, draw: Any, pick: Any, share: Any) -> Any:
    return draw(at, 0 * pick, share)


def _without_shape(at: Any, draw: Any, pick: Any, share: Any) -> Any:
    return draw(at._replace(gamma=0.0), pick, share)


def _without_h(at: Any, draw: Any, pick: Any, share: Any) -> Any:
    return draw(at._replace(h=0.0), pick, share)


CONDITIONALS = {
    "z from the AL": ("z | y", _without_shape),
    "h from one of its two pieces": ("h | z", _one_piece),
    "nu always the larger root": ("nu | z, h", _one_piece),
    "h half-normal": ("h | z, nu", _half_normal_h),
    "z without the term in h": ("z | y, h, nu", _without_h),
}
