"""How a survey's rows were sampled: their weights, strata and primary sampling units (PSUs)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.data.columns.packing import Arrays, damaged, get, get_array, get_codes
from jaxqror.data.columns.values import listing, rows_text
from jaxqror.errors import InputError
from jaxqror.spelling import option

# The most that deleting one PSU is taken to remove, of the weight or of the information.
LARGEST_LEVERAGE = 0.7
_FEW_DEGREES = 8
_EXTREME_WEIGHT = 30
_EXTREME_LOSS = 4


@dataclass(frozen=True, eq=False)
class Survey:
    """Only PSUs and strata with a row in the fit are numbered. `sizes` counts the other PSUs too."""

    psu: np.ndarray  # of each row used, from 0
    stratum: np.ndarray  # of each PSU, from 0
    sizes: np.ndarray  # the PSUs sampled in each stratum
    weights_name: str | None
    strata_name: str | None

    @property
    def degrees(self) -> int:
        return int(self.sizes.sum() - len(self.sizes))

    def deviations(self, totals: np.ndarray) -> np.ndarray:
        """From each PSU's totals, rows whose sum of squares is the variance of their sum.

        The last rows stand for each stratum's PSUs that are not in the fit. The only PSU of a stratum is
        measured from the mean of all PSUs.
        """
        sums = np.zeros((len(self.sizes), totals.shape[1]))
        np.add.at(sums, self.stratum, totals)
        means = self.centres(sums)
        gain = self.gains()
        absent = self.sizes - np.bincount(self.stratum)
        own = (totals - means[self.stratum]) * np.sqrt(gain)[self.stratum, None]
        return np.vstack([own, -means * np.sqrt(gain * absent)[:, None]])

    def centres(self, sums: np.ndarray) -> np.ndarray:
        """What each stratum's PSUs are measured from, given the sums of their totals."""
        sizes = self.sizes[:, None]
        return np.where(sizes > 1, sums / sizes, sums.sum(axis=0) / sizes.sum())

    def refuse_other_clusters(self, cluster: object) -> None:
        if cluster is not None:
            raise InputError("A survey's errors follow from its design. To change the PSUs, fit it again.")

    def gains(self) -> np.ndarray:
        """The factor on the other PSUs' weights when one of the stratum is deleted."""
        return self.sizes / np.maximum(self.sizes - 1, 1)

    def error_of_total(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of each column's weighted sum over the rows used, with the weights' own sum held fixed."""
        residuals = (values - weights @ values / weights.sum()) * weights[:, None]
        return np.linalg.norm(self.deviations(self.totals(residuals)), axis=0)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sums of each column over each PSU's rows."""
        return np.column_stack([np.bincount(self.psu, column, len(self.stratum)) for column in values.T])

    def shifts_of_mean(self, totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Like `deviations`, for a weighted mean as each PSU is deleted. `totals` are weighted."""
        shares = self.totals(weights[:, None]) / weights.sum()
        shifts = self.deviations(totals - shares * totals.sum(axis=0)) / weights.sum()
        own = slice(len(shares))
        lost = self.deviations(shares)[own] * np.sqrt(self.gains())[self.stratum, None]
        shifts[own] /= 1 - np.minimum(lost, LARGEST_LEVERAGE)
        return shifts


def are_alike(one: Survey | None, other: Survey | None) -> bool:
    if one is None or other is None:
        return one is other
    return all(np.array_equal(getattr(one, at), getattr(other, at)) for at in ("psu", "stratum", "sizes"))


def scaled(weights: np.ndarray) -> np.ndarray:
    """To a mean of 1."""
    weights = weights / weights.max()
    return weights / weights.mean()


def build(
    rows: np.ndarray, strata: pd.Series, cluster: pd.Series | None, names: tuple[str | None, str | None]
) -> tuple[Survey, list[str]]:
    """From columns over all the rows given, and the positions of those used. Also what to warn of."""
    in_stratum, labels = pd.factorize(strata, sort=True)
    if count := int(np.sum(in_stratum[rows] < 0)):
        raise InputError(
            f"The stratum {names[1]!r} is missing in {rows_text(count)} that the model uses. Fill it in, or "
            f"leave those rows out with {option('subset')}."
        )
    within = np.arange(len(strata)) if cluster is None else pd.factorize(cluster, sort=True)[0]
    width = within.max() + 1
    cells = in_stratum * width + within
    sampled = np.unique(cells[(in_stratum >= 0) & (within >= 0)])
    used, psu = np.unique(cells[rows], return_inverse=True)
    present, stratum = np.unique(used // width, return_inverse=True)
    sizes = np.bincount(sampled // width)[present]
    survey = Survey(psu.astype(np.int32), stratum.astype(np.int32), sizes, *names)
    notes = []
    if survey.degrees < 1 or len(used) < 2:
        raise InputError(
            "No stratum has two PSUs, so the design says nothing of the sampling error. Check that "
            f"{option('strata')} and {option('cluster')} are not swapped, or merge similar strata."
        )
    if len(lonely := labels[present[sizes == 1]]):
        notes.append(
            f"Stratum {listing(lonely, 6)} of {names[1]!r} has one PSU only. It is measured from the mean of "
            "all PSUs, which tends to widen the intervals. To avoid that, merge it with a similar stratum."
        )
    if (degrees := min(survey.degrees, len(used) - 1)) < _FEW_DEGREES:
        notes.append(
            f"The rows used leave the design only {degrees} degree{'s' * (degrees > 1)} of freedom, so its "
            "standard errors are themselves very uncertain. Treat the intervals as rough."
        )
    return survey, notes


def weight_notes(weights: np.ndarray, zeros: int, name: str) -> list[str]:
    """`weights` have a mean of 1."""
    notes = []
    if zeros:
        notes.append(
            f"The survey weight {name!r} is zero in {rows_text(zeros)}. Those are left out of the fit, and "
            "their PSUs still count in the design."
        )
    if weights.max() > _EXTREME_WEIGHT or np.mean(weights**2) > _EXTREME_LOSS:
        notes.append(
            f"The survey weights {name!r} are extreme: the largest is {weights.max():,.0f} times the mean, "
            f"and the {len(weights):,} rows are worth about {len(weights) / np.mean(weights**2):,.0f} of "
            "equal weight. They are used as they are, so a few rows can decide the fit. Check them, and "
            "compare a fit with the largest ones trimmed."
        )
    return notes


def to_stored(survey: Survey, arrays: dict[str, np.ndarray]) -> dict[str, object]:
    arrays |= {"psu": survey.psu, "stratum": survey.stratum, "stratum_sizes": survey.sizes.astype(np.int64)}
    return {"weights_name": survey.weights_name, "strata_name": survey.strata_name}


def from_stored(entry: object, arrays: Arrays, rows: int) -> Survey:
    sizes = get_array(arrays, "stratum_sizes", "i", None)
    count = len(get_array(arrays, "stratum", "i", None))
    if not (count and len(sizes)):
        raise damaged("its survey design has no PSU")
    psu = get_codes(arrays, "psu", rows, 0, count)
    stratum = get_codes(arrays, "stratum", count, 0, len(sizes))
    present = np.bincount(stratum, minlength=len(sizes))
    if not (np.bincount(psu, minlength=count).all() and present.all() and np.all(present <= sizes)):
        raise damaged("its PSUs do not match its strata")
    names = (get(entry, name, (str, type(None))) for name in ("weights_name", "strata_name"))
    return Survey(psu, stratum, sizes, *names)
