"""The observed and the fitted shares of the answers, within each level of a variable."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxqror.data.columns.values import shown
from jaxqror.model.rows import Rows
from jaxqror.options.results import USUAL_QUANTILES
from jaxqror.results.assessment.score_tests import chi_square_tail

_MOST_BINS = 5  # of a number
_MOST_LEVELS = 12  # of a factor, in the score test of all the shares at once
_MOST_ANSWERS = 10  # of the outcome, in that test
_NOISE = 2.0  # a gap of fewer standard errors is not counted


def _merged(sizes: np.ndarray, most: int) -> np.ndarray:
    """Each value's bin, when neighbouring values are merged into at most `most` bins of similar weight."""
    if len(sizes) <= most:
        return np.arange(len(sizes))
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    return np.unique((most * middles).astype(int), return_inverse=True)[1]


def levels_of(column: pd.Series, weights: np.ndarray, is_factor: bool) -> np.ndarray:
    """Each row's level: a factor's own, or a number's value, or its bin among some of about equal weight."""
    codes = pd.factorize(column, sort=True)[0]
    return codes if is_factor else _merged(np.bincount(codes, weights), _MOST_BINS)[codes]


class CrossTab:
    """A variable's levels by the answers, for a score test of all the cells. The rarest levels are merged."""

    def __init__(self, levels: np.ndarray, rows: Rows, chance: Float[np.ndarray, "n answers"]) -> None:
        rank = np.argsort(np.argsort(-np.bincount(levels, rows.weights), kind="stable"))
        bins = np.minimum(rank, _MOST_LEVELS - 1)[levels]
        answer = _merged(np.bincount(rows.y, rows.weights, chance.shape[1]) + 0.5, _MOST_ANSWERS)
        self._rows = rows
        self._in_bin = np.eye(bins.max() + 1)[bins]
        self._is_answer = np.eye(answer.max() + 1)[answer]
        self._expected = chance @ self._is_answer

    def scores(self, part: slice) -> Float[np.ndarray, "cells answers rows"]:
        """Of a parameter for each cell, for each answer that these rows could give."""
        surprises = np.subtract(self._is_answer.T[..., None], self._expected[part].T[:, None], order="C")
        cells = np.multiply(self._in_bin[part].T.copy()[:, None, None], surprises)
        return cells.reshape(-1, *surprises.shape[1:])

    def gap(self) -> float:
        """The share of the answers that would have to move for the levels to match the model."""
        weights = self._rows.weights
        excess = (self._in_bin.T * weights) @ (self._is_answer[self._rows.y] - self._expected)
        return float(np.abs(excess).sum() / 2 / weights.sum())


class LevelShares(NamedTuple):
    values: pd.DataFrame  # each level's "min" and "max"
    sizes: Float[np.ndarray, " levels"]
    observed: Float[np.ndarray, "levels answers"]
    fitted: Float[np.ndarray, "levels answers"]
    errors: Float[np.ndarray, "levels answers"]  # of their difference, if the parameters were known
    parameters: int  # how many the model spends on this variable alone

    def name(self, level: int) -> str:
        """Such as "is 1" or "is from 18 to 30"."""
        low, high = (self.values[end].iloc[level] for end in ("min", "max"))
        return f"is {_short(low)}" if low == high else f"is from {_short(low)} to {_short(high)}"

    @property
    def p_value(self) -> float:
        """Of two tests, with Bonferroni's correction. It errs on the large side.

        One is of the cell that departs most. The other is Pearson's, that all the levels depart alike.
        """
        gaps = self.observed - self.fitted
        of_cell = gaps.size * math.erfc(np.max(np.abs(gaps) / self.errors) / math.sqrt(2))
        precisions = self.errors**-2
        common = np.average(gaps, axis=0, weights=precisions)
        statistic = np.sum((gaps - common) ** 2 * precisions * (1 - self.fitted))
        levels, answers = gaps.shape
        df = (levels - 1) * (answers - 1)
        # A number's terms do not fit its bins exactly, so they never use up all the degrees of freedom.
        of_table = chi_square_tail(statistic, max(df - self.parameters, df // 2, 1))
        return min(1.0, 2 * of_cell, 2 * of_table)

    @property
    def worst(self) -> tuple[int, int]:
        """The level and the answer whose gap is largest, once what noise could explain is taken off."""
        beyond_noise = np.abs(self.observed - self.fitted) - _NOISE * self.errors
        level, answer = np.unravel_index(np.argmax(beyond_noise), beyond_noise.shape)
        return int(level), int(answer)

    @property
    def gap(self) -> float:
        return float(abs(self.observed[self.worst] - self.fitted[self.worst]))

    def errors_of_effects(self) -> tuple[float, float]:
        """How far the fit is from the counts, in the effect of going from the other levels to the worst one.

        These are the largest errors in a probability, and in a quantile that is measured in answers.
        """
        is_worst = np.arange(len(self.sizes)) == self.worst[0]
        pooled = np.array([self.sizes * ~is_worst, self.sizes * is_worst])
        pooled /= pooled.sum(axis=1, keepdims=True)
        observed = pooled @ self.observed
        fitted = pooled @ self.fitted
        in_probability = np.diff(observed - fitted, axis=0)
        in_quantile = np.diff(_quantiles(observed) - _quantiles(fitted), axis=0)
        return float(np.abs(in_probability).max()), float(np.abs(in_quantile).max())


def _quantiles(shares: Float[np.ndarray, "rows answers"]) -> Float[np.ndarray, "rows quantiles"]:
    steps = np.arange(shares.shape[1] + 1)
    return np.array([np.interp(USUAL_QUANTILES, np.r_[0, np.cumsum(row)], steps) for row in shares])


class Residuals:
    """Each row's answer against its probabilities.

    `units` gives each row's cluster. With None, the rows are independent and the weights are counts.
    """

    def __init__(
        self,
        y: Int[np.ndarray, " n"],
        chance: Float[np.ndarray, "n answers"],
        weights: Float[np.ndarray, " n"],
        units: Int[np.ndarray, " n"] | None,
    ) -> None:
        self._y = y
        self._chance = np.ascontiguousarray(chance.T)
        self._weights = weights
        self._units = units

    def by(self, column: pd.Series, is_factor: bool, parameters: int = 0) -> LevelShares:
        weights = self._weights
        levels = levels_of(column, weights, is_factor)
        sizes = np.bincount(levels, weights)
        if self._units is not None:
            pairs, pair_of_row = np.unique(self._units * len(sizes) + levels, return_inverse=True)

        def of_answer(answer: int, chance: np.ndarray) -> list[np.ndarray]:
            """For each level: the fitted count, the observed one's excess, and its variance."""
            residuals = (self._y == answer) - chance
            binomial = chance * (1 - chance) * weights
            if self._units is None:
                scatter = np.bincount(levels, residuals**2 * weights)
            else:
                binomial *= weights
                scatter = np.bincount(pairs % len(sizes), np.bincount(pair_of_row, residuals * weights) ** 2)
            # The residuals' own scatter allows for clusters, and for an answer where none was expected.
            variance = np.maximum(np.bincount(levels, binomial), scatter)
            return [np.bincount(levels, chance * weights), np.bincount(levels, residuals * weights), variance]

        fitted, excess, variance = np.stack([of_answer(*each) for each in enumerate(self._chance)], axis=-1)
        values = column.groupby(levels).agg(["first", "first"] if is_factor else ["min", "max"])
        size = sizes[:, None]
        return LevelShares(
            values.set_axis(["min", "max"], axis=1),
            sizes,
            (fitted + excess) / size,
            fitted / size,
            np.sqrt(variance + 1e-12) / size,
            parameters,
        )


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else shown(value)
