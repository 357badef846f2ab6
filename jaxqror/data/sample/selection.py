"""Which rows are used, with their weights and clusters, and why the others are not."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.checks import real
from jaxqror.data.columns.table import Table, coded
from jaxqror.data.columns.values import key, listing, rows_text
from jaxqror.data.columns.variables import Variable, declare
from jaxqror.data.sample import survey as surveys
from jaxqror.data.sample import weights as weighting
from jaxqror.data.sample.survey import Survey
from jaxqror.errors import InputError
from jaxqror.spelling import option

ZERO_WEIGHT = "zero weight"
OUTSIDE = "outside the subset"


@dataclass(frozen=True)
class Sampling:
    """The user's options that say which rows count, for how much, and with which others. Not yet checked."""

    weights: object = None
    cluster: object = None
    survey_weights: object = None
    strata: object = None
    subset: object = None

    @property
    def is_survey(self) -> bool:
        return self.survey_weights is not None or self.strata is not None


@dataclass
class Selection:
    """The complete rows of the variables that a model uses."""

    variables: dict[str, Variable]
    columns: dict[str, pd.Series]
    rows: np.ndarray
    index: pd.Index
    weights: np.ndarray
    cluster: np.ndarray | None
    cluster_name: str | None
    dropped: dict[str, int]
    notes: list[str]
    survey: Survey | None = None


def select(
    table: Table, raw: Mapping[str, pd.Series], missing: Mapping[str, list[object]], asked: Sampling
) -> Selection:
    """Drop the rows outside the subset, or with a missing value or no weight, and count them by column."""
    if asked.is_survey and asked.weights is not None:
        raise InputError(
            f"{option('weights')} counts identical rows, and cannot go with a survey design. Give a row for "
            f"each respondent, and their sampling weights as {option('survey_weights')}."
        )
    if len(table) == 0:
        raise InputError("The data has no rows.")
    variables = {}
    columns = {}
    notes = []
    for name, column in raw.items():
        variables[name] = declare(name, column, missing.get(name, ()), table.labels.get(name, {}))
        columns[name] = variables[name].blank(column)
        if missing.get(name) and columns[name].count() == column.count():
            notes.append(
                f"No row of {name!r} has {listing(missing[name])}, which {option('missing')} lists. Check it."
            )
    absent = {name: pd.isna(column.array) for name, column in columns.items()}
    counts = np.ones(len(table))
    weights_name = None
    # A survey of equal weights may give a single number.
    role = "weights" if asked.weights is not None else "survey_weights"
    if (given := getattr(asked, role)) is not None and not (asked.is_survey and 0 < real(given) < np.inf):
        weights_name, column = _option(table, given, role, missing)
        counts = weighting.checked(column, weights_name, are_counts=role == "weights")
        absent[weights_name] = absent.get(weights_name, False) | np.isnan(counts)
        absent[ZERO_WEIGHT] = counts == 0
    if asked.subset is not None:
        name, column = _option(table, asked.subset, "subset", missing)
        inside, unknown = _mask(column, name)
        absent = {OUTSIDE: ~inside & ~unknown, **{cause: mask & inside for cause, mask in absent.items()}}
        absent[name] = absent.get(name, False) | unknown
    dropped = {name: int(mask.sum()) for name, mask in absent.items() if mask.any()}
    keep = np.ones(len(table), dtype=bool)
    for name in dropped:
        keep &= ~absent[name]
    rows = np.flatnonzero(keep)
    causes = ", ".join(f"{name!r} {count:,}" for name, count in sorted(dropped.items(), key=lambda d: -d[1]))
    if len(rows) == 0:
        raise InputError(
            f"No row is complete. Rows lost, by column: {causes}. Leave out the emptiest column."
        )
    if len(rows) < (len(table) - dropped.get(ZERO_WEIGHT, 0) - dropped.get(OUTSIDE, 0)) / 2:
        notes.append(f"Only {len(rows):,} of {rows_text(len(table))} are complete. Rows lost: {causes}.")
    index = table.index
    if dropped:
        index = index[rows]
        columns = {name: pd.Series(column.array[rows], copy=False) for name, column in columns.items()}
    for name, column in columns.items():
        if column.dtype == "boolean":
            columns[name] = column.astype(bool)
    cluster_name = None
    clusters = None
    groups = None
    if asked.cluster is not None:
        cluster_name, clusters = _option(table, asked.cluster, "cluster", missing)
        groups = _clusters(clusters.iloc[rows], cluster_name, asked.strata is None)
    kept = Selection(variables, columns, rows, index, counts[rows], groups, cluster_name, dropped, notes)
    if asked.is_survey:
        strata_name = None
        strata = pd.Series(np.zeros(len(table), int))
        if asked.strata is not None:
            strata_name, strata = _option(table, asked.strata, "strata", missing)
        kept.survey, found = surveys.build(rows, strata, clusters, (weights_name, strata_name))
        kept.weights = surveys.scaled(kept.weights)
        kept.cluster = None if groups is None else kept.survey.psu
        notes += [*found, *surveys.weight_notes(kept.weights, dropped.get(ZERO_WEIGHT, 0), str(weights_name))]
    return kept


def _mask(column: pd.Series, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows inside the subset, and those of which that is not known."""
    codes, found = coded(column)
    meanings = [{"true": 1, "1": 1, "false": 0, "0": 0}.get(key(value)) for value in found]
    if None in meanings:
        raise InputError(
            f"The subset {name!r} has the values {listing(found, 5)}. It must be true or false, or 1 or 0, "
            "in each row: make such a column from your condition."
        )
    if 1 not in meanings:
        raise InputError(f"The subset {name!r} is true in no row. Check its condition.")
    return np.array([*meanings, 0], bool)[codes], codes < 0


def _option(
    table: Table, value: object, role: str, missing: Mapping[str, list[object]]
) -> tuple[str, pd.Series]:
    _check_one_column(table, value, role)
    if not isinstance(value, str):
        name = getattr(value, "name", None) if role != "weights" else None
        return name if isinstance(name, str) and name else role, table.beside(value, role)
    hint = ". It takes a column, not a condition" * (role == "subset" and bool(re.search("[<>=]", value)))
    name = table.require(value, f", which {option(role)} names{hint}")
    column = table.column(name)
    return name, declare(name, column, missing.get(name, ()), table.labels.get(name, {})).blank(column)


def _check_one_column(table: Table, value: object, role: str) -> None:
    """Refuse a list of names, a sum of them, or a frame of several columns."""
    names: list[object] = []
    if isinstance(value, str) and table.find(value) is None:
        names = [part.strip() for part in re.split("[~+,:*]", value) if part.strip()]
    elif isinstance(value, list | tuple | set) and len(value) != len(table):
        names = list(value)
    if not all(isinstance(name, str) and table.find(name) for name in names):
        names = []
    if len(names) == 1:
        raise InputError(f"Give the column's name alone: {option(role, names[0])}.")
    if names := names or (
        list(value.columns) if isinstance(value, pd.DataFrame) and value.shape[1] > 1 else []
    ):
        mend = {
            "cluster": "Clustering in several ways at once is not supported. If one lies within the other, "
            "give the larger units; if it is their combination that is meant, make that a column.",
            "weights": "Make one column that holds the count of each row.",
        }.get(role, "Combine them into one.")
        raise InputError(f"{option(role)} takes one column, not {listing(names)}. {mend}")


def _clusters(column: pd.Series, name: str, must_differ: bool) -> np.ndarray:
    codes, distinct = pd.factorize(column, sort=True)
    if count := int((codes < 0).sum()):
        raise InputError(
            f"The cluster {name!r} is missing in {rows_text(count)} that the model uses. Fill it in, or "
            "leave those rows out."
        )
    if len(distinct) < 2 and must_differ:
        raise InputError(f"The cluster {name!r} has one value. Clustered errors need several clusters.")
    return codes.astype(np.int32)
