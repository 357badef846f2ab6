"""The proposals of the sweep's random walks, which run with the latent variables integrated out."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model.distributions import StretchedBeta
from jaxqror.model.spec import Params, Spec

# Up to this correlation the quadrature below is good to 1e-9.
LARGEST_CORRELATION = 0.99
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
OF_GROUPS = ("group_sd", "intercepts")


class Proposed(NamedTuple):
    params: Params
    log_correction: Numeric  # what the Metropolis ratio has besides the two posterior densities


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


def scale_and_shape(key: Array, params: Params, spec: Spec, root: Numeric) -> Proposed:
    """A bivariate normal step with covariance root root', truncated to (0, inf) x (L, U).

    Where the model fixes sigma or gamma, `root` is diagonal and that coordinate is thrown away.
    """
    bounds = spec.prior("gamma", StretchedBeta)
    lower = bounds.lower
    upper = bounds.upper
    here = jnp.stack([params["sigma"], params["gamma"]])

    def is_outside(attempt: tuple[Array, Array]) -> Array:
        sigma, gamma = attempt[1]
        return (sigma <= 0) | (gamma <= lower) | (gamma >= upper)

    def try_again(attempt: tuple[Array, Array]) -> tuple[Array, Array]:
        return attempt[0] + 1, here + root @ jax.random.normal(jax.random.fold_in(key, attempt[0]), (2,))

    _, there = lax.while_loop(is_outside, try_again, (jnp.array(0), -jnp.ones(2)))
    there = jnp.where(np.array([spec.outcome.fixes_unit, spec.law.has_shape]), there, here)
    # The normal kernels cancel, but not the constants that truncation divides them by.
    inside = box_probability(jnp.stack([here, there]), root, lower, upper)
    return Proposed({**params, "sigma": there[0], "gamma": there[1]}, jnp.log(inside[0] / inside[1]))


def block(noise: Array, params: Params, name: str, root: Numeric) -> Proposed:
    """A normal step, with covariance root root', in a block that lies on the whole real line."""
    return Proposed({**params, name: params[name] + root @ noise}, jnp.zeros(()))


def log_jacobian(step: Numeric, count: int) -> Numeric:
    """Of multiplying so many numbers by exp(step)."""
    return count * step


def group_spread(step: Array, params: Params, spec: Spec) -> Proposed:
    """Scale the intercepts and their sd together. Near zero, neither can move far while the other is held."""
    moved = {name: params[name] * jnp.exp(step) for name in OF_GROUPS}
    return Proposed({**params, **moved}, log_jacobian(step, spec.groups.count + 1))


def can_stretch(spec: Spec) -> bool:
    """Whether the latent scale is arbitrary, so that `unit` applies."""
    return not spec.outcome.has_unit


def has_free_unit(spec: Spec) -> bool:
    """Whether nothing but the gap between the first two cut-points holds sigma."""
    return spec.outcome.fixes_unit and can_stretch(spec)


def stretch(beta: Numeric, factor: Numeric | float, spec: Spec, constant: Numeric) -> Numeric:
    """Multiply the predictor's distance from the last fixed cut-point."""
    if not can_stretch(spec):
        return beta
    pivot = spec.known[-1] * constant
    return pivot + (beta - pivot) * factor


def unit(step: Numeric, params: Params, spec: Spec, constant: Numeric) -> Proposed:
    """Stretch the latent scale about the second cut-point, so that only the first category's edge moves.

    Where sigma is fixed in its place, the predictor and all the gaps stretch about the first.
    """
    lengths = ["sigma"] if spec.outcome.fixes_unit else []
    lengths += [name for name in OF_GROUPS if name in params]
    factor = namespace(step).exp(step)
    moved = {name: params[name] * factor for name in lengths}
    moved |= {"beta": stretch(params["beta"], factor, spec, constant), "delta": params["delta"] + step}
    stretched = sum(params[name].size for name in ("beta", *lengths))
    return Proposed({**params, **moved}, log_jacobian(step, stretched))
