"""The checked arrays that the model takes, with all that is known of where they came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.data.columns.values import Value
from jaxqror.data.design.design import Design
from jaxqror.data.response.continuous import Bounds, Measurement
from jaxqror.data.sample.groups import Grouping
from jaxqror.data.sample.survey import Survey

_RESERVED = re.compile(r"sigma|gamma|lasso_rate|(delta|cutpoints?)\[\d+\]")


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """Data that has been checked and coded.

    Attributes
    ----------
    X, y, weights : ndarray
        The design matrix, of full column rank; codes 0 to J - 1; and frequencies, or survey weights with a
        mean of 1. One row a row used.
    W, scale_columns, scale_formula
        The scale equation's matrix, centred at its weighted mean; the names of its columns; and its terms as
        text. Without a scale equation W has no columns, and with arrays there is no text.
    columns, outcome, levels
        The names of X's columns, of the outcome, and of its categories from the lowest.
    formula, design
        The formula, if there was one, and what turns new data into rows of X and W.
    frame : DataFrame
        Both equations' raw variables in the rows used, with the data's index.
    rows, n_input, dropped
        The positions of the rows used, the number given, and the number missing in each column.
    cluster, cluster_name
        Each row's cluster as a code, and its name; or None.
    survey, grouping
        Any survey design, and any groups of a random intercept.
    measurement, brackets
        A continuous outcome's values and limits, in which case `y` says if a row is censored; or the known
        boundaries between the levels.
    variable_labels : dict
        The question behind the outcome and each variable, where the data had one.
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
    W: np.ndarray
    scale_columns: tuple[str, ...]
    scale_formula: str | None
    variable_labels: dict[str, str]
    survey: Survey | None = None
    grouping: Grouping | None = None
    measurement: Measurement | None = None
    brackets: tuple[float, ...] | None = None

    @property
    def bounds(self) -> Bounds:
        return self.measurement.bounds if self.measurement else Bounds()

    def bounds_of(self, new: object, count: int) -> Bounds:
        return self.measurement.bounds_of(new, count) if self.measurement else Bounds()

    @property
    def clustered_by(self) -> str | None:
        """The name of the units that the jackknife takes to be independent, if they are not the rows."""
        return self.cluster_name or (self.grouping.name if self.grouping else None)

    def __repr__(self) -> str:
        return f"<Prepared: {self.outcome!r}, {len(self.levels)} levels, X of shape {self.X.shape}>"


def parameter_names(
    names: Sequence[str], scale_columns: Sequence[str] = (), group: str | None = None
) -> tuple[str, ...]:
    """The columns' names, changed only where one would be taken for another parameter's."""
    unique: dict[str, None] = {}
    for name in names:
        while (
            name in unique or name in (*scale_columns, group and f"sd({group})") or _RESERVED.fullmatch(name)
        ):
            name = f"beta[{name}]"
        unique[name] = None
    return tuple(unique)
