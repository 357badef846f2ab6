"""What a table shows of a quantity's draws: the usual intervals, a ratio's, or the draws themselves."""

from typing import Any

import numpy as np
import pandas as pd

from jaxqror.errors import warn
from jaxqror.results.compute.intervals import Draws, Intervals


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

    def header(self) -> pd.Index:
        return pd.RangeIndex(len(self.columns), name="draw")


class _OnLogScale(Intervals):
    """For a positive quantity: t intervals that are formed for its log, and so stay positive."""

    def __init__(self, intervals: Intervals) -> None:
        self._intervals = intervals
        self.columns = intervals.columns

    def of(self, draws: Draws, are_shares: bool = False) -> np.ndarray:
        ends = np.exp(self._intervals.ends(np.log(draws)))
        return np.column_stack([self._intervals.of(draws)[:, :-2], *ends])


def for_ratios(intervals: Intervals) -> Intervals:
    return _OnLogScale(intervals) if intervals.is_robust else intervals


def chosen(intervals: Intervals, draws: object, count: int) -> Intervals:
    """The intervals, or all `count` draws if the option `draws` asks for them."""
    if not wants_draws(draws):
        return intervals
    if intervals.is_robust:
        warn(
            "The spread of these draws is not design-based or cluster-robust, so intervals made from them "
            "ignore how the rows were sampled. Leave out draws=True for robust errors and intervals."
        )
    return EveryDraw(count)
