"""Draws of derived quantities as a table of means, sds and intervals."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxqror import checks

COLUMNS = ["mean", "sd", "lower", "upper"]


def tail(level: object) -> float:
    """The probability beyond each end of an equal-tailed interval."""
    return (1 - checks.fraction("level", level, 0.95)) / 2


def of_draws(draws: Float[np.ndarray, "draws outputs"], tail: float) -> Float[np.ndarray, "outputs 4"]:
    ends = np.quantile(draws, [tail, 1 - tail], axis=0)
    return np.vstack([draws.mean(axis=0), draws.std(axis=0, ddof=1), ends]).T


def table(
    found: Mapping[tuple, np.ndarray], outputs: Sequence[object], names: Sequence[str], tail: float
) -> pd.DataFrame:
    """A row for each key and output. `names` are those of the key's parts, and then of the outputs."""
    # Built from codes, so that unstacking keeps the labels in their order and not the alphabet's.
    parts = [
        pd.factorize(pd.Index([key[at] for key in found], dtype=None if found else str))
        for at in range(len(names) - 1)
    ]
    index = pd.MultiIndex(
        [*(labels for _, labels in parts), pd.Index(list(outputs))],
        [
            *(np.repeat(codes, len(outputs)) for codes, _ in parts),
            np.tile(np.arange(len(outputs)), len(found)),
        ],
        names=list(names),
    )
    rows = [of_draws(draws, tail) for draws in found.values()]
    return pd.DataFrame(np.vstack([np.empty((0, len(COLUMNS))), *rows]), index, COLUMNS)
