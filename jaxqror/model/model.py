"""`Model`: rows and a specification as one pytree, with the pure log densities that users call."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.model import build
from jaxqror.model.prior import Prior
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Data and prior as a pytree, with pure log densities for your own `jit`, `grad` and `vmap`.

    Get one from `Model.from_arrays` or as `fit.model`. A point is a mapping with "beta", "sigma",
    "gamma", "delta" and any other block, like one draw of `fit.draws`; what the model fixes may be
    left out. Results are float64 only where JAX's 64-bit mode is on.
    """

    rows: Rows
    spec: Spec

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
        scale: ArrayLike | None = None,
        group: ArrayLike | None = None,
        outcome: str = "ordinal",
        censor: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        brackets: ArrayLike | None = None,
    ) -> "Model":
        """Build a model from numbers, outside `jit`. Options are those of `jaxqror.fit`.

        The distinct values of `y`, in increasing order, are the categories. With `n_levels`, `y`
        instead holds numbers from 0 to n_levels - 1, and a category may be empty. `scale` is the
        matrix of a scale equation, with no intercept; it is centred here. `group` labels the rows that
        share a random intercept.
        """
        rows = build.checked_rows(X, y, weights, scale, group)
        edges = checks.brackets(brackets)
        is_continuous = checks.choice("outcome", outcome, ("ordinal", "continuous")) == "continuous"
        if (edges or n_levels) if is_continuous else censor is not None:
            raise InputError("censor goes with outcome='continuous', and brackets and n_levels without it.")
        rows, count = build.as_continuous(rows, censor) if is_continuous else build.as_ordinal(rows, n_levels)
        if edges and len(edges) != count - 1:
            raise InputError(
                f"y has {count} levels, so give {count - 1} brackets; or n_levels, if one is empty."
            )
        seen = build.observed(rows, count, cutpoint, edges)
        return cls(rows, build.spec(rows, seen, quantile, error, prior, build.columns_of(X)))

    @property
    def X(self) -> np.ndarray:
        """The design matrix, (n, k)."""
        return self.rows.X

    @property
    def y(self) -> np.ndarray:
        """Each row's category, from 0; or a continuous outcome's value."""
        return self.rows.y if self.rows.z is None else self.rows.z

    @property
    def weights(self) -> np.ndarray:
        return self.rows.weights

    def pointwise_log_likelihood(self, params: Mapping[str, ArrayLike]) -> Array:
        """Each row's log probability, before weights; NaN for a parameter out of range.

        With groups, that of each whole group, in sorted order, with its intercept integrated out.
        """
        point = self._point(params)
        spec = self.spec
        of_each = spec.group_log_likelihood if spec.groups else spec.row_log_likelihood
        return jnp.where(spec.in_support(point), of_each(point, self.rows), jnp.nan)

    def log_likelihood(self, params: Mapping[str, ArrayLike]) -> Array:
        """The weighted sum of `pointwise_log_likelihood`."""
        return jnp.sum((1 if self.spec.groups else self.weights) * self.pointwise_log_likelihood(params))

    def log_prior(self, params: Mapping[str, ArrayLike]) -> Array:
        """The normalised log prior density of the free parameters; -inf out of range."""
        point = self._point(params)
        return jnp.where(self.spec.in_support(point), self.spec.log_prior(point), -jnp.inf)

    def log_posterior(self, params: Mapping[str, ArrayLike]) -> Array:
        """Log-likelihood plus log prior, with no Jacobian; -inf out of range."""
        point = self._point(params)
        return jnp.where(self.spec.in_support(point), self.spec.log_posterior(point, self.rows), -jnp.inf)

    def cutpoints(self, params: Mapping[str, ArrayLike]) -> Array:
        """The J - 1 finite cut-points, the fixed ones included."""
        return jnp.asarray(self.spec.cutpoints(self._point(params)))

    def _point(self, params: Mapping[str, ArrayLike]) -> Params:
        values = {block.name: jnp.full(block.shape, block.fixed_at) for block in self.spec.blocks}
        for block in self.spec.free:
            if block.name not in params:
                raise InputError(f"The point has no {block.name!r}. Give it one of shape {block.shape}.")
            values[block.name] = value = jnp.asarray(params[block.name], dtype=float)
            if value.shape != block.shape:
                raise InputError(
                    f"{block.name} has shape {value.shape}, but this model needs {block.shape}. "
                    "For several points at once, use jax.vmap."
                )
        return values

    def __repr__(self) -> str:
        seen = f"{self.spec.outcome.n_levels} categories" if self.rows.z is None else "a continuous outcome"
        return f"<Model: {self.spec.law.label} errors, {seen}, X of shape {jnp.shape(self.X)}>"
