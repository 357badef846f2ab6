"""ArviZ's statistics of chains and of importance weights. It is imported on first use, which is slow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Diagnostics(NamedTuple):
    """An entry for each parameter."""

    ess_bulk: np.ndarray
    ess_tail: np.ndarray
    r_hat: np.ndarray


def arviz(name: str) -> Callable[..., np.ndarray]:
    from arviz_stats.base import array_stats

    # Too few or constant draws give NaN, which the callers put into words.
    return np.errstate(all="ignore")(getattr(array_stats, name))


def statistic(name: str, draws: Float[np.ndarray, "chain draw free"], **options: object) -> np.ndarray:
    """`ess`, `rhat` or `mcse` of each parameter; NaN where there are too few draws."""
    return np.asarray(arviz(name)(np.ascontiguousarray(np.moveaxis(draws, -1, 0)), **options), float)


def diagnose(draws: Float[np.ndarray, "chain draw free"]) -> Diagnostics:
    # R-hat needs two chains, so a lone one is compared with itself, half against half.
    half = draws.shape[1] // 2
    compared = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
    return Diagnostics(
        statistic("ess", draws, method="bulk"),
        statistic("ess", draws, method="tail", prob=(0.05, 0.95)),
        statistic("rhat", compared, method="rank"),
    )
