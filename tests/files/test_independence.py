"""A column's reading depends neither on the columns' order nor, unless that is said, on the others."""

import io
import random
import warnings

import openpyxl
import pytest

from jaxqror import InputError, read_table

CELLS = {
    "three_after_a_point": ["5.410", "4.740", "12.500"],
    "three_after_a_comma": ["53,000", "26,500", "950"],
    "points": ["0.5", "12.25", "3"],
    "commas": ["0,5", "12,25", "3"],
    "english": ["1,234.5", "20,000.25"],
    "german": ["1.234,5", "20.000,25"],
    "halves": ["1,5", "2,5", "3"],
    "boxes": ["1", "1,2", "2,3", "1,4"],
    "many_boxes": ["1", "1,2", "2,10"],
    "lists": ["1,2", "3,1", "1,2,3"],
    "codes": ["01", "1", "001"],
    "months": ["01", "02", "11"],
    "counts": ["1", "2", "30", "", "NA"],
    "answers": ["Good", "Bad", "None", ""],
    "countries": ["NA", "ZA", "BW"],
    "shares": ["45%", "7.5%"],
    "truths": ["TRUE", "FALSE"],
}


def draw(seed):
    rng = random.Random(seed)
    rows = rng.choice([6, 20, 130])
    # Without it, to remove a column could leave a row empty.
    table = {"id": [str(row) for row in range(rows)]}
    for name in rng.sample(list(CELLS), rng.randint(2, 5)):
        table[name] = rng.choices(CELLS[name], k=rows)
        if rows > 100 and rng.random() < 0.3:
            table[name][:110] = ["7"] * 110
    return rng, table, rng.choice([",", ",", ",", ";", ";", "\t", "|", "sheet"])


@pytest.fixture
def read(as_text):
    def call(table, delimiter):
        """The columns, or None if the file is refused; and all that was said."""
        grid, file = [list(table), *zip(*table.values(), strict=True)], io.BytesIO()
        if delimiter == "sheet":
            book = openpyxl.Workbook()
            for row in grid:
                book.active.append(row)
            book.save(file)
        else:
            file.write(as_text(grid, delimiter).encode())
        file.seek(0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                frame = read_table(file)
            except InputError as error:
                return None, str(error)
        columns = frame.astype(object).where(frame.notna(), None).to_dict("list")
        return columns, " ".join(str(warning.message) for warning in caught)

    return call


def test_one_column_more_or_less_changes_no_other_unsaid(read):
    changed = compared = 0
    for seed in range(100):
        rng, table, delimiter = draw(seed)
        gone = rng.choice(list(table)[1:])
        whole, said = read(table, delimiter)
        part, also_said = read({name: cells for name, cells in table.items() if name != gone}, delimiter)
        if whole and part:
            compared += 1
            for name in (name for name in part if part[name] != whole[name]):
                changed += 1
                assert f"Column {name!r}" in said + also_said, (seed, name)
        elif whole or part:
            refusal = also_said if whole else said
            name = refusal.split("'")[1]
            assert name in table and "decimal" in refusal, (seed, refusal)

    assert compared > 70 and changed > 2


def test_the_order_of_the_columns_changes_no_value(read):
    compared = 0
    for seed in range(100, 160):
        rng, table, delimiter = draw(seed)
        columns, _ = read(table, delimiter)
        assert read(dict(rng.sample(list(table.items()), len(table))), delimiter)[0] == columns, seed
        compared += columns is not None
    assert compared > 40
