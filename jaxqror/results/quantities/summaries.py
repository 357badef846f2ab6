"""What a table shows of a quantity's draws: the usual intervals, a ratio's, or the draws themselves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxqror.errors import warn
from jaxqror.results.compute.intervals import Draws, Intervals
from jaxqror.results.compute.intervals import table as interval_table


def is_design_based(intervals: Intervals) -> bool:
    """Whether they are t intervals from a standard error, and not quantiles of the draws."""
    return "se" in intervals.columns


def wants_draws(draws: object) -> bool:
    """Whether the option `draws` asks for the draws themselves."""
    return draws is True or draws is np.True_


def thinning(draws: int | None) -> int | None:
    """How many draws the option `draws` asks to use. None is all."""
    return None if isinstance(draws, bool | np.bool_) else draws


class EveryDraw(Intervals):
    """A column for each draw, in place of a summary. A survey's further rows for its PSUs are left out."""

    def __init__(self, count: int) -> None:
        self.columns: tuple[Any, ...] = tuple(range(count))

    def of(self, draws: Draws, are_shares: bool = False) -> np.ndarray:
        return draws[: len(self.columns)].T


class _OnLogScale(Intervals):
    """For a positive quantity: t intervals that are formed for its log, and so stay positive."""

    def __init__(self, intervals: Intervals) -> None:
        self._intervals = intervals
        self.columns = intervals.columns

    def of(self, draws: Draws, are_shares: bool = False) -> np.ndarray:
        ends = np.exp(self._intervals.ends(np.log(draws)))
        return np.column_stack([self._intervals.of(draws)[:, :-2], *ends])


def for_ratios(intervals: Intervals) -> Intervals:
    return _OnLogScale(intervals) if is_design_based(intervals) else intervals


def chosen(intervals: Intervals, draws: object, count: int) -> Intervals:
    """The intervals, or all `count` draws if the option `draws` asks for them."""
    if not wants_draws(draws):
        return intervals
    if is_design_based(intervals):
        warn(
            "The spread of these draws is not design-based or cluster-robust, so intervals made from them "
            "ignore how the rows were sampled. Leave out draws=True for robust errors and intervals."
        )
    return EveryDraw(count)


def table(
    found: Mapping[tuple, Draws],
    outputs: Sequence[object],
    names: Sequence[str],
    intervals: Intervals,
    are_shares: bool = False,
) -> pd.DataFrame:
    """As `intervals.table`, with a name for columns that are draws."""
    frame = interval_table(found, outputs, names, intervals, are_shares)
    if isinstance(intervals, EveryDraw):
        frame.columns = pd.RangeIndex(len(intervals.columns), name="draw")
    return frame
