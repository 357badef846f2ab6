"""The ordinal quantile model as a pytree, and its pure log densities."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxqror.errors import InputError
from jaxqror.gal import standard
from jaxqror.gal.special import namespace
from jaxqror.model.prior import Hyper, Prior


class Params(NamedTuple):
    """One point. What a model fixes is there too: gamma = 0 for the AL, sigma = 1 for a fixed scale."""

    beta: Any
    sigma: Any
    gamma: Any
    delta: Any


class Spec(NamedTuple):
    """What decides the compiled code, apart from the shapes of the data."""

    n_levels: int
    free_shape: bool  # GAL, not AL
    free_scale: bool  # the second cut-point is fixed, not sigma

    @property
    def n_gaps(self) -> int:
        """The length of delta."""
        return self.n_levels - 2 - self.free_scale


class Constants(NamedTuple):
    """Scalars that are arguments of the compiled code, so that new values compile nothing."""

    quantile: Any
    cutpoint: Any  # c; unused when the scale is fixed
    lower: Any  # L
    upper: Any  # U
    log_normaliser: Any  # of the prior


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Data and prior as a pytree, with pure log densities for your own `jit`, `grad` and `vmap`.

    Get one from `Model.from_arrays` or as `fit.model`. A point is a mapping with "beta", "sigma",
    "gamma" and "delta", like one draw of `fit.draws`; what the model fixes may be left out.
    Results are float64 only where JAX's 64-bit mode is on.

    Attributes
    ----------
    X : (n, k) array
    y : (n,) array of category numbers, from 0
    weights : (n,) array
    """

    X: Any
    y: Any
    weights: Any
    _hyper: Hyper
    _constants: Constants
    _spec: Spec = field(metadata={"static": True})

    @classmethod
    def from_arrays(
        cls,
        X: ArrayLike,
        y: ArrayLike,
        *,
        quantile: float = 0.5,
        error: str = "gal",
        prior: Prior | str | None = None,
        cutpoint: float | None = 3.0,
        weights: ArrayLike | None = None,
        n_levels: int | None = None,
    ) -> "Model":
        """Build a model from numbers, outside `jit`. Options are those of `jaxqror.fit`.

        The distinct values of `y`, in increasing order, are the categories. With `n_levels`, `y`
        instead holds numbers from 0 to n_levels - 1, and a category may be empty.
        """
        from jaxqror.model import build

        X, y, weights, n_levels = build.checked_arrays(X, y, weights, n_levels)
        return build.model(X, y, weights, n_levels, quantile, error, prior, cutpoint)

    def pointwise_log_likelihood(self, params: Mapping[str, ArrayLike]) -> Array:
        """Each row's log probability, before weights; NaN for a sigma or gamma out of range."""
        point = self._point(params)
        return jnp.where(in_support(self, point), row_log_likelihood(self, point), jnp.nan)

    def log_likelihood(self, params: Mapping[str, ArrayLike]) -> Array:
        """The weighted sum of `pointwise_log_likelihood`."""
        return jnp.sum(self.weights * self.pointwise_log_likelihood(params))

    def log_prior(self, params: Mapping[str, ArrayLike]) -> Array:
        """The normalised log prior density of (beta, sigma, gamma, delta); -inf out of range."""
        point = self._point(params)
        return jnp.where(in_support(self, point), log_prior(self, point), -jnp.inf)

    def log_posterior(self, params: Mapping[str, ArrayLike]) -> Array:
        """Log-likelihood plus log prior, with no Jacobian; -inf out of range."""
        point = self._point(params)
        return jnp.where(in_support(self, point), log_posterior(self, point), -jnp.inf)

    def cutpoints(self, params: Mapping[str, ArrayLike]) -> Array:
        """The J - 1 finite cut-points, the fixed ones included."""
        return cutpoints(self, self._point(params).delta)

    def _point(self, params: Mapping[str, ArrayLike]) -> Params:
        spec = self._spec
        shapes = {"beta": (self.X.shape[-1],), "sigma": (), "gamma": (), "delta": (spec.n_gaps,)}
        free = {"beta": True, "sigma": spec.free_scale, "gamma": spec.free_shape, "delta": spec.n_gaps > 0}
        values = {}
        for name, shape in shapes.items():
            if not free[name]:
                values[name] = jnp.full(shape, float(name == "sigma"))
                continue
            if name not in params:
                raise InputError(f"The point has no {name!r}. Give it one of shape {shape}.")
            values[name] = jnp.asarray(params[name], dtype=float)
            if values[name].shape != shape:
                raise InputError(
                    f"{name} has shape {values[name].shape}, but this model needs {shape}. "
                    "For several points at once, use jax.vmap."
                )
        return Params(**values)

    def __repr__(self) -> str:
        error = "GAL" if self._spec.free_shape else "AL"
        return f"<Model: {error} errors, {self._spec.n_levels} categories, X of shape {jnp.shape(self.X)}>"


# `error_shape`, `cutpoints` and `log_prior` take NumPy or JAX arrays, with any leading axes.


def error_shape(model: Model, gamma: Any) -> standard.Shape:
    quantile = model._constants.quantile
    if model._spec.free_shape:
        return standard.gal_shape(quantile, gamma)
    ones = namespace(quantile, gamma).ones_like(gamma)
    return standard.Shape(ones, ones * quantile, None)


def cumulate(gaps: Any) -> Any:
    """0 and the running sums of the gaps. A product compiles faster than a cumulative sum."""
    return gaps @ np.tri(gaps.shape[-1] + 1, gaps.shape[-1], -1, dtype=gaps.dtype).T


def cutpoints(model: Model, delta: Any) -> Any:
    """xi_1 = 0, then xi_2 = c unless the scale is fixed, then gaps of exp(delta)."""
    xp = namespace(delta, model._constants.cutpoint)
    fixed = xp.full((*delta.shape[:-1], int(model._spec.free_scale)), model._constants.cutpoint, delta.dtype)
    return cumulate(xp.concatenate([fixed, xp.exp(delta)], axis=-1))


def log_prior(model: Model, params: Params) -> Any:
    hyper, constants = model._hyper, model._constants
    xp = namespace(*params, *hyper)

    def quadratic(value: Any, mean: Any, root: Any) -> Any:
        return xp.sum(xp.square((value - xp.broadcast_to(mean, value.shape)) @ root.T), axis=-1)

    total = constants.log_normaliser - quadratic(params.beta, hyper.beta_mean, hyper.beta_root) / 2
    if model._spec.n_gaps:
        total = total - quadratic(params.delta, hyper.delta_mean, hyper.delta_root) / 2
    if model._spec.free_scale:
        total = total - (hyper.sigma_shape + 1) * xp.log(params.sigma) - hyper.sigma_scale / params.sigma
    if model._spec.free_shape:
        total = total + (hyper.gamma_a - 1) * xp.log(params.gamma - constants.lower)
        total = total + (hyper.gamma_b - 1) * xp.log(constants.upper - params.gamma)
    return total


def intervals(model: Model, params: Params) -> tuple[Array, Array]:
    """The interval that each row's standardised error is known to lie in."""
    location, cuts = model.X @ params.beta / params.sigma, cutpoints(model, params.delta) / params.sigma
    edges = jnp.concatenate([jnp.array([-jnp.inf]), cuts, jnp.array([jnp.inf])])
    lower, upper = (edges.at[model.y + end].get(mode="promise_in_bounds") for end in (0, 1))
    return lower - location, upper - location


def row_log_likelihood(model: Model, params: Params) -> Array:
    """log(F((xi_y - x'beta) / sigma) - F((xi_(y-1) - x'beta) / sigma)) for each row."""
    return standard.log_mass(*intervals(model, params), error_shape(model, params.gamma))


def log_likelihood(model: Model, params: Params) -> Array:
    return jnp.dot(model.weights, row_log_likelihood(model, params))


def log_posterior(model: Model, params: Params) -> Array:
    return log_likelihood(model, params) + log_prior(model, params)


def in_support(model: Model, params: Params) -> Array:
    constants = model._constants
    return (params.sigma > 0) & (params.gamma > constants.lower) & (params.gamma < constants.upper)
