"""The sweep's random-walk moves, on the likelihood with the latent variables integrated out."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxqror.gal.special import Numeric
from jaxqror.model.distributions import StretchedBeta
from jaxqror.model.model import Model
from jaxqror.model.spec import Params

# Up to this correlation the quadrature below is good to 1e-9.
LARGEST_CORRELATION = 0.99
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Position(NamedTuple):
    params: Params
    log_posterior: Array


class Move(NamedTuple):
    accepted: Array
    probability: Array


def position(params: Params, model: Model) -> Position:
    return Position(params, model.spec.log_posterior(params, model.rows))


def _metropolis(
    key: Array, current: Position, proposed: Position, correction: Array | float
) -> tuple[Position, Move]:
    log_ratio = proposed.log_posterior - current.log_posterior + correction
    probability = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    accepted = jax.random.uniform(key) < probability
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, current), Move(
        accepted, probability
    )


def box_probability(centres: Array, root: Numeric, lower: Numeric, upper: Numeric) -> Array:
    """P(sigma > 0, lower < gamma < upper) under N(centre, root root'), for each row of `centres`.

    Sheppard's formula gives the bivariate normal cdf as an integral over the correlation's angle.
    """
    sd = jnp.linalg.norm(root, axis=1)
    angle = jnp.arcsin(root[0] @ root[1] / (sd[0] * sd[1]))
    h = -centres[:, :1] / sd[0]
    k = (jnp.stack([lower, upper])[None] - centres[:, 1:]) / sd[1]
    sine = jnp.sin(angle * (_NODES + 1) / 2)[None, None]
    exponent = (2 * (h * k)[..., None] * sine - (h * h + k * k)[..., None]) / (2 * (1 - sine * sine))
    both_above = ndtr(-h) * ndtr(-k) + angle / (4 * math.pi) * (jnp.exp(exponent) @ _WEIGHTS)
    return both_above[:, 0] - both_above[:, 1]


def move_scale_and_shape(key: Array, current: Position, model: Model, root: Numeric) -> tuple[Position, Move]:
    """A bivariate normal step with covariance root root', truncated to (0, inf) x (L, U).

    Where the model fixes sigma or gamma, `root` is diagonal and that coordinate is thrown away.
    """
    spec, bounds = model.spec, model.spec.prior("gamma", StretchedBeta)
    lower, upper = bounds.lower, bounds.upper
    here = jnp.stack([current.params["sigma"], current.params["gamma"]])
    step_key, accept_key = jax.random.split(key)

    def is_outside(attempt: tuple[Array, Array]) -> Array:
        sigma, gamma = attempt[1]
        return (sigma <= 0) | (gamma <= lower) | (gamma >= upper)

    def try_again(attempt: tuple[Array, Array]) -> tuple[Array, Array]:
        return attempt[0] + 1, here + root @ jax.random.normal(jax.random.fold_in(step_key, attempt[0]), (2,))

    _, there = lax.while_loop(is_outside, try_again, (jnp.array(0), -jnp.ones(2)))
    there = jnp.where(np.array([spec.outcome.fixes_unit, spec.law.has_shape]), there, here)
    # The normal kernels cancel, but not the constants that truncation divides them by.
    inside = box_probability(jnp.stack([here, there]), root, lower, upper)
    proposed = position({**current.params, "sigma": there[0], "gamma": there[1]}, model)
    return _metropolis(accept_key, current, proposed, jnp.log(inside[0] / inside[1]))


def move_block(
    key: Array, current: Position, model: Model, name: str, root: Numeric
) -> tuple[Position, Move]:
    """A normal step, with covariance root root', in a block that lies on the whole real line."""
    step_key, accept_key = jax.random.split(key)
    moved = current.params[name] + root @ jax.random.normal(step_key, (len(root),))
    return _metropolis(accept_key, current, position({**current.params, name: moved}, model), 0.0)


def log_jacobian(step: Array, count: int) -> Array:
    """Of multiplying so many numbers by exp(step)."""
    return count * step


def move_group_spread(key: Array, current: Position, model: Model, root: Numeric) -> tuple[Position, Move]:
    """Stretch the intercepts and their sd together. Near zero, each holds the other fast."""
    step_key, accept_key = jax.random.split(key)
    step = root[0, 0] * jax.random.normal(step_key)
    moved = {name: current.params[name] * jnp.exp(step) for name in ("group_sd", "intercepts")}
    proposed = position({**current.params, **moved}, model)
    return _metropolis(accept_key, current, proposed, log_jacobian(step, model.spec.groups + 1))


def move_unit(
    key: Array, current: Position, model: Model, root: Numeric, constant: Numeric
) -> tuple[Position, Move]:
    """Stretch the latent scale about the second cut-point, so that only the first category's edge moves."""
    (step_key, accept_key), params = jax.random.split(key), current.params
    step, pivot = root[0, 0] * jax.random.normal(step_key), model.spec.known[1] * constant
    lengths = [name for name in ("sigma", "group_sd", "intercepts") if name in params]
    moved = {name: params[name] * jnp.exp(step) for name in lengths}
    moved |= {"beta": pivot + (params["beta"] - pivot) * jnp.exp(step), "delta": params["delta"] + step}
    stretched = sum(params[name].size for name in ("beta", *lengths))
    return _metropolis(
        accept_key, current, position({**params, **moved}, model), log_jacobian(step, stretched)
    )
