"""What R saved. `samples/r/awkward.R` shows the values of the larger sample."""

import gzip
import io

import pandas as pd
import pytest

from jaxqror import InputError, read_table


@pytest.fixture
def awkward(samples, read_aloud):
    return lambda frame, **options: read_aloud(samples / "r" / "awkward.RData", sheet=frame, **options)


def test_compact_vectors_keep_their_missing_values_and_their_length(samples, read_aloud):
    columns, said = read_aloud(samples / "r" / "deferred-text.rds")
    assert columns["region"].count(None) == 29 and "nan" not in columns["region"]
    assert columns["rank"] == list(range(120, 0, -1)) and not said


def test_numbers_made_text_are_spelt_as_r_spells_them(awkward):
    columns, _ = awkward("compact")
    assert columns["text"][:3] == ["1e+05", "123456", "0.3"] and columns["text"] == columns["plain_text"]
    assert columns["whole"] == ["100000", None, *"12345678"]
    assert columns["down"] == list(range(3, -7, -1)) and columns["sorted"] == list(range(10))


def test_long_ids_stay_apart(awkward):
    assert awkward("long", na_values=[-9])[0] == {
        "id": ["202401010000000001", "202401010000000002", None, None]
    }


def test_times_keep_their_zone_and_periods_their_hours(samples):
    frame = read_table(samples / "r" / "times.rds")
    assert frame["t"][0].isoformat() == "2020-01-01T00:30:00+11:00"
    assert frame["p"].tolist() == [pd.Timedelta(hours=1.5), pd.Timedelta(hours=7.75)]


def test_only_a_time_with_no_zone_is_warned_of(awkward):
    columns, said = awkward("times")
    span = [pd.Timedelta(hours=7.75)]
    stamps = {"utc": [pd.Timestamp("2020-01-01 00:30")], "local": [pd.Timestamp("1970-01-01 00:30")]}
    assert columns == {**stamps, "span": span, "clock": span}
    assert "'local'" in said and "no time zone" in said and "'utc'" not in said


@pytest.mark.parametrize("frame", ["stata", "spss"])
def test_labels_that_the_package_foreign_keeps(samples, frame):
    health = read_table(samples / "r" / "awkward.RData", sheet=frame)["health"]
    assert health.tolist() == ["Fair", "Poor", "Good"]
    assert health.dtype == pd.CategoricalDtype(["Poor", "Fair", "Good"], ordered=True)


def test_labels_are_not_matched_to_columns_that_have_moved(awkward):
    columns, said = awkward("narrowed")
    assert columns == {"health": [2, 1, 3]} and "cannot be matched" in said


def test_labels_are_not_given_to_numbers_made_from_a_factor(awkward):
    assert awkward("recoded") == ({"smokes": ["Yes", "No", "No"], "drinks": [2, 1, 1]}, "")


def test_other_objects_of_a_workspace_are_passed_over(samples, read_aloud, awkward):
    assert read_aloud(samples / "r" / "workspace.RData") == ({"a": [1, 2, 3], "b": [2.5, 1, 3]}, "")
    assert awkward("last") == ({"y": ["b", "a"]}, "")


def test_a_compact_vector_of_another_package_is_not_called_damaged(samples):
    content = gzip.decompress((samples / "r" / "deferred-text.rds").read_bytes())
    with pytest.raises(InputError, match=r"could not be read.*version = 2"):
        read_table(io.BytesIO(content.replace(b"compact_intseq", b"another_vector")))
