"""A coefficient that rests on few clusters is warned of, however many others there are."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxqror.data.prepare import from_formula
from jaxqror.data.sample import effective_clusters
from jaxqror.results.posterior.warnings import data_notes

ROW = np.arange(1200)
RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame({"y": RANDOM.integers(0, 3, 1200), "x": RANDOM.normal(size=1200), "psu": ROW % 30})
DATA["level"] = np.where(DATA.psu == 0, "a", np.where(ROW % 7 < 3, "b", "c"))
each_kind = pytest.mark.parametrize("design", [{}, {"survey_weights": 1}], ids=["clusters", "design"])


def notes(formula, data=DATA, **options):
    return " ".join(data_notes(from_formula(formula, data, **options)))


def test_the_count_for_a_mean_is_that_of_clusters_of_equal_size():
    ones = np.ones((6, 1))
    assert_allclose(effective_clusters.counts(ones, np.ones(6), np.arange(6) // 2), 3)
    assert_allclose(effective_clusters.counts(ones, np.ones(6), np.array([0, 0, 0, 0, 1, 2])), 36 / 18)
    assert_allclose(effective_clusters.counts(ones, np.full(6, 2.0), None), 12)


@each_kind
def test_balanced_clusters_are_not_warned_of(design):
    assert notes("y ~ x", cluster="psu", scale="x", **design) == ""


@each_kind
@pytest.mark.parametrize(("formula", "scale"), [("y ~ level", None), ("y ~ x", "level")])
def test_a_reference_level_in_one_cluster(design, formula, scale):
    assert "is as low as 1." in notes(formula, cluster="psu", scale=scale, **design)


@each_kind
def test_one_giant_cluster(design):
    assert "is as low as 1.4" in notes("y ~ x", cluster=np.maximum(ROW - 999, 0), **design)


def test_a_dummy_of_one_row_where_the_rows_are_the_psus():
    assert "'lone' rests on one PSU" in notes(
        "y ~ x + lone", DATA.assign(lone=1 * (ROW == 5)), survey_weights=1
    )


def test_few_clusters():
    assert "only 6 clusters" in notes("y ~ x", cluster=ROW % 6)


def test_only_psus_that_hold_rows_give_degrees_of_freedom():
    found = from_formula("y ~ x", DATA, survey_weights=1, cluster="psu", subset=DATA.psu < 2)
    assert found.sampling.degrees == 1 and "only 1 degree of" in " ".join(found.notes)


def test_nhanes_is_not_warned_of(data_folder):
    design = {"survey_weights": "WTMEC4YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
    data = pd.read_csv(data_folder / "nhanes_health.csv")
    assert "PSU" not in notes("health ~ age + sex + race + poverty", data, scale="age + race", **design)
