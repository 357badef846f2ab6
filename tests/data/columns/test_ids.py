"""An id is a label: distinct ids stay distinct, in every role and every kind of frame."""

import copy
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxqror as jq
from jaxqror.data.prepare import from_formula
from jaxqror.results.quantities import subgroups

FILES = Path(__file__).parents[1] / "samples"
LONG = 202401010000000000
UNIT = np.arange(120) // 4


def partition(codes):
    """Codes numbered by first appearance, so that two numberings of the same units are equal."""
    return pd.factorize(np.asarray(codes))[0]


def units_in_each_role(data, **options):
    """Each row's unit, when the column `id` gives the groups, the clusters, the strata and the subgroups."""
    grouped = from_formula("y ~ (1 | id)", data, **options)
    stratified = from_formula("y ~ 1", data, strata="id", **options).sampling
    in_subgroup = np.zeros(len(grouped.y), int)
    column = subgroups.fitted_column(grouped, "by", data["id"])
    for at, (_, rows) in enumerate(subgroups.split({"id": column}, len(column))):
        in_subgroup[rows] = at
    clusters = from_formula("y ~ 1", data, cluster="id", **options).sampling.clusters
    return [
        *map(partition, (grouped.groups.codes[0], clusters, stratified.stratum[stratified.psu], in_subgroup))
    ]


def test_long_ids_beside_a_missing_one_stay_distinct():
    table = jq.read_table(FILES / "long-ids.parquet")
    assert len(set(from_formula("y ~ x", table, cluster="psu").sampling.clusters)) == 30
    grouped = from_formula("y ~ x + (1 | psu)", table)
    assert list(grouped.groups.groupings[0].labels) == sorted(table["psu"].dropna().unique().tolist())
    assert len(grouped.groups.groupings[0].labels) == 30
    assert copy.deepcopy(grouped).groups.groupings[0].labels == grouped.groups.groupings[0].labels


COLUMNS = {
    "nullable": lambda ids: pd.array(ids, "Int64"),
    "Arrow in pandas": lambda ids: pd.array(ids, "int64[pyarrow]"),
    "unsigned": lambda ids: pd.array([id and id + 2**63 for id in ids], "UInt64"),
    "list": lambda ids: ids,
    "very long": lambda ids: [id and id + 10**30 for id in ids],
    "decimal": lambda ids: [id and Decimal(id) for id in ids],
    "categorical": lambda ids: pd.Categorical(pd.array(ids, "Int64")),
    "masked": lambda ids: np.ma.masked_equal([id or 0 for id in ids], 0),
    "polars": lambda ids: pl.Series(ids),
    "polars unsigned": lambda ids: pl.Series([id and id + 2**63 for id in ids], dtype=pl.UInt64),
    "Arrow": lambda ids: pa.array(ids),
    "Arrow dictionary": lambda ids: pa.array(ids).dictionary_encode(),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_long_ids_in_every_kind_of_column(survey, kind):
    ids = [None, *(LONG + UNIT[1:]).tolist()]
    data = {"y": [None, *survey["y"][1:]], "id": COLUMNS[kind](ids)}
    for found in units_in_each_role(data):
        assert_array_equal(found, UNIT[1:])


@pytest.mark.parametrize("spell", [int, str, lambda id: f"1.{id - LONG + 1}"])
def test_a_missing_code_takes_no_other_id_with_it(survey, spell):
    ids = [spell(LONG + int(unit)) for unit in UNIT]
    for code in ids[20], "none":
        data = {
            "y": survey["y"],
            "id": [code if unit == 5 else id for unit, id in zip(UNIT, ids, strict=True)],
        }
        groups = from_formula("y ~ (1 | id)", data, missing={"id": [code]}).groups
        assert_array_equal(partition(groups.codes[0]), partition(UNIT[UNIT != 5]))


def test_new_rows_find_their_long_id(survey):
    data = survey.assign(id=LONG + UNIT % 3)
    groups = from_formula("y ~ (1 | id)", data).groups
    design = from_formula("y ~ C(id)", data).design
    for ids in pd.array([LONG + 1, LONG + 2, None], "Int64"), [str(LONG + 1), str(LONG + 2), None]:
        assert groups.of_rows({"id": ids}, None, pd.RangeIndex(3))[0][:2].tolist() == [1, 2]
        assert design.matrix({"id": ids})[0][:2].tolist() == [[1, 1, 0], [1, 0, 1]]


def test_ids_that_are_floats_already_get_a_warning(survey):
    data = survey.assign(id=(LONG + 64 * UNIT).astype(float))
    for prepared in from_formula("y ~ (1 | id)", data), from_formula("y ~ 1", data, cluster="id"):
        assert "distinct ids may have merged" in prepared.notes[0]


def relabellings(random):
    order = random.permutation(30)
    yield order + 1
    yield order + LONG
    yield order - LONG
    yield 1 + order * 2.0**-52
    yield np.array([f"1.{at + 1}" for at in order], object)
    yield np.array(["0" * int(at) + "1" for at in order], object)
    yield np.array([int(at) + 2**100 for at in order], object)
    yield pd.Timestamp("2020") + pd.to_timedelta(order, unit="ns")


@pytest.mark.parametrize("seed", range(3))
def test_any_relabelling_leaves_the_units_alone(survey, seed):
    for labels in relabellings(np.random.default_rng(seed)):
        for found in units_in_each_role(survey.assign(id=labels[UNIT])):
            assert_array_equal(found, UNIT)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x + (1 | id)", {}), ("y ~ x", {"cluster": "id"}), ("y ~ x", {"strata": "id"})],
)
def test_any_relabelling_leaves_the_estimates_alone(survey, formula, options):
    survey["y"] += UNIT % 2
    expected = jq.optimize(formula, survey.assign(id=UNIT), error="logistic", **options).summary()
    for labels in relabellings(np.random.default_rng(0)):
        found = jq.optimize(formula, survey.assign(id=labels[UNIT]), error="logistic", **options).summary()
        assert_allclose(found, expected, rtol=1e-5)


def test_a_code_for_no_answer_among_ids(survey):
    data = survey.assign(id=np.r_[-9, -9, 1 + np.arange(118) % 40])
    assert "missing={'id': [-9]}" in from_formula("y ~ (1 | id)", data).notes[0]
    for role in "cluster", "strata":
        assert (
            "'id' has -9 in 2 rows, which looks like no answer"
            in from_formula("y ~ 1", data, **{role: "id"}).notes[0]
        )


@pytest.mark.parametrize(("code", "others"), [(99.9, [1.5, 2.25, 99.8]), (999999999, [1.0, 2.0, 3.0])])
def test_a_code_is_found_in_single_precision(code, others):
    data = {"y": [0, 1] * 6, "v": np.array([code, *others] * 3, np.float32)}
    assert from_formula("y ~ v", data, missing={"v": [code]}).dropped == {"v": 3}


def test_a_neighbour_of_a_code_is_kept_in_double_precision():
    data = {"y": [0, 1] * 6, "v": [999999999, 1e9, 0.1, 2] * 3}
    assert from_formula("y ~ v", data, missing={"v": [999999999]}).dropped == {"v": 3}


def test_levels_are_found_in_single_precision():
    answers = np.array([0.1, 0.2, 0.3] * 2, np.float32)
    assert from_formula("y ~ 1", {"y": answers}, levels=[0.3, 0.2, 0.1]).y.tolist() == [2, 1, 0] * 2
