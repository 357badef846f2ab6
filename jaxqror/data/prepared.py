"""The checked arrays that the model takes, with all that is known of where they came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.data.design import Design
from jaxqror.data.values import Value

_RESERVED = re.compile(r"sigma|gamma|(delta|cutpoints?)\[\d+\]")


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """Data that has been checked and coded.

    Attributes
    ----------
    X, y, weights : ndarray
        The design matrix, of full column rank; codes 0 to J - 1; and frequency weights. One row a row used.
    columns, outcome, levels
        The names of X's columns, of the outcome, and of its categories from the lowest.
    formula, design
        The formula, if there was one, and what turns new data into rows of X.
    frame : DataFrame
        The right-hand side's raw variables in the rows used, with the data's index.
    rows, n_input, dropped
        The positions of the rows used, the number given, and the number missing in each column.
    cluster, cluster_name
        Each row's cluster as a code, and its name; or None.
    notes : tuple of str
        Warnings, for the caller to raise.
    """

    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    columns: tuple[str, ...]
    outcome: str
    levels: tuple[Value, ...]
    formula: str | None
    design: Design
    frame: pd.DataFrame
    rows: np.ndarray
    n_input: int
    dropped: dict[str, int]
    cluster: np.ndarray | None
    cluster_name: str | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Prepared: {self.outcome!r}, {len(self.levels)} levels, X of shape {self.X.shape}>"


def parameter_names(names: Sequence[str]) -> tuple[str, ...]:
    """The columns' names, changed only where one would be taken for another parameter's."""
    unique: dict[str, None] = {}
    for name in names:
        while name in unique or _RESERVED.fullmatch(name):
            name = f"beta[{name}]"
        unique[name] = None
    return tuple(unique)
