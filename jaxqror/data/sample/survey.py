"""A survey design: the rows' strata and primary sampling units (PSUs), and the errors that follow."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from jaxqror.data.columns.packing import TEXT_OR_NONE, Arrays, damaged, get, get_array, get_codes
from jaxqror.data.columns.values import listing, rows_text
from jaxqror.data.sample.psus import FEW_DEGREES, PsuSampling
from jaxqror.data.sample.sampling import INDEPENDENT, Sampling
from jaxqror.errors import InputError
from jaxqror.options.declaration import Placeholder
from jaxqror.spelling import option

# Weights are extreme if one is so many times the mean, or if they cut the effective sample by this factor.
_EXTREME_WEIGHT = 30
_EXTREME_LOSS = 4


@dataclass(frozen=True, eq=False)
class Survey(PsuSampling):
    """Its weights are sampling weights, so its criteria follow the design too."""

    weights_name: str | None
    strata_name: str | None

    format: ClassVar[int] = 2
    has_likelihood: ClassVar[bool] = False
    unit_name: ClassVar[str] = "PSU"
    source_name: ClassVar[str] = "the design"

    def frequencies(self, weights: np.ndarray) -> np.ndarray:
        return (weights > 0).astype(float)

    def is_like(self, other: Sampling) -> bool:
        return self.has_same_errors(other)

    def check_groups(self) -> None:
        raise InputError(
            "A survey design cannot be combined with a random intercept. Leave the groups out: the "
            f"design's intervals allow for rows that are alike within {option('cluster')}."
        )

    def check_other_clusters(self, cluster: object) -> None:
        if cluster is not None:
            raise InputError("A survey's errors follow from its design. To change the PSUs, fit it again.")

    def error_of_sum(self, values: np.ndarray, weights: np.ndarray) -> float:
        return float(self.errors_of_totals(values[:, None], weights)[0])

    def facts(self) -> list[tuple[str, str]]:
        weights = f"weights {self.weights_name}" if self.weights_name else "equal weights"
        strata = _counted(len(self.sizes), "stratum", "strata")
        if self.strata_name:
            strata += f" ({self.strata_name})"
        psus = f"{self.sizes.sum():,} PSUs ({self.cluster_name or 'the rows'})"
        degrees = _counted(self.degrees, "degree", "degrees")
        text = f"{weights}; {strata}, {psus}, {degrees} of freedom. se and all intervals are design-based"
        return [("Design", text)]

    def options(self, has_weights: bool) -> dict[str, object]:
        options: dict[str, object] = {
            "survey_weights": Placeholder("survey_weights") if self.weights_name else 1
        }
        if self.strata_name:
            options["strata"] = Placeholder("strata")
        return options

    def as_json(self) -> dict[str, object]:
        return {"strata": len(self.sizes), "psus": self.sizes.sum(), "degrees_of_freedom": self.degrees}

    def to_stored(self, arrays: dict[str, np.ndarray]) -> dict[str, object]:
        arrays |= {"psu": self.psu, "stratum": self.stratum, "stratum_sizes": self.sizes.astype(np.int64)}
        names = {"weights_name": self.weights_name, "strata_name": self.strata_name}
        return super().to_stored(arrays) | {"survey": names}

    def are_valid(self, weights: np.ndarray) -> bool:
        return bool(np.all((weights >= 0) & (weights <= len(weights))))


def _counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def scaled(weights: np.ndarray) -> np.ndarray:
    """The weights with a mean of 1. Dividing by the largest first keeps their sum from overflowing."""
    weights = weights / weights.max()
    return weights / weights.mean()


def build(
    rows: np.ndarray, strata: pd.Series, clusters: pd.Series | None, weights_name: str | None
) -> tuple[Survey, list[str]]:
    """The design and its warnings. The columns are named, and cover all rows; `rows` picks those used."""
    strata_name = None if strata.name is None else str(strata.name)
    in_stratum, labels = pd.factorize(strata, sort=True)
    if count := int(np.sum(in_stratum[rows] < 0)):
        raise InputError(
            f"The stratum {strata_name!r} is missing in {rows_text(count)} that the model uses. Fill it in, "
            f"or leave those rows out with {option('subset')}."
        )
    within = np.arange(len(strata)) if clusters is None else pd.factorize(clusters, sort=True)[0]
    # PSUs may be numbered within their strata, so a PSU is a pair of a stratum and a number.
    width = within.max() + 1
    pairs = in_stratum * width + within
    sampled = np.unique(pairs[(in_stratum >= 0) & (within >= 0)])
    used, psu = np.unique(pairs[rows], return_inverse=True)
    present, stratum = np.unique(used // width, return_inverse=True)
    sizes = np.bincount(sampled // width)[present]
    psu = psu.astype(np.int32)
    clustered = INDEPENDENT if clusters is None else Sampling(psu, str(clusters.name))
    survey = Survey(
        clustered.clusters,
        clustered.cluster_name,
        psu,
        stratum.astype(np.int32),
        sizes,
        weights_name,
        strata_name,
    )
    notes = []
    if survey.degrees < 1:
        raise InputError(
            "No stratum has two PSUs, so the design says nothing of the sampling error. Check that "
            f"{option('strata')} and {option('cluster')} are not swapped, or merge similar strata."
        )
    if len(lonely := labels[present[sizes == 1]]):
        notes.append(
            f"Stratum {listing(lonely, 6)} of {strata_name!r} has one PSU only. It is measured from the "
            "mean of all PSUs, which tends to widen the intervals. To avoid that, merge it with a similar "
            "stratum."
        )
    if (degrees := survey.degrees) < FEW_DEGREES:
        noun = "degrees" if degrees > 1 else "degree"
        notes.append(
            f"The rows used leave the design only {degrees} {noun} of freedom, so its "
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


def from_stored(entry: object, arrays: Arrays, rows: int, clustered: Sampling) -> Survey:
    sizes = get_array(arrays, "stratum_sizes", "i", None)
    count = len(get_array(arrays, "stratum", "i", None))
    if not (count and len(sizes)):
        raise damaged("its survey design has no PSU")
    psu = get_codes(arrays, "psu", rows, 0, count)
    stratum = get_codes(arrays, "stratum", count, 0, len(sizes))
    present = np.bincount(stratum, minlength=len(sizes))
    if not (np.bincount(psu, minlength=count).all() and present.all() and np.all(present <= sizes)):
        raise damaged("its PSUs do not match its strata")
    names = (get(entry, name, TEXT_OR_NONE) for name in ("weights_name", "strata_name"))
    return Survey(clustered.clusters, clustered.cluster_name, psu, stratum, sizes, *names)
