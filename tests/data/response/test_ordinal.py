import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxqror.data.prepare import from_formula
from jaxqror.errors import InputError

LIKERT = ["Strongly disagree", "Disagree", "Agree", "Strongly agree"]


def code(values, **options):
    return from_formula("y ~ 1", {"y": values}, **options)


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([2, 0, 1, 0], (0, 1, 2)),
        ([50, 10, 20, 10], (10, 20, 50)),
        ([1, -1, 0, -1], (-1, 0, 1)),
        ([3.0, 1.0, 2.0, 1.0], (1, 2, 3)),
        ([2.5, 1.5, 2.0, 1.5], (1.5, 2, 2.5)),
        (["10", "1", "2", "1.0"], (1, 2, 10)),
        (pd.array([3, 1, 2, 1], "Int8"), (1, 2, 3)),
        (pd.Categorical([3, 1, 2, 1], [3, 2, 1]), (1, 2, 3)),
        (pd.Categorical(["hi", "lo", "mid", "lo"], ["lo", "mid", "hi"], ordered=True), ("lo", "mid", "hi")),
        (pl.Series(["hi", "lo", "mid", "lo"], dtype=pl.Enum(["lo", "mid", "hi"])), ("lo", "mid", "hi")),
    ],
)
def test_codings(values, levels):
    prepared = code(values)
    assert prepared.y.tolist() == [2, 0, 1, 0]
    assert prepared.y.dtype == np.int32
    assert repr(prepared.levels) == repr(levels)
    assert prepared.notes == ()


def test_binary_outcomes():
    assert code([True, False, True]).levels == (False, True)
    assert code([True, False, True], levels=["1", "0"]).y.tolist() == [0, 1, 0]


@pytest.mark.parametrize("kind", [list, pd.Categorical, lambda v: pl.Series(v, dtype=pl.Categorical)])
def test_text_is_never_sorted(kind):
    with pytest.raises(InputError, match=r"order is unknown.*'High', 'Low', 'Medium'"):
        code(kind(["Low", "High", "Medium", "Low"]))


def test_levels_match_whatever_the_case_and_spaces():
    prepared = code(["agree ", "STRONGLY  AGREE", "Disagree", "strongly\xa0disagree"], levels=LIKERT)
    assert prepared.y.tolist() == [2, 3, 1, 0]
    assert prepared.levels == tuple(LIKERT)


def test_levels_as_strings_match_numbers():
    prepared = code([1.0, 2.0, 3.0], levels=["3", "2.0", "1"])
    assert (prepared.levels, prepared.y.tolist()) == ((3, 2, 1), [2, 1, 0])


def test_merged_answers():
    nested = code(LIKERT, levels=[LIKERT[:2], *LIKERT[2:]])
    assert nested.levels == ("Strongly disagree / Disagree", "Agree", "Strongly agree")
    assert nested.y.tolist() == [0, 0, 1, 2]
    named = code(LIKERT, levels={"No": LIKERT[:2], "Yes": LIKERT[2:]})
    assert (named.levels, named.y.tolist()) == (("No", "Yes"), [0, 0, 1, 1])


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, "", "  "])
def test_missing_outcome_is_no_category(blank):
    prepared = code(["a", blank, "b"], levels=["a", "b"])
    assert (prepared.levels, prepared.rows.tolist(), prepared.dropped) == (("a", "b"), [0, 2], {"y": 1})


def test_unchosen_level_is_named_and_the_others_keep_their_names():
    answers = [LIKERT[3], LIKERT[0], LIKERT[2]]
    for prepared in (code(answers, levels=LIKERT), code(pd.Categorical(answers, LIKERT, ordered=True))):
        assert prepared.levels == (LIKERT[0], *LIKERT[2:])
        assert prepared.y.tolist() == [2, 0, 1]
        assert "chose 'Disagree'" in prepared.notes[0]


@pytest.mark.parametrize(
    ("scale", "extra"),
    [
        ([1, 2, 3, 4, 5], [9]),
        ([1, 2, 3, 4, 5], [8, 9]),
        ([1, 2, 3, 4, 5, 6, 7], [9]),
        (list(range(11)), [98, 99]),
        (list(range(1, 10)), [99]),
        ([1, 2, 3], [-1]),
        ([0, 1, 2], [-9, -8, 99]),
    ],
)
def test_refusal_codes_are_named_and_can_be_declared(scale, extra):
    values = (scale + extra) * 3
    assert f"missing={extra}" in code(values).notes[0]
    declared = code(values, missing=[str(value) for value in extra])
    assert (declared.levels, declared.notes) == (tuple(scale), ())


@pytest.mark.parametrize(
    "scale", [range(1, 10), [1, 3, 5, 7, 9], [-2, -1, 1, 2], [-1, 0, 1, 2], range(3, 9), [7, 8, 9]]
)
def test_ordinary_scales_raise_no_alarm(scale):
    assert code(list(scale) * 3).notes == ()


def test_refusal_label():
    answers = ["None", "Some", "Don\u2019t know"]
    assert "looks like a refusal" in code(answers, levels=answers).notes[0]
    assert code(answers, levels=answers[:2], missing="don't know").notes == ()


def test_missing_that_matches_nothing_is_named():
    assert "No row of 'y' has 'refsed'" in code([1, 2, 3], missing=["refsed"]).notes[0]


@pytest.mark.parametrize(
    ("values", "levels", "message"),
    [
        (["a", "b", "c", "c"], ["a", "b"], "has 'c' in 2 rows, which is not in levels"),
        (["a", "b"], ["a", "b", "A"], "twice"),
        (["a", "b"], "a,b", "must be a list"),
        (["a", "b"], {"a", "b"}, "must be a list"),
        (["a", "b"], [["a", "b"]], "at least two"),
        (["a", "b"], ["a", None, "b"], "Each level"),
        (["1", "2", "3", "x"], None, r"missing=\['x'\]"),
        ([1, 1, 1], None, "at least two"),
        ([1, 2, np.inf], None, "infinite"),
        ([None, None], None, "No row is complete"),
        (np.linspace(0, 1, 30), None, "continuous"),
        (np.tile(np.linspace(0, 1, 40), 50), None, "continuous"),
        (np.arange(1000), None, "continuous"),
        (pd.date_range("2020", periods=3), None, "dates"),
    ],
)
def test_refused_outcomes(values, levels, message):
    with pytest.raises(InputError, match=message):
        code(values, levels=levels)


def test_outcome_from_an_expression(survey):
    assert from_formula("I(y > 2) ~ x", survey).y.tolist() == (survey["y"] > 2).astype(int).tolist()
    assert from_formula("C(y, levels=[4, 3, 2, 1]) ~ x", survey).y.tolist() == (4 - survey["y"]).tolist()


def test_codes_that_differ_only_in_leading_zeros_are_not_merged_in_silence():
    prepared = from_formula("y ~ 1", {"y": ["01", "1", "2", "3", " 3"] * 4})
    assert [note for note in prepared.notes if "one answer" in note] == [
        "Outcome 'y' has '01', '1', which are taken as one answer. "
        "If they differ, give them other names first."
    ]
