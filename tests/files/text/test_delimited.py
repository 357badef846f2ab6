import codecs
import csv
import io
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from jaxqror.errors import InputError, JaxqrorWarning
from jaxqror.files.table import read_table

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("at_the_command_line")]


def read(text, **options):
    return read_table(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def restyle(grid, decimal, thousands):
    marks = str.maketrans({".": decimal, ",": thousands})
    rows = [list(row) for row in grid]
    for row in rows[1:]:
        row[2:4] = [cell and f"{float(cell):,}".translate(marks) for cell in row[2:4]]
    return rows


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
    ],
)
def test_unicode_encodings(clean, grid, as_text, mark, encoding):
    assert_frame_equal(read(mark + as_text(grid).encode(encoding)), clean)


def test_windows_code_page_is_read_with_a_word_to_check(clean, grid, as_text):
    content = as_text(grid).encode("cp1252")
    with pytest.warns(JaxqrorWarning, match="Windows-1252, which gives 'Zürich'"):
        assert_frame_equal(read(content), clean)
    assert_frame_equal(read(content, encoding="cp1252"), clean)


def test_other_code_page_needs_its_name():
    content = "y,город\n1,Москва\n2,Казань\n".encode("cp1251")
    with pytest.raises(InputError, match=r"code page.*--encoding"):
        read(content)
    assert read(content, encoding="cp1251")["город"].tolist() == ["Москва", "Казань"]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " "])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_delimiters_and_line_ends(clean, grid, as_text, delimiter, end):
    quoting = csv.QUOTE_ALL if delimiter == " " else csv.QUOTE_MINIMAL
    clean, grid = (clean.drop(columns="income"), [row[:2] + row[3:] for row in grid])
    assert_frame_equal(read(as_text(grid, delimiter, end, quoting)), clean)


@pytest.mark.parametrize(
    ("decimal", "thousands"), [(",", ""), (",", "."), (",", " "), (",", "\xa0"), (".", ","), (".", "'")]
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_decimal_and_thousands_marks(clean, grid, as_text, decimal, thousands, delimiter):
    assert_frame_equal(read(as_text(restyle(grid, decimal, thousands), delimiter)), clean)


LAYOUTS = {
    "title": lambda g: [["Household survey"], *g],
    "title with a comma": lambda g: [["Household survey", " wave 2"], [], *g],
    "padded title": lambda g: [["Household survey", "", "", "", ""], [""] * 5, *g],
    "metadata": lambda g: [["Exported:", "3 May"], ["Rows:", "12"], [], *g],
    "comment": lambda g: [["# made by a", "b", "c", "d", "e"], *g],
    "empty rows": lambda g: [[], g[0], [], *g[1:4], [""] * 5, ["  "], *g[4:], [], [""] * 5],
    "empty columns": lambda g: [["", *row[:2], "", *row[2:], "", ""] for row in g],
    "trailing delimiter in rows only": lambda g: [g[0], *([*row, ""] for row in g[1:])],
    "spaces": lambda g: [[f" {cell}\xa0" for cell in row] for row in g],
    "decomposed accents": lambda g: [[unicodedata.normalize("NFD", cell) for cell in row] for row in g],
    "SurveyMonkey": lambda g: [g[0], ["Response", "Open-Ended Response", "", "", "Response"], *g[1:]],
    "Qualtrics": lambda g: [g[0], [f"{c}?" for c in g[0]], [f'{{"ImportId":"{c}"}}' for c in g[0]], *g[1:]],
    "rule below the header": lambda g: [g[0], ["---"] * 5, *g[1:]],
    "Excel's hint": lambda g: [["sep=", ""], *g],
    "end-of-file mark": lambda g: [*g, ["\x1a"]],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(clean, grid, as_text, layout):
    assert_frame_equal(read(as_text(LAYOUTS[layout](grid))), clean)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (lambda g: [g[0], ["", "years", "EUR", "", ""], *g[1:]], "second header.*--skip-rows 0"),
        (lambda g: [*g, ["Total", "530", "", "", ""]], "totals.*'Total'"),
        (lambda g: [*g, [], ["Source: our own survey"]], "notes.*Source"),
        (lambda g: [*g[:5], g[0], *g[5:]], "repeats its header"),
        (lambda g: [["Who", "", "Money", "", ""], *g], "as its header.*--header-row"),
    ],
)
def test_rows_that_are_not_data_are_left_out_and_named(clean, grid, as_text, layout, message):
    with pytest.warns(JaxqrorWarning, match=message):
        assert_frame_equal(read(as_text(layout(grid))), clean)


def test_last_answer_average_is_not_a_footer():
    assert read("rating,n\nPoor,3\nGood,5\nAverage,9\n")["n"].tolist() == [3, 5, 9]


def test_first_row_with_a_typed_word_is_not_a_second_header():
    assert len(read("y,age\nlow,twenty\nlow,31\nhigh,45\nhigh,52\n")) == 4


def test_parts_of_a_question_are_named_from_the_second_header():
    frame = read("id,Rate these,,Sex\n,Price,Taste,Response\n1,3,4,F\n2,5,1,M\n")
    assert list(frame) == ["id", "Rate these - Price", "Rate these - Taste", "Sex"]
    assert frame["Rate these - Taste"].tolist() == [4, 1]


def test_options_override_the_layout():
    text = "a,b\nnote,here\ny,x\nunit,cm\n1,2\n3,4\n5,6\n"
    assert read(text, header_row=3, skip_rows=2).to_dict("list") == {"y": [3, 5], "x": [4, 6]}
    assert read(text, header_row=3, skip_rows=0)["x"].tolist() == ["cm", "2", "4", "6"]
    assert list(read("2019,2020\n1,2\n", header_row=1)) == ["2019", "2020"]
    assert list(read("a;b,c\nx;y,z\n", delimiter=";")) == ["a", "b,c"]


@pytest.mark.parametrize("stray", ["n/a", ".", "NA", "N/A", "-", "?", "#DIV/0!", " null ", ".a"])
@pytest.mark.parametrize("at", [0, 3, 350])
def test_stray_mark_among_numbers_is_missing(stray, at):
    values = np.arange(400) + 0.5
    lines = [f"{i % 3},{stray if i == at else value}" for i, value in enumerate(values)]
    values[at] = np.nan
    np.testing.assert_array_equal(read("y,x\n" + "\n".join(lines))["x"], values)


def test_none_is_an_answer_and_na_is_not():
    frame = read("pain,children\nNone,None\nMild,1\nNA,2\nNone,2\n")
    assert frame["pain"].fillna("?").tolist() == ["None", "Mild", "?", "None"]
    assert frame["children"].tolist() == ["None", "1", "2", "2"]


def test_na_among_country_codes_is_kept():
    text = "y,country\n1,ZA\n2,NA\n3,BW\n"
    with pytest.warns(JaxqrorWarning, match="Namibia"):
        assert read(text)["country"].tolist() == ["ZA", "NA", "BW"]
    assert read(text, na_values=["NA"])["country"].isna().tolist() == [False, True, False]


def test_na_values_add_to_the_usual_words_or_replace_them():
    text = "x,t\n1,a\n99,NA\nRefused,a\n99.0,b\n"
    assert read(text, na_values=["99", "refused"]).isna().sum().tolist() == [3, 1]
    assert read(text, na_values=[])["t"].tolist() == ["a", "NA", "a", "b"]


def test_ambiguous_mark_is_settled_by_the_file_or_by_an_option():
    text = "y;x\n1;1.234\n2;2.500\n"
    with pytest.raises(InputError, match=r"'1.234', which is 1.234 if .* 1234 if .*--decimal"):
        read(text)
    assert read(text, decimal=",")["x"].tolist() == read(text, thousands=".")["x"].tolist() == [1234, 2500]
    assert read(text, decimal=".")["x"].tolist() == [1.234, 2.5]
    with pytest.warns(JaxqrorWarning, match=r"'x'.*other columns have a decimal comma"):
        assert read("y;x\n0,5;1.234\n2;2.500\n")["x"].tolist() == [1234, 2500]
    with pytest.warns(JaxqrorWarning, match=r"'x'.*other columns have a decimal point"):
        assert read("y;x\n0.5;1,234\n2;2,500\n")["x"].tolist() == [1234, 2500]
    assert read("y,x\n1,1.234\n2,2.500\n")["x"].tolist() == [1.234, 2.5]
    with pytest.warns(JaxqrorWarning, match="read as 1234"):
        assert read('y,x\n1,"1,234"\n2,950\n')["x"].tolist() == [1234, 950]


def test_marks_that_first_appear_late_are_not_misread():
    start = "y;x\n" + "1;950\n" * 400
    for text in (start + "0,5;1.234\n", start.replace("1;", "0,5;") + "1;1.234\n"):
        with pytest.warns(JaxqrorWarning, match=r"'x'.*read as 1234"):
            assert read(text)["x"].iloc[-1] == 1234
    with pytest.raises(InputError, match="decimal mark"):
        read(start + "1;1.234\n")


def test_ticked_boxes_are_not_silently_numbers():
    with pytest.warns(JaxqrorWarning, match="left as text"):
        assert read('x,boxes\n0.5,"1,3"\n1.5,2\n')["boxes"].tolist() == ["1,3", "2"]
    with pytest.warns(JaxqrorWarning, match="two answers"):
        read('x,boxes\n5,"1,3"\n1,2\n')


def test_dressed_numbers():
    frame = read(
        'a,b,c,d,e\n"$1,200.50",\u22123,(40.5),\uff11\uff12,(1)\n$3,+4,2.5-,="007",(2)\n$4,1e3,7,5,3\n'
    )
    assert frame.to_dict("list") == {
        "a": [1200.5, 3, 4],
        "b": [-3, 4, 1000],
        "c": [-40.5, -2.5, 7],
        "d": [12, 7, 5],
        "e": ["(1)", "(2)", "3"],
    }
    with pytest.warns(JaxqrorWarning, match="45% is 45"):
        assert read("y,share\n1,45%\n2,7.5 %\n")["share"].tolist() == [45, 7.5]


def test_booleans_and_long_identifiers():
    frame = read("ok,id\nTRUE,9007199254740993\n,9007199254740992\nfalse,\n")
    assert frame["ok"].tolist() == [True, pd.NA, False]
    assert frame["id"].nunique() == 2


def test_row_numbers_from_r_and_pandas():
    with pytest.warns(JaxqrorWarning, match="row numbers"):
        assert read('"y" "x"\n"1" 3 0.5\n"2" 4 1.5\n')[["y", "x"]].to_dict("list") == {
            "y": [3, 4],
            "x": [0.5, 1.5],
        }
    assert list(read(",y,x\n0,3,0.5\n1,4,1.5\n")) == ["column_1", "y", "x"]
    assert list(read(",y\n0,3\n1,4\n")) == ["column_1", "y"]


def test_one_column():
    assert read("How good is it?\nVery good\nNot good\n").to_dict("list") == {
        "How good is it?": ["Very good", "Not good"]
    }


def test_duplicate_names_are_told_apart():
    with pytest.warns(JaxqrorWarning, match="'x_3'"):
        assert read("x,x,x_2\n1,2,3\n").to_dict("list") == {"x": [1], "x_3": [2], "x_2": [3]}


def test_short_line_is_named():
    with pytest.warns(JaxqrorWarning, match=r"too few cells, first on line 3 \(2 of 3\)"):
        assert read("y,x,z\n1,2,3\n4,5\n7,8,9\n")["z"].isna().tolist() == [False, True, False]


def test_ditto_marks_that_swallow_a_row_are_named():
    with pytest.warns(JaxqrorWarning, match="whole rows"):
        read('y,town,x\n1,Rome,2\n2,",3\n3,",4\n4,Oslo,5\n')


def test_line_break_in_a_quoted_cell():
    assert read('y,"a\nb"\n1,"two\r\nlines" \n2,x\n').to_dict("list") == {
        "y": [1, 2],
        "a b": ["two\nlines", "x"],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n ,\n", "is empty"),
        ("y,x\n", "no rows"),
        ("1,0.5\n2,0.7\n", "no header"),
        ("low,a,3\nhigh,b,4\nlow,a,5\n", "no header"),
        ("y,x\n" + "1,2\n" * 400 + "1,2,5\n", "Line 402 .* 3 cells"),
        ('y,t\n1,"open\n2,b\n3,c\n', "Line 2 .* quote"),
        ('y,t\n1,"open\n2,b\n3,"c"\n4,d\n', "Line 2 .* quote"),
        ("a;b,c\nx;y,z\n", "splits evenly.*--delimiter"),
        (b"y,t\n1,a\0b\n2,c\n3,d\n", "zero byte"),
        ("y,t\n1,é\n2,".encode() + b"\xe9\n", "mixes UTF-8 .* line 3"),
        (codecs.BOM_UTF16_LE + "y,x\n1,2\n".encode("utf-16-le")[:-1], "not valid utf-16"),
    ],
)
def test_unreadable_text_names_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


WORDS = ["None", "Très bien", "a;b", "x, y", 'say "hi"', "it's", "否", "two\nlines", "=1+1", "<b>"]
COLUMNS = {
    "whole": st.integers(-(10**9), 10**9),
    "real": st.floats(-1e12, 1e12),
    "cents": st.integers(-(10**8), 10**8).map(lambda cents: cents / 100),
    "text": st.sampled_from(WORDS),
}


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_random_tables_in_random_dialects_read_back(as_text, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    rows = data.draw(st.integers(2, 8))
    # The first column settles the decimal mark, and shows that the first row is data.
    table = {"score": [i + 0.25 for i in range(rows)]}
    for j, kind in enumerate(data.draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=4))):
        cells = data.draw(st.lists(st.none() | COLUMNS[kind], min_size=rows - 1, max_size=rows - 1))
        table[f"{pick('x', 'âge', 'Why not?', 'a.b')} {j}"] = [data.draw(COLUMNS[kind]), *cells]
    decimal, thousands = pick((".", ""), (".", ","), (",", ""), (",", "."), (",", " "))
    marks, blank, pad = str.maketrans({".": decimal, ",": thousands}), pick("", "NA", "."), pick("", " ")

    def written(cell):
        return pad + (
            blank if cell is None else cell if isinstance(cell, str) else f"{cell:,}".translate(marks)
        )

    grid = [list(table), *([written(cell) for cell in row] for row in zip(*table.values(), strict=True))]
    grid = pick([], [["A title"]], [["A title"], []]) + grid + pick([], [[]], [[""] * len(table)])
    text = as_text(
        grid, pick(",", ";", "\t", "|"), pick("\n", "\r\n"), pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )
    with warnings.catch_warnings():
        # A column such as 1,000 that takes its mark from the first one is said to.
        warnings.filterwarnings("ignore", r"Column .* '-?\d{1,3}[.,]\d{3}', .*since other columns have")
        frame = read(text.encode(pick("utf-8", "utf-8-sig", "utf-16")))
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == table
