import numpy as np
import pandas as pd
import pytest

import jaxqror as jq
from experiments.paper import homeownership, printed, survey


@pytest.fixture
def load(tmp_path):
    def save_and_load(table, mapping, allow_mismatch=False):
        table.to_csv(tmp_path / "pew.csv", index=False)
        return homeownership.load(tmp_path / "pew.csv", mapping, allow_mismatch, 0)

    return save_and_load


def test_the_synthetic_sample_has_the_margins_of_table_5(synthetic):
    assert survey.check(synthetic)["matches"].all()
    assert synthetic["opinion"].value_counts().to_dict() == {1: 310, 2: 828, 3: 661}
    assert (len(synthetic), synthetic["female"].sum()) == (1799, 925)
    assert synthetic["log_income"].agg(["mean", "std"]).round(2).tolist() == [10.68, 0.95]


def test_a_mapped_file_that_matches_table_5_has_no_caveat(load, raw_survey, synthetic):
    data, caveat = load(*raw_survey)
    pd.testing.assert_frame_equal(data, synthetic, check_dtype=False)
    assert caveat == ""


def test_a_missing_answer_drops_its_row_and_is_not_read_as_no(load, raw_survey, synthetic, capsys):
    table, mapping = raw_survey
    data, _ = load(pd.concat([table, table.head(3).assign(sex=np.nan)]), mapping)
    assert len(data) == len(synthetic)
    assert "Dropped 3 of 1,802 rows" in capsys.readouterr().out


def test_a_file_that_differs_from_table_5_is_refused_or_labelled(load, raw_survey):
    table, mapping = raw_survey
    mapping["female"] = "sex == 'Male'"
    with pytest.raises(jq.InputError, match="female: count 874, printed 925"):
        load(table, mapping)
    assert load(table, mapping, allow_mismatch=True)[1] == homeownership.MISMATCH


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"opinion": "-q9 - (q9 == 1)"}, "opinion = 1: count 661, printed 310"),
        ({"opinion": "q9"}, "4 distinct values"),
        ({"female": "sex"}, "Cannot make numbers for 'female'"),
        ({"female": "gender == 2"}, "Cannot make numbers for 'female'"),
        ({"female": "1"}, "one value for each row"),
        ({"female": "q9"}, "must be 0 or 1"),
        ({"female": None}, "--column female=COLUMN"),
        ({"woman": "sex"}, "The variables are"),
    ],
)
def test_a_wrong_mapping_is_named(load, raw_survey, change, message):
    table, mapping = raw_survey
    with pytest.raises(jq.InputError, match=message):
        load(table, {name: source for name, source in (mapping | change).items() if source})


def test_the_stored_tables_are_consistent_with_themselves():
    assert {sum(group.values()) for group in printed.GROUPS} == {sum(printed.OPINION)} == {printed.ROWS}
    assert np.abs(np.sum(list(printed.EFFECTS.values()), axis=1)).max() < 1.5e-4
