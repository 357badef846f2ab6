"""A stand-in for each cluster's log-likelihood in a multilevel model, for cluster-robust errors.

Those errors need the gradient of the log-likelihood with the groups' effects integrated out. By Fisher's
identity, that is the posterior mean of the gradient of the joint log density, in any coordinates of the
effects. In the whitened ones it varies little, so a few draws of the effects give the mean.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxqror.model.groups.multilevel import MultilevelGroups, joined
from jaxqror.model.model import Model
from jaxqror.model.spec import Params
from jaxqror.runtime import compilation

_DRAWS_OF_EFFECTS = 32
_POINTS_AT_ONCE = 64


def _deviations(model: Model, point: Params) -> Float[Array, " count"]:
    spec = model.spec
    assert isinstance(spec.groups, MultilevelGroups)
    regression = spec.regression({name: value for name, value in point.items() if name != "effects"})
    return spec.groups.deviations(point["effects"], regression, spec.observed(point, model.rows), model.rows)


def joint_totals(
    points: Params, shared: tuple[Model, Params, list[Array], Array]
) -> Float[Array, "points clusters"]:
    """`shared` has the draws with effects, each row's and each group's cluster, and a zero for each."""
    model, drawn, (of_row, *of_groups), zeros = shared
    spec = model.spec
    rows = model.rows
    groups = spec.groups
    assert isinstance(groups, MultilevelGroups)
    deviations = lax.map(lambda point: _deviations(model, point), drawn)

    def at(point: Params, own: Array) -> Array:
        placed = groups.place(own, spec.regression(point), spec.observed(point, rows), rows)
        by_row = spec.row_log_likelihood({**point, "effects": joined(placed)}, rows)
        totals = zeros.at[of_row].add(rows.weights * by_row)
        for each, clusters in zip(placed, of_groups, strict=True):
            totals = totals.at[clusters].add(each.log_prior + each.log_jacobian)
        return totals

    return lax.map(lambda point: jnp.mean(lax.map(lambda own: at(point, own), deviations), axis=0), points)


def of(
    model: Model, clusters: Int[np.ndarray, " n"], points: Params, with_effects: Params
) -> Float[np.ndarray, "clusters points"]:
    """Each cluster must hold whole groups."""
    chosen = np.linspace(0, len(with_effects["effects"]) - 1, _DRAWS_OF_EFFECTS).astype(int)
    drawn = jax.tree.map(lambda values: values[chosen], dict(with_effects))
    of_groups = [clusters[np.unique(codes, return_index=True)[1]] for codes in model.rows.groups]
    shared = model, drawn, [clusters, *of_groups], np.zeros(clusters.max() + 1)
    return np.asarray(compilation.Spread(joint_totals, points, shared, _POINTS_AT_ONCE)(points)).T  # type: ignore[arg-type]
