import datetime
import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from jaxqror.errors import InputError, JaxqrorWarning
from jaxqror.files.table import read_table

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("at_the_command_line")]


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    buffer = io.BytesIO()
    book.save(buffer)
    buffer.seek(0)
    return buffer


def rewrite(buffer, pattern, replacement):
    changed = io.BytesIO()
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(changed, "w") as new:
        for member in old.namelist():
            new.writestr(member, re.sub(pattern, replacement, old.read(member)))
    changed.seek(0)
    return changed


@pytest.fixture
def cells(clean):
    return [list(clean), *([None if pd.isna(c) else c for c in row] for row in clean.itertuples(index=False))]


def as_typed(rows, decimal):
    return [[str(c).replace(".", decimal) if isinstance(c, int | float) else c for c in row] for row in rows]


LAYOUTS = {
    "plain": lambda g: g,
    "title": lambda g: [["Household survey"], [], *g],
    "away from the corner": lambda g: [[], [], *([None, None, *row] for row in g)],
    "empty rows and columns": lambda g: [[*row[:2], None, *row[2:]] for row in [*g[:4], [], *g[4:], [" "]]],
    "numbers as text": lambda g: as_typed(g, "."),
    "some numbers as text with commas": lambda g: g[:6] + as_typed(g[6:], ","),
    "spaces": lambda g: [[f" {c} " if isinstance(c, str) else c for c in row] for row in g],
    "stray n/a": lambda g: [["n/a" if c is None else c for c in row] for row in g],
    "error cell": lambda g: [["#N/A" if c is None else c for c in row] for row in g],
    "second header": lambda g: [g[0], ["Response"] * 5, *g[1:]],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(clean, cells, layout):
    assert_frame_equal(read_table(workbook(data=LAYOUTS[layout](cells))), clean)


def test_notes_and_hidden_sheets_are_passed_over(clean, cells):
    def hide(book):
        book["old"].sheet_state = "hidden"

    book = workbook(hide, notes=[["Read me"], ["Collected in May"]], old=cells[:3], data=cells)
    assert_frame_equal(read_table(book), clean)


def test_choice_of_sheet(clean, cells):
    sheets = {"Wave 1": cells[:4], "Wave 2": cells}
    with pytest.warns(JaxqrorWarning, match=r"only the first, 'Wave 1'.*'Wave 2'.*--sheet"):
        assert len(read_table(workbook(**sheets))) == 3
    for sheet in ("Wave 2", "wave2", 2, "2"):
        assert_frame_equal(read_table(workbook(**sheets), sheet=sheet), clean)
    for sheet in ("Wave 3", 0):
        with pytest.raises(InputError, match=r"has no sheet.*Wave"):
            read_table(workbook(**sheets), sheet=sheet)


def test_header_row_counts_the_sheets_rows():
    book = workbook(data=[[], ["a", "b"], ["y", "x"], ["unit", "cm"], [1, 2]])
    assert read_table(book, header_row=3, skip_rows=1).to_dict("list") == {"y": [1], "x": [2]}


def test_wrong_declared_size_loses_no_rows(clean, cells):
    book = rewrite(workbook(data=cells), rb'<dimension ref="[^"]*"', b'<dimension ref="A1:B2"')
    assert_frame_equal(read_table(book), clean)


def test_formula_needs_a_saved_result():
    rows = [["y", "x"], [1, 2], [2, "=B2*2"]]
    with pytest.raises(InputError, match="no saved result in B3"):
        read_table(workbook(data=rows))
    computed = rewrite(workbook(data=rows), rb"</f><v ?(/>|></v>)", b"</f><v>4</v>")
    assert read_table(computed)["x"].tolist() == [2, 4]


def test_cell_merged_down_counts_for_each_row():
    rows = [["y", "region"], [1, "north"], [2], [3], [1, "south"]]
    frame = read_table(workbook(lambda book: book["data"].merge_cells("B2:B4"), data=rows))
    assert frame["region"].tolist() == ["north", "north", "north", "south"]


def test_dates_and_answers_that_became_dates():
    day = datetime.datetime(2024, 1, 2)
    with pytest.warns(JaxqrorWarning, match=r"'visits'.*answers like 1-2"):
        frame = read_table(workbook(data=[["y", "when", "visits"], [1, day, "never"], [2, None, day]]))
    assert frame["when"].tolist() == [pd.Timestamp(day), pd.NaT]


@pytest.mark.parametrize(("rows", "message"), [([], "is empty"), ([["y", "x"]], "no rows")])
def test_no_data(rows, message):
    with pytest.raises(InputError, match=message):
        read_table(workbook(data=rows))


def test_damaged_sheet(cells):
    with pytest.raises(InputError, match="damaged"):
        read_table(rewrite(workbook(data=cells), b"</sheetData>", b""))
