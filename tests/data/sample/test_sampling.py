"""Survey designs, subsets and groups, as the data layer reads them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxqror as jq
from jaxqror.data.formula import random_terms
from jaxqror.data.prepare import from_arrays, from_formula

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RANDOM.integers(1, 5, 240),
        "x": RANDOM.normal(size=240),
        "w": RANDOM.uniform(0.5, 3, 240),
        "stratum": np.repeat(list("abcd"), 60),
        "psu": np.tile(np.repeat(np.arange(5), 12), 4),
        "id": np.arange(240) // 4,
    }
)
DESIGN = {"survey_weights": "w", "strata": "stratum", "cluster": "psu"}


def notes(formula="y ~ x", data=DATA, **options):
    return " ".join(from_formula(formula, data, **options).notes)


def test_psus_are_numbered_within_their_strata_and_weights_have_a_mean_of_one():
    found = from_formula("y ~ .", DATA.drop(columns="id"), **DESIGN)
    assert found.columns == ("Intercept", "x") and not found.notes
    assert (found.sampling.sizes.tolist(), found.sampling.degrees) == ([5, 5, 5, 5], 16)
    assert_array_equal(found.sampling.psu, np.arange(240) // 12)
    for factor in (1, 1e-300, 1e300):
        scaled = from_formula("y ~ x", DATA.assign(w=DATA.w * factor), **DESIGN)
        assert_allclose(scaled.weights, DATA.w / DATA.w.mean(), rtol=1e-14)


def test_a_surveys_weights_are_not_taken_for_counts_by_a_transform():
    assert_allclose(from_formula("y ~ center(x)", DATA, **DESIGN).X[:, 1], DATA.x - DATA.x.mean())


def test_without_clusters_each_row_is_a_psu():
    assert from_formula("y ~ x", DATA, survey_weights=1).sampling.degrees == 239
    assert from_formula("y ~ x", DATA, strata="stratum").sampling.degrees == 236


@pytest.mark.parametrize("how", ["subset", "zero weight", "missing"])
def test_a_psu_counts_though_none_of_its_rows_is_used(how):
    out = (DATA.stratum == "a") & (DATA.psu < 2)
    data = {
        "subset": DATA,
        "zero weight": DATA.assign(w=DATA.w * ~out),
        "missing": DATA.assign(x=DATA.x.mask(out)),
    }
    found = from_formula("y ~ x", data[how], subset=~out if how == "subset" else None, **DESIGN)
    assert (len(found.y), len(found.sampling.stratum), found.sampling.degrees) == (216, 18, 16)
    # The variance of a total, by the textbook, with zeros for the PSUs that are out.
    totals = DATA.x.where(~out, 0).groupby([DATA.stratum, DATA.psu]).sum()
    ours = found.sampling.deviations(np.bincount(found.sampling.psu, DATA.x[~out])[:, None])
    assert_allclose(np.sum(ours**2), 5 * totals.groupby("stratum").var().sum())


def test_awkward_weights_and_strata_are_said_aloud():
    assert "zero in 3 rows" in notes(data=DATA.assign(w=DATA.w * (DATA.index > 2)), **DESIGN)
    assert "extreme: the largest is 60 times" in notes(data=DATA.assign(w=np.r_[80, [1] * 239]), **DESIGN)
    lonely = DATA.assign(psu=DATA.psu.where(DATA.stratum != "c", 0))
    assert "Stratum 'c' of 'stratum' has one PSU" in notes(data=lonely, **DESIGN)
    survey = from_formula("y ~ x", lonely, **DESIGN).sampling
    totals = np.arange(16.0)[:, None] ** 2
    assert survey.degrees == 12 and survey.deviations(totals)[10] == totals[10] - totals.mean()
    assert "only 4 degrees" in notes(survey_weights="w", cluster="psu")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"survey_weights": -DATA.w}, "negative, infinite"),
        ({"survey_weights": DATA.w.mask(DATA.id == 0, np.inf)}, "negative, infinite"),
        ({"survey_weights": "stratum"}, "must be numbers"),
        ({"weights": "w"}, "give them as survey_weights="),
        ({"weights": "y", "strata": "stratum"}, "cannot go with a survey design"),
        ({"strata": DATA.stratum.mask(DATA.id == 0)}, "missing in 4 rows"),
        ({"strata": "id", "cluster": "stratum"}, "No stratum has two PSUs"),
        ({"strata": ["stratum", "psu"]}, "takes one column"),
        ({"subset": "psu"}, "must be true or false"),
        ({"subset": "x > 0"}, "a column, not a condition"),
        ({"subset": DATA.x > 99}, "true in no row"),
        ({"subset": [0, 1, 2]}, "has 3 values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_design_is_refused_with_its_mend(options, words):
    with pytest.raises(jq.InputError, match=words):
        from_formula("y ~ x", DATA, **options)


def test_a_subset_is_the_same_by_name_or_mask_and_its_rows_are_not_called_missing():
    data = DATA.assign(
        keep=np.where(DATA.id < 10, 1, np.where(DATA.id < 11, np.nan, 0)), x=DATA.x.mask(DATA.id > 50)
    )
    found = from_formula("y ~ x", data, subset="keep")
    assert found.dropped == {"outside the subset": 196, "keep": 4} and not found.notes
    assert_array_equal(found.rows, from_formula("y ~ x", data, subset=(DATA.id < 10).to_numpy()).rows)


@pytest.mark.parametrize(
    ("formula", "fixed", "name"),
    [
        ("y ~ x + (1 | id)", "y ~ x", "id"),
        ("y~(1|id)+x", "y~ 1+x", "id"),
        ("y ~ (1 | `a|b`)", "y ~ 1", "a|b"),
        ("y ~ x + (1 || class) - 1", "y ~ x - 1", "class"),
        ("y ~ I(a | b) + (x + z)**2", "y ~ I(a | b) + (x + z)**2", None),
    ],
)
def test_the_random_intercept_is_taken_out_of_the_formula(formula, fixed, name):
    found, terms = random_terms.split(formula)
    assert (found, [term.by for term in terms]) == (fixed, [(name,)] if name else [])


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x + (1 | psu + id)", {}, "one column's name"),
        ("y ~ x + (1 | C(id))", {}, "one column's name"),
        ("y ~ x + (1 | id) + (x | id)", {}, "one effect repeats the others"),
        ("y ~ x + (1 | id) + (1 | stratum:id)", {}, "have the same groups"),
        ("y ~ x + (1 + y | id)", {}, "also has a slope"),
        ("y ~ x + (1 + xx | id)", {}, r"In \(1 \+ xx \| id\): .*Did you mean 'x'"),
        ("y ~ x + (C(id) | psu)", {}, "60 effects in all"),
        ("y ~ x * (1 | id)", {}, "a term of their own"),
        ("y ~ x | id", {}, "a term of their own"),
        ("y ~ x + (1 | Id)", {}, "Did you mean 'id'"),
        ("y ~ x + (1 | y)", {}, "groups by its outcome"),
        ("y ~ stratum + (1 | stratum)", {}, "both a factor and the groups"),
        ("y ~ x + (1 | id)", {"subset": DATA.id == 3}, "one value"),
        ("y ~ x", {"scale": "(1 | id)"}, "only in the formula's own"),
        ("y ~ x + (1 | id)", {"survey_weights": "w"}, "cannot be combined with a random intercept"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_groups_that_are_not_supported_are_refused_by_name(formula, options, words):
    with pytest.raises(jq.InputError, match=words):
        from_formula(formula, DATA, **options)


def test_awkward_groups_are_said_aloud():
    assert not notes("y ~ x + (1 | id)")
    assert "only 5 groups" in notes("y ~ x + (1 | psu)")
    assert "100% of the groups of 'w' have one row" in notes("y ~ x + (1 | w)")
    assert "never varies within a group" in notes("y ~ x + (1 | id)", DATA.assign(y=DATA.id % 3))


def test_the_groups_column_is_no_covariate_and_its_missing_rows_are_dropped():
    data = DATA[["y", "x", "id"]].assign(id=DATA.id.mask(DATA.id == 7))
    found = from_formula("y ~ . + (1 | id)", data, scale=True, missing={"id": [8]})
    assert (found.columns, found.predictors["scale"].columns, found.dropped) == (
        ("Intercept", "x"),
        ("scale[x]",),
        {"id": 8},
    )
    assert found.groups.groupings[0].labels == (*range(7), *range(9, 60))
    by_arrays = from_arrays(data[["x"]], data.y, group=data.id.mask(data.id == 8))
    assert_array_equal(by_arrays.groups.codes, found.groups.codes)


def test_a_new_rows_group_is_found_as_a_number_or_as_its_text_but_texts_stay_apart():
    numbers = from_formula("y ~ x + (1 | id)", DATA).groups.ids["id"]
    assert numbers.of_new(pd.Series(pd.Categorical(["3", "59"]))).tolist() == [3, 59]
    texts = from_formula("y ~ x + (1 | stratum)", DATA).groups.ids["stratum"]
    with pytest.warns(jq.JaxqrorWarning, match="no stratum 'B', 'z'"):
        codes = texts.of_new(pd.Series(pd.Categorical(["b", "B", "z", "z", None, None])))
    assert codes[0] == 1 and codes[1:].max() < 0 and codes[2] == codes[3] and len(set(codes)) == 5


def test_designs_and_groups_survive_the_stored_form():
    survey = from_formula("y ~ x", DATA, subset=DATA.id > 5, **DESIGN)
    again = pickle.loads(pickle.dumps(survey))
    assert_array_equal(again.weights, survey.weights)
    assert (again.sampling.degrees, again.sampling.strata_name) == (16, "stratum")
    grouped = pickle.loads(pickle.dumps(from_formula("y ~ (1 | stratum) + x", DATA))).groups.groupings[0]
    assert grouped.labels == tuple("abcd") and grouped.codes[61] == 1
