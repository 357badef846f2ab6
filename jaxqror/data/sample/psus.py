"""Rows that were drawn in primary sampling units (PSUs), and the arithmetic of errors that allow for that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from jaxqror.data.columns.values import listing
from jaxqror.data.design.predictors import Predictor
from jaxqror.data.sample import effective_clusters
from jaxqror.data.sample.sampling import Sampling, in_one_cluster

# The most that deleting one PSU is taken to remove, of the weight or of the information.
LARGEST_LEVERAGE = 0.7
FEW_DEGREES = 8  # fewer degrees of freedom get a warning


@dataclass(frozen=True, eq=False)
class PsuSampling(Sampling):
    """What a survey and plain clusters share.

    Only PSUs and strata with a row in the fit are numbered. `sizes` counts the other PSUs too.
    """

    psu: np.ndarray  # of each row used, from 0
    stratum: np.ndarray  # of each PSU, from 0
    sizes: np.ndarray  # the PSUs sampled in each stratum

    merges_rows: ClassVar[bool] = False
    unit_name: ClassVar[str]  # what a message calls a PSU
    source_name: ClassVar[str]  # and what it says measures the errors

    @property
    def degrees(self) -> int:
        """The degrees of freedom. A PSU with no row in the fit shows no spread, and so cannot add one."""
        return min(int(self.sizes.sum() - len(self.sizes)), len(self.stratum) - 1)

    @property
    def units(self) -> np.ndarray:
        return self.psu

    def has_same_errors(self, other: Sampling) -> bool:
        return other.has_likelihood == self.has_likelihood and all(
            np.array_equal(getattr(self, field), getattr(other, field, ()))
            for field in ("psu", "stratum", "sizes")
        )

    def error_notes(self, predictors: Mapping[str, Predictor], weights: np.ndarray) -> list[str]:
        notes = []
        alone = [
            name
            for predictor in predictors.values()
            for name, is_alone in zip(
                predictor.columns, in_one_cluster(predictor.matrix, self.psu), strict=True
            )
            if is_alone
        ]
        if alone:
            notes.append(
                f"{listing(alone, 4)} rests on one {self.unit_name}, so {self.source_name} cannot measure "
                "its error, and the interval shown is too narrow. Merge that level with another."
            )
        return notes + effective_clusters.notes(predictors, weights, self.psu, self.unit_name, alone)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sums of each column over each PSU's rows."""
        return np.column_stack([np.bincount(self.psu, column, len(self.stratum)) for column in values.T])

    def gains(self) -> np.ndarray:
        """For each stratum, the factor on the other PSUs' weights when one PSU is deleted."""
        return self.sizes / np.maximum(self.sizes - 1, 1)

    def deviations(self, totals: np.ndarray) -> np.ndarray:
        """From each PSU's totals, rows whose sum of squares is the variance of their sum.

        There is a row for each PSU, and then one for each stratum's PSUs that are not in the fit.
        """
        sums = np.zeros((len(self.sizes), totals.shape[1]))
        np.add.at(sums, self.stratum, totals)
        sizes = self.sizes[:, None]
        # The only PSU of a stratum is measured from the mean of all PSUs.
        means = np.where(sizes > 1, sums / sizes, sums.sum(axis=0) / sizes.sum())
        gain = self.gains()
        absent = self.sizes - np.bincount(self.stratum)
        own = (totals - means[self.stratum]) * np.sqrt(gain)[self.stratum, None]
        return np.vstack([own, -means * np.sqrt(gain * absent)[:, None]])

    def errors_of_totals(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The standard error of each column's weighted sum, with the weights' own sum held fixed."""
        residuals = (values - weights @ values / weights.sum()) * weights[:, None]
        return np.linalg.norm(self.deviations(self.totals(residuals)), axis=0)

    def error_of_share(self, is_counted: np.ndarray, weights: np.ndarray, expected: float) -> float:
        return float(self.errors_of_totals(is_counted[:, None], weights / weights.sum())[0])

    def take(self, rows: np.ndarray | slice) -> Self:
        return replace(self, psu=self.psu[rows])

    def with_unit_totals(self, totals: np.ndarray, by_row: Callable[[], np.ndarray]) -> np.ndarray:
        return np.vstack([totals, self.totals(by_row())])

    def mean(self, totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The average at each draw; then that at the posterior's centre; then that with each PSU deleted.

        The rows are a sample too, so their average has an error even if the parameters are known. Sums and
        differences of averages carry the further rows along, and `DesignIntervals` reads them.
        """
        at_draws, by_psu = np.split(totals, [len(totals) - len(self.stratum)])
        at_centre = by_psu.sum(axis=0) / weights.sum()
        deleted = at_centre + self._shifts_of_mean(by_psu, weights)
        return np.vstack([at_draws / weights.sum(), at_centre, deleted])

    def _shifts_of_mean(self, totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Like `deviations`, for a weighted mean as each PSU is deleted. `totals` are weighted."""
        shares = self.totals(weights[:, None]) / weights.sum()
        shifts = self.deviations(totals - shares * totals.sum(axis=0)) / weights.sum()
        own = slice(len(shares))
        lost = self.deviations(shares)[own] * np.sqrt(self.gains())[self.stratum, None]
        shifts[own] /= 1 - np.minimum(lost, LARGEST_LEVERAGE)
        return shifts
