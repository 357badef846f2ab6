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


def test_a_strict_workbook_is_read(samples, read_aloud):
    day = pd.Timestamp("2020-01-01")
    expected = {"y": [1, 2, None, 3], "s": ["a", None, "é", "b"], "d": [day] * 4}
    assert read_aloud(samples / "strict.xlsx") == (expected, "")


def with_shared_strings(texts):
    """A column of text that is kept as Excel keeps it, in a table apart from the sheet."""
    book = workbook(data=[["y", "t"], *([1, 1000 + i] for i in range(len(texts)))])
    book = rewrite(book, rb't="n"><v>100(\d)', rb't="s"><v>\1')
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    part = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    book = rewrite(book, b"</Types>", part.encode())
    items = "".join(f"<si><t>{text}</t></si>" for text in texts)
    with zipfile.ZipFile(book, "a") as archive:
        space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        archive.writestr("xl/sharedStrings.xml", f'<sst xmlns="{space}">{items}</sst>')
    book.seek(0)
    return book


def test_escapes_in_text_stand_for_their_characters():
    meanings = {
        "a_x000A_b": "a\nb",
        "a_x000D__x000a_b": "a\nb",
        "a_x0009_b": "a\tb",
        "a_x005F_x000A_b": "a_x000A_b",
        "box005F_1": "box005F_1",
        "_xD83D__xDE00_": "\U0001f600",
        "q_x1_a": "q_x1_a",
    }
    inline = workbook(data=[["y", "t"], *([1, text] for text in meanings)])
    strict = rewrite(
        with_shared_strings(meanings),
        rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006",
        rb"purl.oclc.org/ooxml/\1",
    )
    for book in (inline, with_shared_strings(meanings), strict):
        assert read_table(book, skip_rows=0)["t"].tolist() == list(meanings.values())


def test_ids_in_cells_of_text_stay_apart(read_aloud):
    dotted = [f"1.{count}" for count in range(1, 13)]
    long = [str(202401010000000000 + count) for count in range(11)] + [None]
    # Excel turns what is typed into a number, unless that is prevented.
    typed = [text if text == "1.10" else float(text) for text in dotted]
    rows = [["dotted", "typed", "long"], *zip(dotted, typed, long, strict=True)]
    assert read_aloud(workbook(data=rows))[0] == {"dotted": dotted, "typed": dotted, "long": long}


def test_a_workbook_that_the_library_refuses_is_not_called_damaged(cells):
    book = rewrite(workbook(data=cells), b'patternType="gray125"', b'patternType="dotted"')
    with pytest.raises(InputError, match=r"could not be read.*save it from there"):
        read_table(book)


def test_damaged_sheet(cells):
    with pytest.raises(InputError, match="damaged"):
        read_table(rewrite(workbook(data=cells), b"</sheetData>", b""))
