"""Files that invite a wrong reading, and the values that they really hold."""

import datetime
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from jaxqror import InputError, JaxqrorWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::jaxqror.errors.JaxqrorWarning")


def read(source, **options):
    """The table, and all that was said about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxqrorWarning)
        frame = read_table(io.StringIO(source) if isinstance(source, str) else source, **options)
    return frame, "\n".join(str(warning.message) for warning in caught if warning.category is JaxqrorWarning)


def test_a_list_of_answers_does_not_set_the_decimal_mark(samples):
    frame, said = read(samples / "multiselect.csv")
    assert frame.iloc[0].tolist() == [3, 5.41, 53000, "1"] and frame["lines"][2] == "2,10"
    assert "'lines'" in said


def test_nor_does_it_between_tabs_or_semicolons():
    text = "hours\tlines\n5.410\t1,2\n4.740\t2,10\n"
    assert read(text)[0].to_dict("list") == {"hours": [5.41, 4.74], "lines": ["1,2", "2,10"]}
    with pytest.raises(InputError, match=r"'hours'.*Say which"):
        read(text.replace("\t", ";"))


def test_a_column_that_turns_out_to_be_text_proves_no_mark():
    frame, _ = read("hours\tcodes\n" + "5.410\t3,1\n" * 150 + "4.740\t3,1,2\n")
    assert set(frame["hours"]) == {5.41, 4.74}


def test_half_points_with_a_decimal_comma_stay_numbers():
    assert read_table(io.StringIO("y;x\n1;1,5\n2;2,5\n3;3\n"))["x"].tolist() == [1.5, 2.5, 3]


@pytest.mark.parametrize("before", [0, 400])
@pytest.mark.parametrize("cell", ['"{}"', "{}", " {} "])
def test_codes_that_differ_in_their_zeros_stay_apart(before, cell):
    codes = ["2"] * before + ["01", "1", "001"]
    frame, said = read("y,code\n" + "".join(f"3,{cell.format(code)}\n" for code in codes))
    assert frame["code"].tolist() == codes and "'code'" in said


def test_padded_numbers_that_cannot_run_together_stay_numbers():
    frame = read_table(io.StringIO("month,n\n01,05\n02,100\n10,7\n"))
    assert frame.to_dict("list") == {"month": [1, 2, 10], "n": [5, 100, 7]}


def test_second_header_above_boxes_to_tick(samples):
    frame, said = read(samples / "second-header.csv")
    assert frame["Serial"].tolist() == list(range(1, 61)) and "second header" in said


@pytest.mark.parametrize(
    "top", ["id,Q1,Q2\nRespondent,Bus,Car\n", "id,Q1,Q2\nid,2019,2020\n"], ids=["boxes", "years"]
)
def test_other_second_headers(top):
    frame, said = read(top + "1,Bus,\n2,,Car\n3,Bus,Car\n")
    assert frame["id"].tolist() == [1, 2, 3] and "second header" in said


def test_a_row_of_numbers_with_the_word_response_is_not_dropped_unsaid():
    assert "second header" in read("age,result\n30,Response\n41,Stable\n52,Stable\n")[1]


@pytest.mark.parametrize(
    "rows",
    [
        "two,Ann,good\nnone,Bob,bad\ntwo,Cy,good\n",
        "two,Ann,good\nnone,Bob,bad\nsix,Cy,fair\n",
        "2,Ann,good\nnone,Bob,bad\n1,Cy,fair\n",
    ],
)
@pytest.mark.parametrize("first", ["# of kids", "## kids"])
def test_a_header_that_starts_like_a_comment(first, rows):
    frame, _ = read(f"{first},name,view\n{rows}")
    assert list(frame) == [first, "name", "view"] and frame["name"].tolist() == ["Ann", "Bob", "Cy"]


def test_a_header_that_starts_like_a_remark():
    assert list(read("Name:,view\nAnn,good\nBob,bad\nCy,good\n")[0]) == ["Name:", "view"]


def test_zeros_in_place_of_results(samples):
    with pytest.raises(InputError, match="no saved result in B3"):
        read_table(samples / "uncomputed-formulas.xlsx")


def edited(path, old, new):
    changed = io.BytesIO()
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(changed, "w") as after:
        assert any(old in before.read(member) for member in before.namelist())
        for member in before.namelist():
            after.writestr(member, before.read(member).replace(old, new))
    changed.seek(0)
    return changed


def test_a_zero_that_was_computed_is_read_and_one_that_may_not_be_is_named(samples):
    path = samples / "uncomputed-formulas.xlsx"
    assert read_table(edited(path, b' fullCalcOnLoad="1"', b"")).iloc[:, 1].tolist() == [100, 0, 300, 0]
    assert "such as B3" in read(edited(path, b"70*12</f><v>0", b"70*12</f><v>840"))[1]


def test_an_excel_error_of_a_newer_kind_is_missing(tmp_path):
    book = openpyxl.Workbook()
    for row in [["y", "x"], [1, 2.5], [2, "#SPILL!"], [3, "#CALC!"]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read_table(tmp_path / "a.xlsx")["x"], [2.5, np.nan, np.nan])


def test_spss_dates_and_durations_keep_what_is_declared(tmp_path):
    day = (datetime.date(2020, 1, 2) - datetime.date(1582, 10, 14)).total_seconds()
    frame = pd.DataFrame(
        {"day": [day, -99], "at": [day + 60, 5], "took": [90_000, -99], "gap": [-60, 200_000]}
    )
    pyreadstat.write_sav(
        frame.astype(float),
        tmp_path / "a.sav",
        variable_format={"day": "DATE11", "at": "DATETIME20", "took": "TIME8", "gap": "DTIME12"},
        missing_ranges={"day": [-99], "at": [{"lo": 0, "hi": 9}], "took": [-99]},
    )
    assert read_table(tmp_path / "a.sav").to_dict("list") == {
        "day": [pd.Timestamp("2020-01-02"), pd.NaT],
        "at": [pd.Timestamp("2020-01-02 00:01"), pd.NaT],
        "took": [pd.Timedelta(hours=25), pd.NaT],
        "gap": [pd.Timedelta(minutes=-1), pd.Timedelta(seconds=200_000)],
    }


@pytest.mark.parametrize(
    ("write", "formats", "hour"),
    [
        (pyreadstat.write_dta, ["%td", "%tc", "%tcHH:MM:SS"], 3.6e6),
        (pyreadstat.write_xport, ["DATE9.", "DATETIME20.", "TIME8."], 3600.0),
    ],
)
def test_stata_and_sas_count_from_1960(tmp_path, write, formats, hour):
    frame = pd.DataFrame({"day": [366.0, 1e9], "at": [25 * hour, 0], "took": [25 * hour, 0]})
    write(frame, tmp_path / "a", variable_format=dict(zip(frame, formats, strict=True)))
    frame, said = read(tmp_path / "a")
    expected = [pd.Timestamp("1961-01-01"), pd.Timestamp("1960-01-02 01:00"), pd.Timedelta(hours=25)]
    assert frame.iloc[0].tolist() == expected
    assert frame["day"][1] is pd.NaT and "'day'" in said


def test_an_order_of_numbers_that_parquet_has_lost_is_named(tmp_path):
    for name, order in (("down", [3, 2, 1]), ("up", [1, 2, 3])):
        pd.DataFrame({"y": pd.Categorical([1, 2, 3, 1], order, ordered=True)}).to_parquet(tmp_path / name)
    # So no reader could restore it.
    assert (tmp_path / "down").read_bytes() == (tmp_path / "up").read_bytes()
    with pytest.warns(JaxqrorWarning, match=r"order for 'y'.*levels"):
        assert read_table(tmp_path / "down")["y"].tolist() == [1, 2, 3, 1]


def test_utf8_in_an_old_stata_file(samples):
    path = samples / "utf8-in-old-format.dta"
    assert read_table(path)["a"][0] == "Pło"
    for encoding in ("latin-1", "mac_roman"):
        assert read_table(path, encoding=encoding)["a"][0] == "Pło".encode().decode(encoding)
    with pytest.raises(InputError, match="not valid ascii"):
        read_table(path, encoding="ascii")


def test_another_code_page_in_an_old_stata_file(tmp_path):
    labels = pd.Categorical(["Плохо".encode("cp1251").decode("latin-1"), "ok"])
    pd.DataFrame({"y": labels, "t": "Café"}).to_stata(tmp_path / "a", version=114, write_index=False)
    frame, said = read(tmp_path / "a")
    assert frame["t"][0] == "Café" and "encoding" in said
    assert read_table(tmp_path / "a", encoding="cp1251")["y"][0] == "Плохо"


def test_one_odd_date_costs_one_cell(samples):
    frame, said = read(samples / "one-odd-date.sav")
    assert frame.count().to_dict() == {"y": 120, "x": 120, "when": 119} and "'when'" in said


def test_one_badly_encoded_text_does_not_block_a_file(tmp_path, saved):
    pyreadstat.write_sav(pd.DataFrame({"t": ["Płock", "CafXs"]}), tmp_path / "a")
    frame, said = read(saved((tmp_path / "a").read_bytes().replace(b"CafXs", b"Caf\xe9s")))
    assert frame["t"].tolist() == ["Płock", "Cafés"] and "'Cafés'" in said


def test_one_odd_parquet_column_does_not_block_a_file(tmp_path):
    pq.write_table(pa.table({"y": [1, 2], "when": pa.array([0, 20_000_000], pa.date32())}), tmp_path / "a")
    frame, said = read(tmp_path / "a")
    assert frame.to_dict("list") == {"y": [1, 2]} and "'when'" in said


def test_spss_portable_file(samples):
    frame = read_table(samples / "portable.por")
    assert frame.shape == (120, 2) and frame.iloc[0].tolist() == pytest.approx([4, -0.1])


@pytest.mark.parametrize("name", ["PAR1", "$FL2", "ARROW1", "FEA1", "GIF89a", "SQLite format"])
@pytest.mark.parametrize("format", [None, "tsv"])
def test_a_first_name_that_is_also_the_mark_of_a_format(name, format):
    frame = read_table(io.BytesIO(f"{name}\tx\n1\t2\n3\t4\n".encode()), format=format)
    assert frame.to_dict("list") == {name: [1, 3], "x": [2, 4]}


def test_one_odd_date_in_a_sheet_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [["y", "when"], [1, datetime.date(2020, 1, 2)], [2, 1e9]]:
        book.active.append(row)
    book.active["B3"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "a.xlsx")
    frame, said = read(tmp_path / "a.xlsx")
    assert frame["when"].tolist() == [pd.Timestamp("2020-01-02"), pd.NaT] and "'when'" in said


@pytest.mark.parametrize("encoding", [None, "utf8"])
def test_long_accented_text_in_a_new_stata_file(tmp_path, encoding):
    frame = pd.DataFrame({"âge": [1, 2], "note": ["é" * 3000, "Pło"]})
    frame.to_stata(tmp_path / "a", version=118, write_index=False, variable_labels={"âge": "Quel âge ?"})
    found = read_table(tmp_path / "a", encoding=encoding)
    assert found.to_dict("list") == frame.to_dict("list")
    assert found.attrs["variable_labels"] == {"âge": "Quel âge ?"}
