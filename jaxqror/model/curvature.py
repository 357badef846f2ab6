"""The gradient and Hessian of the likelihood in any coordinates, at the cost of one pass over the rows.

A row's likelihood depends on a few numbers: its location, its log scale and the two ends of what was
seen. Autodiff gives the derivatives in those. Each is a design matrix times a short vector, which
chains them to those vectors; and autodiff again takes them on to the coordinates.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxqror.model.laws.law import Law
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec

Expansion = tuple[Float[Array, ""], Float[Array, " d"], Float[Array, "d d"]]


def _expand(function: Callable[[Array], Array], at: Array) -> Expansion:
    def slope(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(function)(point)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(at)
    return value, gradient, hessian


def _by_row(
    spec: Spec, params: Params, law: Law, rows: Rows
) -> tuple[Float[Array, ""], Float[Array, "few n"], Float[Array, "few few n"]]:
    """The weighted log-likelihood, and its derivatives in each row's few numbers."""
    regression, seen = spec.regression(params, law), spec.observed(params, rows)

    def total(steps: Float[Array, "few n"]) -> Array:
        moved = type(seen)(*(end + step for end, step in zip(seen, steps[2:], strict=True)))
        location, scale = regression.location(rows) + steps[0], regression.scale(rows) * jnp.exp(steps[1])
        return rows.weights @ moved.log_probability(law, location, scale)

    # No row depends on another's numbers, so one step in all rows at once gives every row's column.
    zero = jnp.zeros((2 + len(seen), len(rows)))
    directions = jnp.eye(len(zero))[:, :, None] + zero[None]
    (value, first), (_, second) = jax.vmap(
        lambda direction: jax.jvp(jax.value_and_grad(total), (zero,), (direction,)), out_axes=(None, 0)
    )(directions)
    return value, first, second


def expand(
    spec: Spec, law: Law, rows: Rows, locate: Callable[[Array], tuple[Params, Array]], theta: Array
) -> Expansion:
    """The rows' log-likelihood, plus a further term, to second order in theta.

    `locate` takes theta to the parameters and that term. It must not move the law.
    """

    def linear_parts(params: Params) -> tuple[tuple[Array, ...], Array]:
        parts = spec.regression(params, law).linear_parts(rows)
        designs, vectors = zip(
            *parts, *spec.outcome.linear_parts(spec.cutpoints(params), rows.y), strict=True
        )
        return designs, jnp.concatenate(vectors)

    params, _ = locate(theta)
    (designs, centre), (value, first, second) = linear_parts(params), _by_row(spec, params, law, rows)
    design = jnp.concatenate(designs, axis=1)
    owner = jnp.concatenate([jnp.full(part.shape[1], at) for at, part in enumerate(designs)])
    gradient = jnp.sum(design * first.T[:, owner], axis=0)
    hessian = jnp.concatenate([part.T @ (design * second[at].T[:, owner]) for at, part in enumerate(designs)])
    gradient, hessian, centre = lax.stop_gradient((gradient, hessian, centre))

    def quadratic(theta: Array) -> Array:
        params, further = locate(theta)
        step = linear_parts(params)[1] - centre
        return value + step @ (gradient + hessian @ step / 2) + further

    return _expand(quadratic, theta)
