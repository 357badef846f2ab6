"""Slopes and several groupings, from the formula to the rows' codes and loadings."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxqror as jq
from jaxqror.data.prepare import from_formula

ROW = np.arange(288)
DATA = pd.DataFrame(
    {
        "y": np.random.default_rng(0).integers(0, 4, 288),
        "week": ROW % 4,
        "arm": np.array(["a", "b", "c"])[ROW % 3],
        "school": ROW // 24,
        "class": ROW // 8 % 3 + 1,
        "id": ROW // 4,
        "item": np.array(list("abcdefghijklmnopqrstuvwx"))[ROW % 24],
    }
)


def labels(terms):
    return [
        label
        for own in from_formula(f"y ~ {terms}", DATA).groups.parameter_labels().values()
        for label in own
    ]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("(1 + week | id)", ["sd(id)", "sd(week | id)", "cor(Intercept, week | id)"]),
        ("(week | id) + week", ["sd(id)", "sd(week | id)", "cor(Intercept, week | id)"]),
        ("(0 + week | id)", ["sd(week | id)"]),
        ("((week) - 1 | id)", ["sd(week | id)"]),
        ("(1 + week || id)", ["sd(id)", "sd(week | id)"]),
        ("(1 | id) + (0 + week | id)", ["sd(id)", "sd(week | id)"]),
        ("(1 | school/class)", ["sd(school)", "sd(school:class)"]),
        ("(1 | school/class/id)", ["sd(school)", "sd(school:class)", "sd(school:class:id)"]),
        ("(1 | school:class)", ["sd(school:class)"]),
        ("(1 | id) + week + (1 | item)", ["sd(id)", "sd(item)"]),
    ],
)
def test_the_labels_of_each_kind_of_term(terms, expected):
    assert labels(terms) == expected


def test_a_factor_has_an_effect_for_each_contrast():
    assert labels("(arm | school)")[3:] == [
        "cor(Intercept, arm[T.b] | school)",
        "cor(Intercept, arm[T.c] | school)",
        "cor(arm[T.b], arm[T.c] | school)",
    ]


def test_loadings_are_learned_from_the_fit_and_stored():
    prepared = from_formula("y ~ (1 | item) + (center(week) | school:class)", DATA)
    for each in prepared, copy.deepcopy(prepared):
        assert_array_equal(each.matrices["loadings"], np.c_[np.ones((288, 2)), DATA["week"] - 1.5])
        assert each.design.matrices({"week": [10]})[0]["loadings"].tolist() == [[1, 1, 8.5]]
        assert_array_equal(each.groups.codes[1], ROW // 8)
        assert each.groups.groupings[1].labels[:4] == ("0:1", "0:2", "0:3", "1:1")


def test_each_grouping_of_a_new_row_is_known_or_new_by_itself():
    groups = from_formula("y ~ (1 | school/class)", DATA.iloc[8:]).groups
    new = pd.DataFrame({"school": [1, 1, 0, 99, 99], "class": [2, None, 1, 1, 1]})
    with pytest.warns(jq.JaxqrorWarning) as caught:
        schools, classes = groups.of_rows(new, None, new.index)
    assert ["no school 99" in str(caught[0].message), "no school:class '0:1'" in str(caught[1].message)] == [
        1,
        1,
    ]
    assert (schools[:3].tolist(), classes[0]) == ([1, 1, 0], 3)
    assert schools[3] == schools[4] < 0 and classes[3] == classes[4] < 0 and len(set(classes[1:])) == 3
    schools, classes = groups.of_rows(None, {"class": False}, DATA.index[8:])
    assert_array_equal(schools, DATA["school"][8:])
    assert classes.max() < 0
    with pytest.raises(jq.InputError, match="Give group as a mapping"):
        groups.of_rows(new, 3, new.index)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("(1 | school) + (1 | class)", "write (1 | school/class)"),
        ("(1 | id) + (1 | arm)", "only 3 groups of 'arm'"),
        ("(1 + school | id)", "'school' never varies within a group of 'id'"),
    ],
)
def test_warnings_that_help(terms, words):
    assert words in " ".join(from_formula(f"y ~ {terms}", DATA).notes)


@pytest.mark.parametrize(
    "terms", ["(1 | school/class)", "(1 | school) + (week | id)", "(1 | school) + (1 | item)"]
)
def test_sound_groups_get_no_warning(terms):
    assert from_formula(f"y ~ {terms}", DATA).notes == ()


def test_an_sd_near_zero_and_a_correlation_near_one_are_named():
    random = np.random.default_rng(0)
    sds = np.stack([random.normal(2, 0.1, (4, 500)), np.abs(random.normal(0, 0.1, (4, 500)))], axis=-1)
    draws = {"group_sd": sds, "group_cor": random.uniform(-1, -0.9, (4, 500, 1))}
    of_sd, of_correlation = from_formula("y ~ (week | id)", DATA).groups.draw_notes(draws)
    assert "differ in the slope of 'week': their sd may be zero" in of_sd
    assert of_correlation.startswith("cor(Intercept, week | id) is about -0.95")
