"""Which rows are used, with their weights and clusters, and why the others are not."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.data.frames import Table, coded, is_categorical
from jaxqror.data.values import as_number, listing, rows_text
from jaxqror.data.variables import Variable, declare
from jaxqror.errors import InputError
from jaxqror.spelling import option

ZERO_WEIGHT = "zero weight"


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


def select(
    table: Table,
    raw: Mapping[str, pd.Series],
    missing: Mapping[str, list[object]],
    weights: object,
    cluster: object,
) -> Selection:
    """Drop the rows with a missing value or no weight, and count them by column."""
    if len(table) == 0:
        raise InputError("The data has no rows.")
    variables, columns, notes = {}, {}, []
    for name, column in raw.items():
        variables[name] = declare(name, column, missing.get(name, ()), table.labels.get(name, {}))
        columns[name] = variables[name].blank(column)
        if missing.get(name) and columns[name].count() == column.count():
            notes.append(
                f"No row of {name!r} has {listing(missing[name])}, which {option('missing')} lists. Check it."
            )
    absent = {name: pd.isna(column.array) for name, column in columns.items()}
    counts = np.ones(len(table))
    if weights is not None:
        name, column = _option(table, weights, "weights", missing)
        counts = _frequencies(column, name)
        absent[name] = absent.get(name, False) | np.isnan(counts)
        absent[ZERO_WEIGHT] = counts == 0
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
    if len(rows) < (len(table) - dropped.get(ZERO_WEIGHT, 0)) / 2:
        notes.append(f"Only {len(rows):,} of {rows_text(len(table))} are complete. Rows lost: {causes}.")
    index = table.index
    if dropped:
        index = index[rows]
        columns = {name: pd.Series(column.array[rows], copy=False) for name, column in columns.items()}
    for name, column in columns.items():
        if column.dtype == "boolean":
            columns[name] = column.astype(bool)
    cluster_name, groups = None, None
    if cluster is not None:
        cluster_name, column = _option(table, cluster, "cluster", missing)
        groups = _clusters(column.iloc[rows], cluster_name)
    return Selection(variables, columns, rows, index, counts[rows], groups, cluster_name, dropped, notes)


def _option(
    table: Table, value: object, role: str, missing: Mapping[str, list[object]]
) -> tuple[str, pd.Series]:
    _check_one_column(table, value, role)
    if not isinstance(value, str):
        name = getattr(value, "name", None) if role == "cluster" else None
        return name if isinstance(name, str) and name else role, table.beside(value, role)
    name = table.require(value, f", which {option(role)} names")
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
        mend = (
            "Clustering in several ways at once is not supported. If one lies within the other, give the "
            "larger units; if it is their combination that is meant, make that a column."
            if role == "cluster"
            else "Make one column that holds the count of each row."
        )
        raise InputError(f"{option(role)} takes one column, not {listing(names)}. {mend}")


def _frequencies(column: pd.Series, name: str) -> np.ndarray:
    meaning = "These are frequency weights: each is the number of respondents that its row stands for."
    if column.dtype.kind not in "bif":
        codes, found = coded(column)
        numbers = [as_number(value) for value in found]
        if None in numbers or not is_categorical(column):
            text = [value for value in found if as_number(value) is None]
            raise InputError(f"The weights in {name!r} must be numbers, not {listing(text, 3)}. {meaning}")
        column = pd.Series(np.array([*numbers, np.nan], dtype=float)[codes])
    weights = column.to_numpy(float, na_value=np.nan)
    if (bad := np.isinf(weights) | (weights < 0) | (weights > 2**53)).any():
        raise InputError(
            f"The weights in {name!r} are negative, infinite or too large in {rows_text(int(bad.sum()))}, "
            f"such as {listing(weights[bad][:1])}. {meaning}"
        )
    whole = np.round(weights)
    if (bad := np.abs(weights - whole) > 1e-12 * whole).any():
        raise InputError(
            f"The weights in {name!r} are not whole numbers in {rows_text(int(bad.sum()))}, such as "
            f"{listing(weights[bad][:1])}. {meaning} Sampling weights would make the intervals wrong; put "
            "the variables that they were built from in the formula instead."
        )
    return whole


def _clusters(column: pd.Series, name: str) -> np.ndarray:
    codes, distinct = pd.factorize(column, sort=True)
    if count := int((codes < 0).sum()):
        raise InputError(
            f"The cluster {name!r} is missing in {rows_text(count)} that the model uses. Fill it in, or "
            "leave those rows out."
        )
    if len(distinct) < 2:
        raise InputError(f"The cluster {name!r} has one value. Clustered errors need several clusters.")
    return codes.astype(np.int32)
