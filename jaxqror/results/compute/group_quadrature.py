"""A quadrature rule to average over groups that were not fitted.

In one row, the effects of all such groups add up to one normal variable. So the rule has one dimension.
"""

import math
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.runtime.imports import uninterrupted

_FEWEST_NODES = 3
_MOST_NODES = 4000
_NEGLIGIBLE_WEIGHT = 1e-7


class Nodes(NamedTuple):
    places: Float[np.ndarray, " nodes"]  # in sds of that variable
    shares: Float[np.ndarray, " nodes"]

    def versions(self, rows: Rows) -> list[tuple[Rows, float]]:
        """A copy of the rows for each node, with its probability; or one, if all their groups were fitted."""
        if rows.groups and not rows.in_new_group().any():
            return [(rows, 1.0)]
        pairs = zip(self.places.tolist(), self.shares.tolist(), strict=True)
        return [(replace(rows, node=np.full(len(rows), place)), share) for place, share in pairs]


class NoNodes:
    """For a model with no groups, in which a row has one version."""

    shares = np.ones(1)

    def versions(self, rows: Rows) -> list[tuple[Rows, float]]:
        return [(rows, 1.0)]


Population: TypeAlias = Nodes | NoNodes


def population(spec: Spec, draws: Params, apart: float = 0.25) -> Population:
    return nodes(spec, draws, apart) if spec.groups.count else NoNodes()


def nodes(spec: Spec, draws: Params, apart: float = 0.25) -> Nodes:
    """A Gauss-Hermite rule whose nodes lie about so many of the error's sds apart."""
    with uninterrupted():
        from scipy.special import roots_hermitenorm
    # A skewed error has a steep side, which is narrower than its sd. So has a row of small scale.
    error_sd = draws["sigma"] * np.minimum(spec.law_at(draws["gamma"]).sd(), 4)
    narrowest = error_sd / 2 if "scale" in draws else error_sd
    effects = spec.groups.effects(draws)
    assert effects is not None
    widest = np.linalg.norm(spec.extreme_loadings @ effects.root, axis=-1).max(axis=-1)
    ratio = float(np.quantile(widest / narrowest, 0.9))
    count = int(np.clip(math.ceil((math.pi * ratio / apart) ** 2), _FEWEST_NODES, _MOST_NODES))
    places, weights = roots_hermitenorm(count)
    kept = weights > _NEGLIGIBLE_WEIGHT
    return Nodes(places[kept], weights[kept] / weights[kept].sum())
