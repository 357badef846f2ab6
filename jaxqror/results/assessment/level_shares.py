"""The observed and the fitted shares of the answers, within each level of a variable."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxqror.data.columns.values import shown
from jaxqror.options.results import USUAL_QUANTILES

_MOST_BINS = 5  # of a number
_NOISE = 2.0  # a gap of fewer standard errors is not counted


def merged(sizes: np.ndarray, most: int) -> np.ndarray:
    """Each value's bin, when neighbouring values are merged into at most `most` bins of similar weight."""
    if len(sizes) <= most:
        return np.arange(len(sizes))
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    return np.unique((most * middles).astype(int), return_inverse=True)[1]


def levels_of(column: pd.Series, weights: np.ndarray, is_factor: bool) -> np.ndarray:
    """Each row's level: a factor's own, or a number's value, or its bin among some of about equal weight."""
    codes = pd.factorize(column, sort=True)[0]
    return codes if is_factor else merged(np.bincount(codes, weights), _MOST_BINS)[codes]


class LevelShares(NamedTuple):
    names: list[str]  # such as "is 1" or "is from 18 to 30"
    sizes: Float[np.ndarray, " levels"]
    observed: Float[np.ndarray, "levels answers"]
    fitted: Float[np.ndarray, "levels answers"]
    errors: Float[np.ndarray, "levels answers"]  # of their difference, if the parameters were known

    @property
    def _z(self) -> np.ndarray:
        return np.abs(self.observed - self.fitted) / self.errors

    @property
    def p_value(self) -> float:
        """Of the cell that departs most, with Bonferroni's correction. It errs on the large side."""
        return min(1.0, self.errors.size * math.erfc(self._z.max() / math.sqrt(2)))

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


def of_rows(
    column: pd.Series,
    levels: Int[np.ndarray, " n"],
    y: Int[np.ndarray, " n"],
    chance: Float[np.ndarray, "n answers"],
    weights: Float[np.ndarray, " n"],
    units: Int[np.ndarray, " n"] | None,
) -> LevelShares:
    """`units` gives each row's cluster. With None, the rows are independent and the weights are counts."""

    def totals(values: np.ndarray, codes: np.ndarray = levels) -> np.ndarray:
        return np.column_stack([np.bincount(codes, each) for each in values.T])

    weight = weights[:, None]
    sizes = np.bincount(levels, weights)
    residuals = (np.eye(chance.shape[1])[y] - chance) * weight
    binomial = chance * (1 - chance) * weight
    if units is None:
        variance = totals(binomial)
        scatter = totals(residuals**2 / weight)
    else:
        pairs, pair_of_row = np.unique(units * len(sizes) + levels, return_inverse=True)
        variance = totals(binomial * weight)
        scatter = totals(totals(residuals, pair_of_row) ** 2, pairs % len(sizes))
    # The residuals' own scatter allows for clusters, and for one answer where almost none was expected.
    errors = np.sqrt(np.maximum(variance, scatter) + 1e-12) / sizes[:, None]
    fitted = totals(chance * weight) / sizes[:, None]
    observed = fitted + totals(residuals) / sizes[:, None]
    names = [_name(values) for _, values in column.groupby(levels)]
    return LevelShares(names, sizes, observed, fitted, errors)


def _name(values: pd.Series) -> str:
    if values.nunique() == 1:
        return f"is {_short(values.iloc[0])}"
    return f"is from {_short(values.min())} to {_short(values.max())}"


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else shown(value)
