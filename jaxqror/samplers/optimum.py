"""The posterior mode or the maximum likelihood by optax, and the Hessian there.

gamma can have several modes and has a kink at zero, so the search first holds it at values across
its whole range, zero among them, and then releases it from each peak of that ridge.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxqror.gal import standard
from jaxqror.model import coordinates, ordinal, rows
from jaxqror.model.coordinates import Frame
from jaxqror.model.ordinal import Model, Params
from jaxqror.runtime import devices

_RIDGE_STEP, _RIDGE_REACH = 0.5, 4.0
_STEPS_A_CALL, _MOST_CALLS = 50, 20
_ROWS_AT_ONCE = 8192
# With a logit this much further out than the kink's, gamma is at its bound for any purpose.
_EDGE = 6.0


class Optimum(NamedTuple):
    params: Params
    vector: np.ndarray  # the free ones among them
    log_likelihood: float
    converged: bool
    at_bound: bool
    ridge: Params  # the best point for each of several gammas, in increasing order
    ridge_values: np.ndarray
    axes: np.ndarray  # a well-scaled basis of the free parameters: beta, sigma, gamma, delta
    precision: np.ndarray  # minus the Hessian along those axes

    @property
    def is_definite(self) -> bool:
        return bool(np.linalg.eigvalsh(self.precision)[0] > 1e-7 * np.abs(self.precision).max())

    @property
    def rival_gammas(self) -> list[float]:
        """Other peaks of the ridge, within 2 of the highest and behind a valley."""
        values, best = self.ridge_values, int(np.argmax(self.ridge_values))
        rivals: dict[float, None] = {}
        for at in np.flatnonzero(values > values[best] - 2).tolist():
            is_peak = values[at] >= values[max(at - 1, 0) : at + 2].max()
            if is_peak and values[min(at, best) : max(at, best) + 1].min() < values[at] - 0.5:
                rivals[round(float(self.ridge.gamma[at]), 2)] = None
        return list(rivals)

    def conditional_covariance(self, indices: np.ndarray) -> np.ndarray:
        """Of these free parameters given the rest. At the kink the Hessian can be indefinite: repair it."""
        block = np.ix_(indices, indices)
        values, vectors = np.linalg.eigh(self.precision[block])
        values = np.maximum(np.abs(values), 1e-10 * np.abs(self.precision).max())
        root = self.axes[block] @ vectors / np.sqrt(values)
        return root @ root.T


def _objective(model: Model, params: Params, prior_weight: Array) -> Array:
    return ordinal.log_likelihood(model, params) + prior_weight * ordinal.log_prior(model, params)


def climb(
    theta: Array, free: Array, model: Model, frame: Frame, prior_weight: Array
) -> tuple[Array, Array, Array]:
    """L-BFGS steps in the coordinates that `free` marks: the new theta, its value, and whether it rests."""
    import optax

    count = jnp.sum(model.weights)

    def loss(step: Array) -> Array:
        params = coordinates.locate(model, frame, theta + free * step).params
        value = -_objective(model, params, prior_weight) / count
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # Backtracking compiles in a fraction of the time of the default, zooming line search.
    optimiser = optax.lbfgs(
        linesearch=optax.scale_by_backtracking_linesearch(
            40, decrease_factor=0.5, increase_factor=1e6, store_grad=False
        )
    )

    def iterate(carry: tuple[Array, Any, Array, Array, Array]) -> tuple[Array, Any, Array, Array, Array]:
        step, state, last, _, done = carry
        value, gradient = jax.value_and_grad(loss)(step)
        update, state = optimiser.update(gradient, state, step, value=value, grad=gradient, value_fn=loss)
        resting = ~(count * (last - value) > 1e-10) & (done > 0)
        return (
            jnp.where(resting | ~jnp.isfinite(update).all(), step, step + update),
            state,
            value,
            resting,
            done + 1,
        )

    zero = jnp.zeros_like(theta)
    initial = zero, optimiser.init(zero), jnp.array(jnp.inf), jnp.array(False), jnp.array(0)
    step, _, value, resting, _ = lax.while_loop(lambda c: ~c[3] & (c[4] < _STEPS_A_CALL), iterate, initial)
    return theta + free * step, -value * count, resting


def _free_vector(model: Model, params: Params) -> np.ndarray:
    spec = model._spec
    return np.r_[
        params.beta, [params.sigma] * spec.free_scale, [params.gamma] * spec.free_shape, params.delta
    ]


def curvature(vector: Array, axes: Array, model: Model, prior_weight: Array) -> tuple[Array, Array]:
    """The log-likelihood at this vector of free parameters, and the objective's Hessian along `axes`."""
    spec, k = model._spec, model.X.shape[1]

    def along(step: Array) -> tuple[Array, Array]:
        moved = vector + axes @ step
        sigma = moved[k] if spec.free_scale else jnp.ones(())
        gamma = moved[k + spec.free_scale] if spec.free_shape else jnp.zeros(())
        params = Params(moved[:k], sigma, gamma, moved[len(moved) - spec.n_gaps :])
        likelihood = ordinal.log_likelihood(model, params)
        return likelihood + prior_weight * ordinal.log_prior(model, params), likelihood

    hessian, likelihood = jax.hessian(along, has_aux=True)(jnp.zeros_like(vector))
    return likelihood, hessian


def _at_bound(model: Model, theta: np.ndarray) -> bool:
    kink = coordinates.logit_of(model, 0.0)
    return model._spec.free_shape and not min(kink, 0) - _EDGE < theta[-1] < max(kink, 0) + _EDGE


def _search(
    model: Model, frame: Frame, prior_weight: np.float64
) -> tuple[np.ndarray, np.ndarray, list[bool]]:
    """The ridge and its peaks: their thetas, their values, and whether each converged."""
    spec, padded = model._spec, rows.pad(model)
    size = len(frame.start) + spec.free_shape
    steps = devices.local(climb, np.zeros(size), np.zeros(size), padded, frame, prior_weight)

    def optimise(theta: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, float, bool]:
        for _ in range(_MOST_CALLS):
            theta, value, resting = steps(theta, free, padded, frame, prior_weight)
            if resting or _at_bound(model, theta):
                break
        return theta, float(value), bool(resting)

    if not spec.free_shape:
        theta, value, resting = optimise(frame.start, np.ones(size))
        return theta[None], np.array([value]), [resting]
    kink, held = float(coordinates.logit_of(model, 0.0)), np.r_[np.ones(size - 1), 0]
    ridge = [optimise(np.r_[frame.start, kink], held)]
    for direction in (-1, 1):
        theta = ridge[-1][0]
        reach = max(direction * kink + 1, _RIDGE_REACH)
        for u in direction * np.arange(direction * kink + _RIDGE_STEP, reach + _RIDGE_STEP, _RIDGE_STEP):
            found = optimise(np.r_[theta[:-1], u], held)
            theta = found[0]
            ridge.insert(0 if direction < 0 else len(ridge), found)
    values = np.array([-np.inf, *(found[1] for found in ridge), -np.inf])
    starts = [
        ridge[at][0] for at in np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    ]
    # A peak may lie just to either side of the kink, where the gradient sees only one.
    at_kink = next(found[0] for found in ridge if found[0][-1] == kink)
    starts += [at_kink + nudge * (1 - held) for nudge in (-0.05, 0.05)]
    thetas, heights, resting = zip(*ridge, *(optimise(theta, np.ones(size)) for theta in starts), strict=True)
    return np.array(thetas), np.array(heights), list(resting)


def _expand(
    model: Model, frame: Frame, params: Params, prior_weight: np.float64
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood at a point, some well-scaled axes, and minus the Hessian along them."""
    spec, k = model._spec, model.X.shape[1]
    room = min(params.gamma - model._constants.lower, model._constants.upper - params.gamma)
    axes = np.diag(_free_vector(model, Params(np.ones(k), params.sigma, room, np.ones(spec.n_gaps))))
    axes[:k, :k] = (
        frame.basis * params.sigma * np.sqrt(standard.variance(ordinal.error_shape(model, params.gamma)))
    )
    vector, size = _free_vector(model, params), min(rows.padded_size(len(model.y)), _ROWS_AT_ONCE)
    likelihood, hessian = 0.0, np.zeros_like(axes)
    for first in range(0, len(model.y), size):
        part = slice(first, first + size)
        arguments = (
            vector,
            axes,
            rows.pad(rows.take(model, part, model.weights[part]), size),
            prior_weight * (first == 0),
        )
        value, bend = devices.local(curvature, *arguments)(*arguments)
        likelihood, hessian = likelihood + float(value), hessian + bend
    return likelihood, axes, -(hessian + hessian.T) / 2


def along_ridge(model: Model, found: Optimum, at: int) -> Optimum:
    """The same posterior, expanded about another point of its ridge."""
    model, params = rows.collapse(model), jax.tree.map(lambda leaf: leaf[at], found.ridge)
    likelihood, axes, precision = _expand(model, coordinates.frame(model), params, np.float64(1))
    vector = _free_vector(model, params)
    return found._replace(
        params=params, vector=vector, log_likelihood=likelihood, axes=axes, precision=precision
    )


def find(model: Model, *, with_prior: bool = True) -> Optimum:
    """The highest point of the density of (beta, sigma, gamma, delta), with no Jacobian."""
    model, prior_weight = rows.collapse(model), np.float64(with_prior)
    frame = coordinates.frame(model)
    thetas, values, resting = _search(model, frame, prior_weight)
    values = np.where(np.isfinite(values), values, -np.inf)
    best, points = int(np.argmax(values)), coordinates.locate(model, frame, thetas).params
    # The logit's rounding must not move a peak on the kink off it.
    points = points._replace(gamma=np.where(np.abs(points.gamma) < 1e-9, 0.0, points.gamma))
    params: Params = jax.tree.map(lambda leaf: leaf[best], points)

    likelihood, axes, precision = _expand(model, frame, params, prior_weight)
    return Optimum(
        params,
        _free_vector(model, params),
        likelihood,
        resting[best],
        _at_bound(model, thetas[best]),
        jax.tree.map(lambda leaf: leaf[np.argsort(points.gamma)], points),
        values[np.argsort(points.gamma)],
        axes,
        precision,
    )
