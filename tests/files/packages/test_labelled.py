import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jaxqror.data.prepare import from_formula
from jaxqror.errors import InputError
from jaxqror.files.table import read_table

pytestmark = pytest.mark.filterwarnings("error::jaxqror.errors.JaxqrorWarning")

LABELS = {
    "health": {1: "Poor", 2: "Fair", 3: "Good", 4: "Excellent", 8: "Don't know", 9: "No answer"},
    "age": {89: "89 or older", 98: "Refused", 99: "No answer"},
    "sex": {1: "Male", 2: "Female"},
}


@pytest.fixture
def codes():
    return pd.DataFrame(
        {
            "health": [3, 1, 2, 9, 8, 1, 2, 3, 3, 2],
            "age": [30, 41, 89, 52, 63, 99, 98, 25, 37, 44],
            "sex": [2, 1, 1, 2, 2, 1, 2, 1, 2, 2],
        }
    )


@pytest.fixture
def spss(tmp_path, codes):
    path = tmp_path / "enquête.sav"
    ranges = {"health": [9], "age": [{"lo": 99, "hi": 999}]}
    pyreadstat.write_sav(codes, path, variable_value_labels=LABELS, missing_ranges=ranges)
    return read_table(path)


def test_labels_name_the_levels_in_the_codes_order(spss):
    assert spss["health"].cat.ordered
    assert list(spss["health"].cat.categories) == ["Poor", "Fair", "Good", "Excellent", "Don't know"]
    assert spss["health"].tolist()[:3] == ["Good", "Poor", "Fair"]
    assert np.flatnonzero(spss["health"].isna()).tolist() == [3]


def test_age_with_a_few_labels_stays_numeric(spss):
    np.testing.assert_array_equal(spss["age"], [30, 41, 89, 52, 63, np.nan, 98, 25, 37, 44])


def test_undeclared_refusals_and_an_unchosen_level_are_named(spss):
    prepared = from_formula("health ~ age + sex", spss)
    notes = "\n".join(prepared.notes)
    assert """has "Don't know" in 1 row""" in notes
    assert "'age' has '98 = Refused' in 1 row" in notes
    assert "chose 'Excellent'" in notes
    assert prepared.columns == ("Intercept", "age", "sex[T.Female]")


@pytest.mark.parametrize(
    "missing", [{"health": ["8"], "age": 98}, {"health": "don't know", "age": ["Refused"]}]
)
def test_missing_takes_codes_or_labels(spss, missing):
    prepared = from_formula("health ~ age + sex", spss[spss.index >= 0], missing=missing)
    assert prepared.levels == ("Poor", "Fair", "Good")
    assert prepared.dropped == {"health": 2, "age": 2}
    X, valid = prepared.design.matrix({"age": [40, 98, 40], "sex": [2, 1, "male"]})
    assert X.tolist() == [[1, 40, 1], [0, 0, 0], [1, 40, 0]]
    assert valid.tolist() == [True, False, True]


def test_levels_may_be_given_as_codes(spss):
    prepared = from_formula("health ~ sex", spss, levels=["3", ["2", "1"]], missing=[8])
    assert prepared.levels == ("Good", "Fair / Poor")
    assert prepared.y.tolist() == [0, 1, 1, 1, 1, 0, 0, 1]


def test_recoded_column_does_not_get_its_old_labels(spss):
    recoded = spss.assign(health=4 - spss["health"].cat.codes)[spss["health"].notna()]
    assert from_formula("health ~ sex", recoded).levels == (0, 2, 3, 4)


def test_stata_extended_missing_values(tmp_path):
    frame = pd.DataFrame({"y": [2, "a", 1, "z", 2], "x": [0.5, 1.5, "b", 2.5, np.nan]})
    labels = {"y": {1: "Low", 2: "High", "a": "Refused"}}
    missing = {"y": ["a", "z"], "x": ["b"]}
    pyreadstat.write_dta(frame, tmp_path / "s.dta", variable_value_labels=labels, missing_user_values=missing)
    read = read_table(tmp_path / "s.dta")
    assert list(read["y"].cat.categories) == ["Low", "High"]
    assert read["y"].cat.codes.tolist() == [1, -1, 0, -1, 1]
    np.testing.assert_array_equal(read["x"], [0.5, 1.5, np.nan, 2.5, np.nan])


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_versions(tmp_path, clean, version):
    frame = clean.rename(columns={"home town": "town"})
    frame["answer"] = pd.Categorical(frame["answer"], ["Très bien", "Some", "None"], ordered=True)
    frame.to_stata(tmp_path / "s.dta", version=version, write_index=False)
    pd.testing.assert_frame_equal(read_table(tmp_path / "s.dta"), frame)


def test_awkward_labels(tmp_path):
    frame = pd.DataFrame(
        {"twice": [1, 2, 3, 1], "gap": [1, 2, 3, 1], "text": ["G", "P", "", "G"], "n": [1, 2, 3, 4]}
    )
    labels = {
        "twice": {1: "Other", 2: "Other", 3: "Main"},
        "gap": {1: "White", 2: "Black"},
        "text": {"G": "Good", "P": "Poor"},
        "n": {1: "1", 2: "2", 3: "3", 4: "4 or more"},
    }
    pyreadstat.write_sav(frame, tmp_path / "s.sav", variable_value_labels=labels)
    read = read_table(tmp_path / "s.sav")
    assert read["twice"].tolist() == ["Other (1)", "Other (2)", "Main", "Other (1)"]
    assert read["gap"].tolist() == ["White", "Black", "3", "White"]
    assert read["n"].tolist() == [1, 2, 3, 4]
    with pytest.raises(InputError, match=r"order is unknown.*'Good', 'Poor'"):
        from_formula("text ~ n", read)


def test_spss_file_that_does_not_state_its_rows(tmp_path, saved, codes):
    pyreadstat.write_sav(codes, tmp_path / "whole")
    content = bytearray((tmp_path / "whole").read_bytes())
    content[80:84] = b"\xff" * 4
    pd.testing.assert_frame_equal(read_table(saved(bytes(content))), codes)


def test_stata_file_cut_within_its_labels(tmp_path, saved, codes):
    pyreadstat.write_dta(codes, tmp_path / "whole", variable_value_labels=LABELS)
    with pytest.raises(InputError, match="cut short"):
        read_table(saved((tmp_path / "whole").read_bytes()[:-60]))


def test_damaged_spss_dictionary_does_not_end_the_process(tmp_path, saved, codes):
    pyreadstat.write_sav(codes, tmp_path / "whole", variable_value_labels={"sex": LABELS["sex"]})
    content = (tmp_path / "whole").read_bytes()
    # The record that ties the labels to variable 3, changed to name one that does not exist.
    link = b"\4\0\0\0\1\0\0\0\3\0\0\0"
    assert content.count(link) == 1
    with pytest.raises(InputError, match="damaged"):
        read_table(saved(content.replace(link, link[:-1] + b"\x7f")))


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_file_cut_short(tmp_path, saved, write):
    write(pd.DataFrame({"x": np.arange(500) + 0.5}), tmp_path / "whole")
    with pytest.raises(InputError, match="damaged or cut short"):
        read_table(saved((tmp_path / "whole").read_bytes()[:-1000]))


def test_a_stata_column_of_pictures_costs_only_itself(samples, read_aloud):
    if pyreadstat.__version__ == "1.3.6":
        # That version cannot open this file at all.
        with pytest.raises(InputError, match=r"could not be read.*may be sound.*saveold"):
            read_table(samples / "binary-strl.dta")
        return
    columns, said = read_aloud(samples / "binary-strl.dta")
    assert columns == {"y": [1, 2, 3]} and "left out: 'photo'" in said


def test_long_stata_text_that_is_not_utf8_costs_only_itself(tmp_path, saved, read_aloud):
    frame = pd.DataFrame({"y": [1, 2], "good": ["tea", "milk"], "bad": ["CafX", "Bar"]})
    frame.to_stata(tmp_path / "a", version=117, write_index=False, convert_strl=["good", "bad"])
    columns, said = read_aloud(saved((tmp_path / "a").read_bytes().replace(b"CafX", b"Caf\xe9")))
    assert columns == {"y": [1, 2], "good": ["tea", "milk"]} and "left out: 'bad'" in said


def test_a_stata_file_of_a_later_release_is_not_called_damaged(tmp_path, saved, codes):
    codes.to_stata(tmp_path / "a", version=118)
    with pytest.raises(InputError, match=r"could not be read.*saveold"):
        read_table(saved((tmp_path / "a").read_bytes().replace(b"<release>118", b"<release>129")))


@pytest.mark.skipif(not hasattr(pyreadstat, "write_sas7bdat"), reason="written only from pyreadstat 1.3.8")
def test_rows_deleted_in_sas_are_not_data(tmp_path, saved):
    frame = pd.DataFrame({"y": [1.0, 2.0, 3.0], "text": ["a" * 60, "b" * 60, "c" * 60]})
    pyreadstat.write_sas7bdat(frame, tmp_path / "a", row_compress=True)
    content = bytearray((tmp_path / "a").read_bytes())
    # The first page has a pointer for each part: its offset, its length, and 4 if it is a compressed row.
    (page,) = struct.unpack_from("<I", content, 200)
    (count,) = struct.unpack_from("<H", content, page + 36)
    pointers = range(page + 40, page + 40 + 24 * count, 24)
    rows = [pointer for pointer in pointers if content[pointer + 16] == 4]
    # SAS marks a deleted row with 5, and counts such rows in the first part.
    content[rows[1] + 16] = 5
    (first_part,) = struct.unpack_from("<Q", content, pointers[0])
    struct.pack_into("<Q", content, page + first_part + 56, 1)
    assert read_table(saved(bytes(content)))["y"].tolist() == [1, 3]


def test_a_code_is_found_among_statas_single_precision_floats(tmp_path):
    path = tmp_path / "floats.dta"
    values = np.array([99.9, 1.5, 2.25, 0.1] * 3, np.float32)
    pd.DataFrame({"y": [0, 1] * 6, "v": values}).to_stata(path, write_index=False)
    assert read_table(path, na_values=[99.9])["v"].isna().tolist() == [True, False, False, False] * 3
    assert from_formula("y ~ v", read_table(path), missing={"v": [99.9]}).dropped == {"v": 3}


def test_a_code_that_is_declared_missing_elsewhere_gets_a_warning(tmp_path):
    path = tmp_path / "declared.sav"
    frame = pd.DataFrame({name: [1.0, 2, 3, 4] * 3 for name in "abc"})
    scale = {1: "Low", 2: "Mid", 3: "High"}
    labels = {"a": scale | {4: "Filter"}, "b": scale | {4: "Filter"}, "c": scale | {4: "Top"}}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"a": [4]})
    table = read_table(path)
    assert "missing=['Filter']" in from_formula("b ~ 1", table).notes[0]
    assert from_formula("c ~ 1", table).notes == ()
