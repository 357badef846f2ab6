"""Labels and codes that mean no answer, answers that carry their number, and a file's row names."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxqror as jq
from jaxqror.data.columns.no_answer import is_refusal
from jaxqror.data.columns.table import LABELS, ValueLabels
from jaxqror.data.prepare import from_arrays, from_formula
from jaxqror.errors import InputError

FILES = Path(__file__).parents[1] / "samples"


def code(values, **options):
    return from_formula("y ~ 1", {"y": values}, **options)


def notes_on(values):
    values = list(values) * 3
    return from_formula("y ~ v", {"y": np.arange(len(values)) % 2, "v": values}).notes


def test_labels_with_underscores_are_no_answer():
    table = jq.read_table(FILES / "underscore-dk.sav")
    assert "missing=['do_not_know', 'declined']" in from_formula("y ~ x", table).notes[0]
    declared = from_formula("y ~ x", table, missing=["do_not_know", "declined"])
    assert (declared.levels, declared.notes) == (("poor", "fair", "good", "great"), ())


@pytest.mark.parametrize(
    "label",
    [
        *("No opinion", "Unsure", "DontKnow", "DON`T KNOW", "dont.know", "prefer_not_to_say", "NOT_SURE"),
        *("8. no-answer", "Unsure (8)", "Weiß ich nicht", "Sans opinion", "NS/NC", "Não sabe", "Non so"),
        *("Weet niet", "Vet ej", "Trudno powiedzieć", "Затрудняюсь ответить", "不知道", "わからない", "모름"),
        *("Inap.", "DK (SPONT.)", "9. RF", "NIU (not in universe)", "Valid skip", "Web blank"),
        *("-6. No post-election interview", "Inap. (not 1 in q4)", "-5. Interview breakoff", "REF/DK"),
        *("Legitimate skip", "Item non-response", "Not reported", "Missing, not specified", "NSP (spontané)"),
    ],
)
def test_no_answer_in_any_spelling(label):
    answers = ["Low", "High", label]
    assert f"missing=[{label!r}]" in code(answers, levels=answers).notes[0]
    assert f"missing={{'v': [{label!r}]}}" in notes_on(answers)[0]


def test_answers_that_resemble_no_answer():
    answers = ["None", "No", "Not at all", "Declined sharply", "Neither", "Non", "Nunca", "Know a lot"]
    answers += ["Somewhat unsure", "Denmark", "No se usa", "Refuse collector", "Non sono d'accordo", "Nein"]
    answers += ["Blank ballot", "Skip meals", "Inappropriate", "Ref. Church", "Job interview", "No, never"]
    assert [answer for answer in answers if is_refusal(answer)] == []


def test_a_code_on_a_covariate_gets_the_outcomes_warning():
    table = pd.read_csv(FILES / "covariate-code.csv")
    for prepared in (
        from_formula("y ~ health", table),
        from_formula("y ~ C(health)", table),
        from_formula("y ~ health", table.astype({"health": "category"})),
        from_arrays(table[["health"]].assign(one=1), table["y"]),
    ):
        (note,) = prepared.notes
        assert "has 9 in 4 rows" in note and "missing={'health': [9]}" in note
    assert from_formula("y ~ health", table, missing={"health": [9]}).notes == ()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (range(18, 90), [98, 99]),
        (range(18, 90), [-1]),
        ([0, 1], [9]),
        (np.linspace(-2, 2, 50), [-999]),
        (range(0, 90_000, 1500), [-9, -8]),
        (["1 - Low", "2 - Mid", "3 - High"], ["9 - ?"]),
    ],
)
def test_codes_apart_from_a_covariates_scale(values, codes):
    assert f"missing={{'v': {codes}}}" in notes_on([*values, *codes])[0]


@pytest.mark.parametrize(
    "values", [range(10), range(18, 100), [*range(18, 96), 98, 99], [-1, 0, 1], range(-9, 30), [5, 7, 9]]
)
def test_ordinary_covariates_raise_no_alarm(values):
    assert notes_on(values) == ()


def test_numbered_text_is_ordered_by_its_number():
    table = pd.read_csv(FILES / "text-numbered.csv")
    prepared = from_formula("y ~ x", table)
    assert prepared.levels == ("1 - Poor", "2 - Fair", "3 - Good")
    assert prepared.y.tolist() == [int(answer[0]) - 1 for answer in table["y"]]


@pytest.mark.parametrize(
    "answers",
    [
        ["2. Some", "9. Most", "10. All"],
        ["(0) never", "(1) 1-2 times", "(2) more"],
        ["-1 = against", "0 = neutral", "+1 = for"],
        ["1 - Not at all", "2", "3 \u2013 Very"],
        ["1-Poor", "2-Fair", "3-Good"],
    ],
)
def test_other_ways_to_number_answers(answers):
    prepared = code(answers[::-1])
    assert (prepared.levels, prepared.y.tolist()) == (tuple(answers), [2, 1, 0])


@pytest.mark.parametrize(
    "answers",
    [
        ["1 year", "2 weeks", "3 months"],
        ["1-year", "2-week", "6-month"],
        ["1 - 2 weeks", "2 - 3 days", "3 - 4 months"],
        ["1.5 hours", "2.5 minutes", "3.5 days"],
        ["1 - Poor", "1 - Bad", "2 - Good"],
        ["1 - Poor", "2 - Good", "Other"],
    ],
)
def test_an_amount_is_not_a_number_in_order(answers):
    with pytest.raises(InputError, match="order is unknown"):
        code(answers)


def test_a_numbered_answer_can_be_no_answer():
    assert "missing=['9 - ?']" in code(["1 - Poor", "2 - Fair", "3 - Good", "9 - ?"]).notes[0]


@pytest.mark.parametrize(
    ("values", "listed"),
    [
        (["Low", "Mid", "High"], "'High', 'Low', 'Mid'"),
        (["low", "Mid", "high"], "'high', 'low', 'Mid'"),
        (pd.Categorical(["Low", "Mid", "High"]), "'High', 'Low', 'Mid'"),
    ],
)
def test_the_list_of_unordered_answers_is_no_advice(values, listed):
    with pytest.raises(InputError, match=f"in alphabetical order, are {listed}"):
        code(values)


@pytest.mark.parametrize("read", [jq.read_table, pd.read_csv, lambda p: pd.read_csv(p).iloc[::-2, ::-1]])
def test_the_dot_leaves_out_row_names(read):
    prepared = from_formula("y ~ .", read(FILES / "rownames.csv"))
    assert prepared.columns == ("Intercept", "x")
    assert "row names, so the . leaves it out" in prepared.notes[0]


@pytest.mark.parametrize("name", ["", "rownames", "...1", "Unnamed: 0.1"])
def test_row_names_as_other_programs_write_them(survey, name):
    data = survey[["y", "x"]].assign(**{name: [f"case {i}" for i in range(120)]})
    assert from_formula("y ~ .", data).columns == ("Intercept", "x")


def test_row_numbers_that_are_named_or_asked_for(survey):
    data = survey[["y", "x"]].assign(column_1=range(120))
    asked, refused = from_formula("y ~ . + column_1", data), from_formula("y ~ . - column_1", data)
    assert (asked.columns[1:], refused.columns[1:], asked.notes + refused.notes) == (
        ("x", "column_1"),
        ("x",),
        (),
    )
    named = from_formula("y ~ .", data.rename(columns={"column_1": "id"}))
    assert named.columns[-1] == "id" and "write . - id" in named.notes[0]
    assert from_formula("y ~ .", data.assign(column_1=survey["age"])).columns[-1] == "column_1"


@pytest.mark.parametrize(
    ("values", "order"),
    [
        (pd.Categorical(["2", "3", "4", "Very glad"]), ["2", "3", "4", "Very glad"]),
        (pd.Categorical([2, 3, "Sad", "Glad"], ["Sad", 2, 3, "Glad"]), ["Sad", 2, 3, "Glad"]),
        (pd.Categorical(["Low", "Mid", "High"], ["Low", "Mid", "High"]), ["Low", "Mid", "High"]),
        (["1", "2", "10", "many"], ["1", "2", "10", "many"]),
    ],
)
def test_a_factors_own_order_is_offered(values, order):
    with pytest.raises(InputError, match=re.escape(f"give levels={order}")) as caught:
        code(values)
    assert "missing=[" not in str(caught.value)
    assert code(values, levels=order).levels == tuple(map(str, order))


def labelled(labels, declared=()):
    """The warnings for an outcome, and for a covariate, with these labels by code."""
    answers = pd.Categorical(list(labels.values()) * 3, list(labels.values()), ordered=True)
    table = pd.DataFrame({"v": answers, "y": np.arange(len(answers)) % 2})
    table.attrs[LABELS] = ValueLabels(v={str(code): label for code, label in labels.items()})
    table.attrs[LABELS].declared = frozenset(declared)
    return [" ".join(from_formula(formula, table).notes) for formula in ("v ~ 1", "y ~ v")]


SCALE = {1: "Never", 2: "Seldom", 3: "Often", 4: "Always"}


@pytest.mark.parametrize(
    ("odd", "declared"),
    [
        ({-1: "Filter", 0: "Not once"}, ()),
        ({-20: "Filter"}, ()),
        ({94: "Filter"}, ()),
        ({6: "Filter"}, [("6", "")]),
        ({5: "Filter"}, [("5", "filter")]),
    ],
)
def test_a_code_shows_that_an_unknown_label_is_no_answer(odd, declared):
    for notes in labelled(dict(sorted((SCALE | odd).items())), declared):
        assert "has 'Filter' in 3 rows" in notes


@pytest.mark.parametrize(
    ("codes", "declared"),
    [
        ([-2, -1, 0, 1, 2], ()),
        ([-2, -1, 1, 2], ()),
        ([-1, 0, 1, 2], ()),
        ([0, 1, 12, 52, 365], ()),
        ([0, 25, 50, 75, 100], ()),
        ([1, 2, 3, 4, 6], ()),
        ([1, 2, 3, 4, 5], [("5", "refused")]),
    ],
)
def test_ordinary_codes_raise_no_alarm(codes, declared):
    assert labelled({code: f"answer {code}" for code in codes}, declared) == ["", ""]
