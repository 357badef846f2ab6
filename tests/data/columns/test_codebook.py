"""A labelled variable's values may be given as codes or as labels, with one reading for a whole list."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxqror as jq
from jaxqror import spelling
from jaxqror.data.prepare import from_formula
from jaxqror.errors import InputError
from jaxqror.results.quantities import contrasts, counterfactual, merged_levels

pytestmark = pytest.mark.filterwarnings("error::jaxqror.JaxqrorWarning")
# In the file, these have the codes 1 to 5.
KIDS = ["0", "1", "2", "3", "4 or more"]


@pytest.fixture(scope="module")
def table():
    return jq.read_table(Path(__file__).parents[1] / "samples" / "number-labels.sav")


def labelled(places, labels, **others):
    """A table as `read_table` gives it, whose column v has these labels by code."""
    frame = pd.DataFrame({"v": pd.Categorical.from_codes(places, list(labels.values()), True), **others})
    frame.attrs["value_labels"] = {"v": {str(code): label for code, label in labels.items()}}
    return frame


def test_new_data_in_codes_is_read_as_codes(table):
    prepared = from_formula("y ~ kids", table)
    for new in table, {"kids": table["kids"].cat.codes + 1}, {"kids": table["kids"].astype(str)}:
        assert_array_equal(prepared.design.matrix(new)[0], prepared.X)


def test_a_part_of_the_new_rows_keeps_the_reading_of_the_whole(table):
    prepared = from_formula("y ~ kids", table)
    sample, _ = counterfactual.given(prepared, {"kids": [1, 2, 5]}, None)
    assert sample.take(slice(2)).rows().X.tolist() == [[1, 0, 0, 0, 0], [1, 1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ((1, 5), ("0", "4 or more")),
        ((0, 2), ("0", "2")),
        (("1", "3"), ("1", "3")),
        ((1, KIDS[4]), ("1", KIDS[4])),
    ],
)
def test_values_have_one_reading(table, given, meant):
    (contrast,) = contrasts.resolve(from_formula("y ~ kids", table), "kids", None, given)
    assert contrast.values == meant
    rows = from_formula("y ~ kids", table, missing={"kids": given}).rows
    assert rows.tolist() == np.flatnonzero(~table["kids"].isin(meant)).tolist()


def test_where_both_readings_fit_there_is_a_warning(table):
    prepared = from_formula("y ~ kids", table)
    message = "1, 3 could be codes or labels, and were taken as labels.* code 1 is '0'"
    with pytest.warns(jq.JaxqrorWarning, match=message):
        assert contrasts.values_of(prepared, "kids", "values", [1, 3]) == ["1", "3"]
    with pytest.warns(jq.JaxqrorWarning, match=message):
        prepared.design.matrix({"kids": [1, 3]})
    with pytest.warns(jq.JaxqrorWarning, match=message):
        from_formula("y ~ kids", table, missing={"kids": [1, 3]})
    with spelling.as_flags():
        prepared.design.matrix(table[table["kids"] == "1"])
        with pytest.warns(jq.JaxqrorWarning, match="could be codes or labels"):
            contrasts.values_of(prepared, "kids", "values", ["1", "3"])


def test_a_list_with_both_readings_is_refused_only_if_they_clash(table):
    with pytest.raises(InputError, match="5 is a code and 0 is a label"):
        from_formula("y ~ kids", table).design.matrix({"kids": [0, 1, 5]})
    data = labelled(np.arange(12) % 4, {1: "a", 2: "b", 8: "c", 9: "d"}, y=np.arange(12) // 6)
    assert from_formula("y ~ v", data, missing={"v": ["c", 9]}).design.factors["v"] == ("a", "b")


def test_a_missing_code_is_missing_in_new_data_too(table):
    design = from_formula("y ~ kids", table, missing={"kids": ["1"]}).design
    assert design.matrix({"kids": [1, 2, 5]})[1].tolist() == [True, False, True]


def test_a_labelled_subset_and_labelled_weights(table):
    adults = np.flatnonzero(table["adult"] == "Yes").tolist()
    for options in {"subset": "adult"}, {"subset": table["adult"]}, {"weights": "adult"}:
        assert from_formula("y ~ 1", table, **options).rows.tolist() == adults


def test_a_labelled_count_is_a_continuous_outcome(table):
    counts = np.arange(12) % 4
    data = labelled(counts, {0: "None", 1: "One", 2: "2", 3: "Three"})
    prepared = from_formula("v ~ 1", data, outcome="continuous")
    assert (prepared.response.z.tolist(), prepared.notes) == (counts.tolist(), ())
    prepared = from_formula("kids ~ 1", table, outcome="continuous")
    assert_array_equal(prepared.response.z, table["kids"].cat.codes + 1)
    assert "its codes were used, and they differ from the labels" in prepared.notes[0]
    data = labelled(counts, {1: "0", 2: "1", 3: "2", 4: "3"})
    assert from_formula("v ~ 1", data, outcome="continuous").response.z.tolist() == counts.tolist()


@pytest.mark.parametrize("seed", range(12))
def test_codes_and_labels_give_the_same_result(seed):
    random = np.random.default_rng(seed)
    codes = sorted(random.choice(np.arange(10, 16), 5, replace=False).tolist())
    # Most labels are numbers, and many of those are other answers' codes.
    labels = dict(zip(codes, [*map(str, random.permutation(codes[:4])), "more"], strict=True))
    data = labelled(np.arange(40) % 5, labels, y=random.integers(0, 3, 40))
    # The last code is no label, and so it says that the list holds codes.
    picked = [int(random.choice(codes[:4])), codes[4]]
    order = random.permutation(codes).tolist()

    def results(spell):
        some = [*map(spell, picked)]
        covariate = from_formula("y ~ v", data)
        outcome = copy.deepcopy(from_formula("v ~ 1", data))
        grouped = from_formula("y ~ (1 | v)", data)
        return [
            from_formula("y ~ v", data, missing={"v": some}).rows.tolist(),
            from_formula("v ~ 1", data, levels=[*map(spell, order)]).y.tolist(),
            covariate.design.matrix({"v": some})[0].tolist(),
            contrasts.values_of(covariate, "v", "at", some),
            merged_levels.answers(outcome.response, {"merged": some}).of_level.tolist(),
            grouped.groups.of_rows(None, some, pd.RangeIndex(2))[0].tolist(),
        ]

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        by_code = results(int)
        assert by_code == results(labels.get)
    assert by_code[3] == [labels[code] for code in picked]
