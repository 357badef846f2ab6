"""`Model`: rows and a specification as one pytree, with the pure log densities that users call."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxqror import checks
from jaxqror.data import numbers
from jaxqror.data.columns.values import listing
from jaxqror.errors import InputError, warn
from jaxqror.model import build
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.options.declaration import complete, takes
from jaxqror.options.fitting import ArrayModelOptions


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Data and prior as a pytree, with pure log densities for your own `jit`, `grad` and `vmap`.

    Get one from `Model.from_arrays` or as `fit.model`. A point is a mapping with "beta", "sigma",
    "gamma", "delta" and any other block, like one draw of `fit.draws`; what the model fixes may be
    left out. Results are float64 only where JAX's 64-bit mode is on.

    Examples
    --------
    >>> import jaxqror as jq
    >>> import jax
    >>> estimate = jq.optimize("y ~ x1 + x2", jq.datasets.load("study1"))
    >>> gradient = jax.jit(jax.grad(estimate.model.log_posterior))
    >>> gradient(estimate.params)["beta"].shape
    (3,)
    """

    rows: Rows
    spec: Spec

    @classmethod
    @takes(ArrayModelOptions)
    def from_arrays(
        cls, X: ArrayLike, y: ArrayLike, *, n_levels: int | None = None, **given: Unpack[ArrayModelOptions]
    ) -> "Model":
        """Build a model from numbers, outside `jit`.

        The arrays are taken as they are, and no row is dropped. The matrix of a scale equation is centred.

        Parameters
        ----------
        X : (n, k) array
            Add a column of ones for an intercept.
        y : (n,) array
            The outcome. Its distinct values, in increasing order, are the categories.
        n_levels : int, optional
            If it is given, `y` holds numbers from 0 to n_levels - 1, and a category may be empty.

        Returns
        -------
        Model

        Examples
        --------
        >>> import jaxqror as jq
        >>> data = jq.datasets.load("study1").assign(one=1)
        >>> jq.Model.from_arrays(data[["one", "x1", "x2"]], data["y"], quantile=0.25)
        <Model: GAL errors, 4 categories, X of shape (300, 3)>
        """
        options = complete(ArrayModelOptions, given)
        data = numbers.observations(X, y, n_levels, options)
        rows = Rows.of(data)
        return cls(rows, build.spec(data, rows, checks.quantile(options["quantile"]), options))

    @property
    def X(self) -> np.ndarray:
        """The design matrix, (n, k)."""
        return self.rows.X

    @property
    def y(self) -> np.ndarray:
        """Each row's category, from 0; or a continuous outcome's value."""
        return self.spec.outcome.values(self.rows)

    @property
    def weights(self) -> np.ndarray:
        """Each row's weight."""
        return self.rows.weights

    def pointwise_log_likelihood(self, params: Mapping[str, ArrayLike]) -> Array:
        """Each row's log probability, before weights; NaN for a parameter out of range.

        With a random intercept, there is one value for each group, in sorted order. The group's intercept is
        integrated out. With slopes or several groupings, it is each row's given the point's "effects". Those
        are in the order of the rows of `Fit.group_effects`.

        Examples
        --------
        >>> import jaxqror as jq
        >>> estimate = jq.optimize("y ~ x1 + x2", jq.datasets.load("study1"))
        >>> estimate.model.pointwise_log_likelihood(estimate.params).shape
        (300,)
        """
        point = self._point(params)
        return jnp.where(self.spec.in_support(point), self.spec.pointwise(point, self.rows), jnp.nan)

    def log_likelihood(self, params: Mapping[str, ArrayLike]) -> Array:
        """The weighted sum of `pointwise_log_likelihood`.

        Examples
        --------
        >>> import jaxqror as jq
        >>> estimate = jq.optimize("y ~ x1 + x2", jq.datasets.load("study1"))
        >>> round(float(estimate.model.log_likelihood(estimate.params)))
        -344
        """
        return jnp.sum(self.spec.groups.unit_weights(self.rows) * self.pointwise_log_likelihood(params))

    def log_prior(self, params: Mapping[str, ArrayLike]) -> Array:
        """The normalised log prior density of the free parameters; -inf out of range.

        Examples
        --------
        >>> import jaxqror as jq
        >>> estimate = jq.optimize("y ~ x1 + x2", jq.datasets.load("study1"))
        >>> float(estimate.model.log_prior(estimate.params | {"sigma": -1.0}))  # out of range
        -inf
        """
        point = self._point(params)
        return jnp.where(self.spec.in_support(point), self.spec.log_prior(point), -jnp.inf)

    def log_posterior(self, params: Mapping[str, ArrayLike]) -> Array:
        """Log-likelihood plus log prior, with no Jacobian; -inf out of range.

        Examples
        --------
        >>> import jaxqror as jq
        >>> estimate = jq.optimize("y ~ x1 + x2", jq.datasets.load("study1"))
        >>> round(float(estimate.model.log_posterior(estimate.params)))
        -359
        """
        point = self._point(params)
        return jnp.where(self.spec.in_support(point), self.spec.log_posterior(point, self.rows), -jnp.inf)

    def cutpoints(self, params: Mapping[str, ArrayLike]) -> Array:
        """The J - 1 finite cut-points, the fixed ones included. With thresholds, those of the average row.

        Examples
        --------
        >>> import jaxqror as jq
        >>> estimate = jq.optimize("y ~ x1 + x2", jq.datasets.load("study1"))
        >>> print(estimate.model.cutpoints(estimate.params).round(1))
        [0.  3.  5.9]
        """
        return jnp.asarray(self.spec.cutpoints(self._point(params)))

    def _point(self, params: Mapping[str, ArrayLike]) -> Params:
        """The user's parameters, checked, with the values of the fixed blocks filled in."""
        values = {block.name: jnp.full(block.shape, block.fixed_at) for block in self.spec.blocks}
        shapes = {block.name: block.shape for block in self.spec.free}
        shapes |= {name: (count,) for name, count in self.spec.groups.kept.items()}
        for name, shape in shapes.items():
            if name not in params:
                raise InputError(f"The point has no {name!r}. Give it one of shape {shape}.")
            values[name] = jnp.asarray(params[name], dtype=float)
            if values[name].shape != shape:
                raise InputError(
                    f"{name} has shape {values[name].shape}, but this model needs {shape}. "
                    "For several points at once, use jax.vmap."
                )
        self._warn_of_unused(params, values)
        return values

    def _warn_of_unused(self, params: Mapping[str, ArrayLike], used: Params) -> None:
        derived = [name for block in self.spec.free for name in block.derived(np.zeros(block.shape))]
        if unknown := [name for name in params if name not in (*used, *derived, "cutpoints")]:
            warn(f"The point's {listing(unknown)} is ignored. This model's parameters are {listing(used)}.")
        for block in self.spec.blocks:
            given = params.get(block.name, block.fixed_at)
            is_known = not isinstance(given, jax.core.Tracer)
            if not block.is_free and is_known and np.any(np.asarray(given) != block.fixed_at):
                warn(
                    f"The point's {block.name!r} is ignored, since this model fixes it at {block.fixed_at:g}."
                )

    def __repr__(self) -> str:
        spec = self.spec
        return f"<Model: {spec.law.label} errors, {spec.outcome.description}, X of shape {jnp.shape(self.X)}>"
