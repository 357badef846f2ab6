"""Which rows are used, with their weights and clusters, and why the others are not."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.checks import real
from jaxqror.data.columns.packing import TEXT_OR_NONE, Arrays, get, get_codes
from jaxqror.data.columns.table import Table, coded
from jaxqror.data.columns.values import key, listing, rows_text
from jaxqror.data.columns.variables import Variable, declare
from jaxqror.data.sample import survey
from jaxqror.data.sample.clusters import Clustered
from jaxqror.data.sample.sampling import INDEPENDENT, Sampling
from jaxqror.data.sample.weights import checked_weights
from jaxqror.errors import InputError
from jaxqror.options.declaration import declared
from jaxqror.options.fitting import DataOptions
from jaxqror.spelling import option

ZERO_WEIGHT = "zero weight"
OUTSIDE = "outside the subset"


# The options that may name a column of the data, which a formula's dot then leaves out.
COLUMN_OPTIONS = [name for name, declaration in declared(DataOptions).items() if declaration.by_row]


@dataclass
class Selection:
    """The complete rows of the variables that a model uses."""

    variables: dict[str, Variable]
    columns: dict[str, pd.Series]
    rows: np.ndarray
    index: pd.Index
    weights: np.ndarray
    sampling: Sampling
    dropped: dict[str, int]
    notes: list[str]


def select(
    table: Table, raw: Mapping[str, pd.Series], missing: Mapping[str, list[object]], options: DataOptions
) -> Selection:
    """Drop the rows outside the subset, or with a missing value or no weight, and count them by column."""
    is_survey = options["survey_weights"] is not None or options["strata"] is not None
    if is_survey and options["weights"] is not None:
        raise InputError(
            f"{option('weights')} counts identical rows, and cannot go with a survey design. Give a row for "
            f"each respondent, and their sampling weights as {option('survey_weights')}."
        )
    if len(table) == 0:
        raise InputError("The data has no rows.")
    variables, columns, notes = _blanked(table, raw, missing)

    # For each cause of dropping a row, the rows that it drops.
    absent = {name: pd.isna(column.array) for name, column in columns.items()}
    weights_name, weights = _weights(table, options, missing)
    if weights_name is not None:
        absent[weights_name] = absent.get(weights_name, False) | np.isnan(weights)
        absent[ZERO_WEIGHT] = weights == 0
    if options["subset"] is not None:
        name, column = _option(table, options["subset"], "subset", missing)
        inside, unknown = _mask(column, name)
        absent = {OUTSIDE: ~inside & ~unknown, **{cause: mask & inside for cause, mask in absent.items()}}
        absent[name] = absent.get(name, False) | unknown
    rows, dropped, loss_notes = _complete_rows(absent, len(table))
    notes += loss_notes

    index = table.index
    weights = weights[rows]
    if dropped:
        index = index[rows]
        columns = {name: pd.Series(column.array[rows], copy=False) for name, column in columns.items()}
    for name, column in columns.items():
        if column.dtype == "boolean":
            columns[name] = column.astype(bool)

    sampling = INDEPENDENT
    clusters = None
    if options["cluster"] is not None:
        name, column = _option(table, options["cluster"], "cluster", missing)
        sampling = Clustered.of(_clusters(column.iloc[rows], name, options["strata"] is None), name)
        clusters = column.rename(name)
    if is_survey:
        sampling, design_notes = survey.build(rows, _strata(table, options, missing), clusters, weights_name)
        weights = survey.scaled(weights)
        notes += design_notes + survey.weight_notes(weights, dropped.get(ZERO_WEIGHT, 0), str(weights_name))
    return Selection(variables, columns, rows, index, weights, sampling, dropped, notes)


def sampling_from_stored(meta: Mapping[str, object], arrays: Arrays, rows: int) -> Sampling:
    sampling = INDEPENDENT
    if (name := get(meta, "cluster_name", TEXT_OR_NONE)) is not None:
        sampling = Clustered.of(get_codes(arrays, "cluster", rows, 0, rows).astype(np.int32), name)
    if "survey" in meta:
        return survey.from_stored(meta["survey"], arrays, rows, sampling)
    return sampling


def _blanked(
    table: Table, raw: Mapping[str, pd.Series], missing: Mapping[str, list[object]]
) -> tuple[dict[str, Variable], dict[str, pd.Series], list[str]]:
    """The variables, their columns with the codes for no answer made missing, and warnings."""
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
    return variables, columns, notes


def _weights(
    table: Table, options: DataOptions, missing: Mapping[str, list[object]]
) -> tuple[str | None, np.ndarray]:
    """The name of the weights, and one for each row given. Equal weights have no name."""
    if options["weights"] is not None:
        name, column = _option(table, options["weights"], "weights", missing)
        return name, checked_weights(column, name, are_counts=True)
    # A survey of equal weights may give a single number.
    if options["survey_weights"] is None or 0 < real(options["survey_weights"]) < np.inf:
        return None, np.ones(len(table))
    name, column = _option(table, options["survey_weights"], "survey_weights", missing)
    return name, checked_weights(column, name, are_counts=False)


def _strata(table: Table, options: DataOptions, missing: Mapping[str, list[object]]) -> pd.Series:
    if options["strata"] is None:
        return pd.Series(np.zeros(len(table), int))
    name, column = _option(table, options["strata"], "strata", missing)
    return column.rename(name)


def _complete_rows(
    absent: Mapping[str, np.ndarray], total: int
) -> tuple[np.ndarray, dict[str, int], list[str]]:
    """The positions of the rows that are kept, the number that each cause drops, and warnings."""
    dropped = {cause: int(mask.sum()) for cause, mask in absent.items() if mask.any()}
    keep = np.ones(total, dtype=bool)
    for cause in dropped:
        keep &= ~absent[cause]
    rows = np.flatnonzero(keep)
    worst_first = sorted(dropped, key=lambda cause: -dropped[cause])
    causes = ", ".join(f"{cause!r} {dropped[cause]:,}" for cause in worst_first)
    if len(rows) == 0:
        raise InputError(
            f"No row is complete. Rows lost, by column: {causes}. Leave out the emptiest column."
        )
    wanted = total - dropped.get(ZERO_WEIGHT, 0) - dropped.get(OUTSIDE, 0)
    if len(rows) < wanted / 2:
        return rows, dropped, [f"Only {len(rows):,} of {rows_text(total)} are complete. Rows lost: {causes}."]
    return rows, dropped, []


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
    """The name and the values of the column that an option gives."""
    _check_one_column(table, value, role)
    if not isinstance(value, str):
        name = getattr(value, "name", None) if role != "weights" else None
        return name if isinstance(name, str) and name else role, table.beside(value, role)
    is_condition = role == "subset" and re.search("[<>=]", value)
    hint = ". It takes a column, not a condition" if is_condition else ""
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
    if not names and isinstance(value, pd.DataFrame) and value.shape[1] > 1:
        names = list(value.columns)
    if names:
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
