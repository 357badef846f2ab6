"""Ids that look like numbers stay apart, and measurements stay numbers."""

import pytest

DOTTED = [f"{unit}.{member}" for unit in (1, 2, 3) for member in range(1, 13)]
LONG = ["202401010000000001", "202401010000000002"]


def table(cells, delimiter=","):
    return f"y{delimiter}x\n" + "".join(f"1{delimiter}{cell}\n" for cell in cells)


def test_dotted_ids_are_text(samples, read_aloud):
    columns, said = read_aloud(samples / "dotted-ids.csv")
    assert columns["unit"] == DOTTED and "both '1.1' and '1.10', so it was read as text codes" in said


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["9.1"] * 400 + DOTTED, ","),
        ([cell.replace(".", ",") for cell in DOTTED], ";"),
        ([f"1.{member}" for member in range(1, 121)], "\t"),
        (["1e5", "1E5", "123"], ","),
        (["7"] * 400 + ["1E5", "10E4"], ","),
        (["1E400", "2E400"], ","),
        (["1" * 40, "1" * 39 + "2"], ","),
    ],
    ids=["late", "commas", "past 100", "case", "late letters", "overflow", "40 digits"],
)
def test_other_ids_that_would_merge_are_text(read_aloud, cells, delimiter):
    columns, said = read_aloud(table(cells, delimiter))
    assert columns["x"] == cells and "text codes" in said


@pytest.mark.parametrize(
    "cells",
    [["2", "2.0", "3.5"], ["1.5", "1.50", "1.05"], ["1.5", "1.50", "-2.5"], ["1e+05", "100000"], ["+1", "1"]],
)
def test_what_is_plainly_a_measurement_is_numbers_unsaid(read_aloud, cells):
    columns, said = read_aloud(table(cells))
    assert columns["x"] == list(map(float, cells)) and not said


@pytest.mark.parametrize(
    "cells",
    [
        ["1.5", "1.50", "2.25"],
        ["1.7", "1.6", *(f"1.{hundredths}" for hundredths in range(50, 100))],
        ["1.10", *(f"{tenths / 10}" for tenths in range(10, 30))],
        ["1e5", "100000"],
    ],
    ids=["few", "heights", "tenths", "power"],
)
def test_what_could_be_either_is_numbers_with_a_warning(read_aloud, cells):
    columns, said = read_aloud(table(cells))
    assert columns["x"] == list(map(float, cells)) and "read as one number" in said


def test_long_ids_stay_apart_beside_a_missing_code_or_a_fraction(read_aloud):
    assert read_aloud(table([*LONG, "-9"]), na_values=[-9])[0]["x"] == [*LONG, None]
    assert read_aloud(table([*LONG, "1.5"]))[0]["x"] == [*LONG, "1.5"]
    assert read_aloud(table(LONG), na_values=[-9])[0]["x"] == list(map(int, LONG))
