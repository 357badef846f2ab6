"""A quadrature rule over the random intercept's distribution, to average over a group that was not fitted."""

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
    places: Float[np.ndarray, " nodes"]  # in units of the groups' sd
    shares: Float[np.ndarray, " nodes"]

    def with_intercepts(self, draws: Params) -> Params:
        """The draws with an intercept for each node, followed by those of any fitted groups."""
        at_nodes = np.multiply.outer(draws["group_sd"], self.places)
        fitted = draws.get("intercepts", at_nodes[..., :0])
        return {**draws, "intercepts": np.concatenate([at_nodes, fitted], axis=-1)}

    def versions(self, rows: Rows) -> list[tuple[Rows, float]]:
        """A copy of the rows for each intercept that they may have, with that intercept's probability.

        Either all the rows are in fitted groups, and there is one copy, or none is.
        """
        if rows.group is not None and rows.group[0] >= 0:
            return [(replace(rows, group=rows.group + len(self.shares)), 1.0)]
        return [
            (replace(rows, group=np.full(len(rows), node, np.int32)), share)
            for node, share in enumerate(self.shares.tolist())
        ]


class NoNodes:
    """For a model with no groups, in which a row has one version."""

    shares = np.ones(1)

    def with_intercepts(self, draws: Params) -> Params:
        return draws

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
    ratio = float(np.quantile(draws["group_sd"] / narrowest, 0.9))
    count = int(np.clip(math.ceil((math.pi * ratio / apart) ** 2), _FEWEST_NODES, _MOST_NODES))
    places, weights = roots_hermitenorm(count)
    kept = weights > _NEGLIGIBLE_WEIGHT
    return Nodes(places[kept], weights[kept] / weights[kept].sum())
