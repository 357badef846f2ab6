"""The paper's latent variables, and their conditional distributions, for all rows at once.

    z = x'beta + u_g + s (A nu + alpha h + sqrt(sigma B nu) u),   nu ~ Exp(mean sigma),   h ~ N+(0, sigma^2)

with A = (1 - 2p) / (p (1 - p)), B = 2 / (p (1 - p)) and alpha = C |gamma|. s = exp(w'lambda) is 1
without a scale equation. Each draw is a function of uniform numbers: there is no rejection loop.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal import inversion, standard
from jaxqror.gal.special import Numeric
from jaxqror.model.laws.gal import GAL
from jaxqror.model.model import Model
from jaxqror.model.spec import Params, Spec


class Latents(NamedTuple):
    z: Float[Numeric, "*chains n"]
    h: Float[Numeric, "*chains n"]
    nu: Float[Numeric, "*chains n"]


class Mixture(NamedTuple):
    A: Float[Numeric, "*chains"]
    B: Float[Numeric, "*chains"]
    alpha: Float[Numeric, "*chains"]


def shape_at(spec: Spec, gamma: Numeric) -> standard.Shape:
    law = spec.law_at(gamma)
    assert isinstance(law, GAL)
    return law.shape


def _ends(params: Params, model: Model) -> tuple[Array, Array]:
    """The interval that each row's standardised error is known to lie in."""
    regression = model.spec.regression(params)
    seen = model.spec.observed(params, model.rows)
    return seen.errors_to_draw(regression.location(model.rows), regression.scale(model.rows))


def _unless_seen(drawn: Array, model: Model) -> Array:
    return model.spec.outcome.keep_seen(drawn, model.rows)


def stretch(params: Params, model: Model) -> Numeric:
    """s: each row's scale over sigma."""
    return model.spec.regression({**params, "sigma": np.ones(())}).scale(model.rows)


def _location(params: Params, model: Model) -> Array:
    return jnp.asarray(model.spec.regression(params).location(model.rows))


def _residual(z: Numeric, params: Params, model: Model) -> Array:
    return jnp.subtract(z, _location(params, model)) / stretch(params, model)


def mixture(spec: Spec, gamma: Numeric) -> Mixture:
    sign, p, alpha = shape_at(spec, gamma)
    return Mixture(
        sign * (1 - 2 * p) / (p * (1 - p)), 2 / (p * (1 - p)), sign * (0 if alpha is None else alpha)
    )


def uniforms(key: Array, shape: tuple[int, ...]) -> Array:
    """Strictly inside (0, 1), so that no inverse cdf is infinite."""
    return jax.random.uniform(key, shape) + 2.0**-53


def z_given_y(share: Array, params: Params, model: Model) -> Array:
    """The GAL, truncated to the row's category; h and nu are integrated out."""
    error = inversion.truncated_gal(share, *_ends(params, model), shape_at(model.spec, params["gamma"]))
    return _unless_seen(_location(params, model) + stretch(params, model) * params["sigma"] * error, model)


def h_given_z(pick: Array, share: Array, z: Array, params: Params, model: Model) -> Array:
    """With nu integrated out, h / sigma is N(a, 1) on (0, t) or N(-gamma, 1) on (t, inf).

    The two weights are the two terms of the GAL density.
    """
    sign, p, alpha = shape_at(model.spec, params["gamma"])
    if alpha is None:
        return jnp.zeros_like(z)
    y = sign * _residual(z, params, model) / params["sigma"]
    at = standard.terms(y, p, alpha)
    t, _ = standard.threshold(y, p, alpha)
    below = pick * at.total < at.below
    centre = jnp.where(below, alpha * p, alpha * (p - 1))
    lower = jnp.where(below, 0, t) - centre
    upper = jnp.where(below, t, jnp.inf) - centre
    return (centre + inversion.truncated_normal(share, lower, upper)) * params["sigma"]


def nu_given_z_h(pick: Array, share: Array, z: Numeric, h: Numeric, params: Params, model: Model) -> Array:
    _, B, alpha = mixture(model.spec, params["gamma"])
    centre = 2 * jnp.abs(_residual(z, params, model) - alpha * h) / B
    return reciprocal_inverse_gaussian(pick, share, centre, 4 * params["sigma"] / B)


def reciprocal_inverse_gaussian(pick: Array, share: Array, centre: Numeric, scale: Numeric) -> Array:
    """GIG(1/2, a, b), with sqrt(a / b) = centre and 1 / b = scale (Michael, Schucany and Haas 1976)."""
    spread = scale / 2 * inversion.half_normal(share) ** 2
    larger = centre + spread + jnp.sqrt(spread * (spread + 2 * centre))
    return jnp.where(pick * (larger + centre) < larger, larger, centre * centre / larger)


def h_given_z_nu(share: Array, z: Numeric, nu: Numeric, params: Params, model: Model) -> Array:
    """The paper's step 4: a normal truncated to the positive side."""
    A, B, alpha = mixture(model.spec, params["gamma"])
    pull = alpha / (params["sigma"] * B * nu)
    sd = jax.lax.rsqrt(1 / params["sigma"] ** 2 + alpha * pull)
    centre = sd * pull * (_residual(z, params, model) - A * nu)
    return sd * (centre + inversion.truncated_normal(share, -centre, jnp.full_like(z, jnp.inf)))


def z_given_y_h_nu(share: Array, h: Numeric, nu: Numeric, params: Params, model: Model) -> Array:
    """The paper's step 6: a normal truncated to the row's category."""
    A, B, alpha = mixture(model.spec, params["gamma"])
    offset = A * nu + alpha * h
    sd = jnp.sqrt(params["sigma"] * B * nu)
    lower, upper = ((params["sigma"] * end - offset) / sd for end in _ends(params, model))
    error = offset + sd * inversion.truncated_normal(share, lower, upper)
    return _unless_seen(_location(params, model) + error * stretch(params, model), model)


def draw_latents(key: Array, params: Params, model: Model) -> Latents:
    """(z, h, nu) from their joint distribution given y and the parameters."""
    shares = uniforms(key, (5 if model.spec.law.has_shape else 3, len(model.y)))
    z = z_given_y(shares[0], params, model)
    h = h_given_z(shares[-1], shares[-2], z, params, model)
    return Latents(z, h, nu_given_z_h(shares[1], shares[2], z, h, params, model))
