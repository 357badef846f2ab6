"""The population of groups as a few intercepts and their shares, for averaging over a group not yet seen."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxqror.model.spec import Params, Spec
from jaxqror.runtime.imports import uninterrupted

_FEWEST = 3
_MOST = 4000
_NEGLIGIBLE = 1e-7


class Nodes(NamedTuple):
    places: Float[np.ndarray, " nodes"]  # in units of the groups' sd
    shares: Float[np.ndarray, " nodes"]


def nodes(spec: Spec, draws: Params, apart: float = 0.25) -> Nodes:
    """A Gauss-Hermite rule whose nodes lie about so many of the error's sds apart."""
    if not spec.groups:
        return Nodes(np.zeros(1), np.ones(1))
    with uninterrupted():
        from scipy.special import roots_hermitenorm

    # A skewed error has a steep side, which is narrower than its sd; and so has a row of small scale.
    detail = draws["sigma"] * np.minimum(spec.law_at(draws["gamma"]).sd(), 4) / (1 + ("scale" in draws))
    ratio = float(np.quantile(draws["group_sd"] / detail, 0.9))
    places, weights = roots_hermitenorm(
        int(np.clip(math.ceil((math.pi * ratio / apart) ** 2), _FEWEST, _MOST))
    )
    kept = weights > _NEGLIGIBLE
    return Nodes(places[kept], weights[kept] / weights[kept].sum())
