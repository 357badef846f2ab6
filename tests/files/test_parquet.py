"""Long ids and the order of categories, in Parquet files."""

import io
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jaxqror import JaxqrorWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::jaxqror.errors.JaxqrorWarning")

LONG = [202401010000000001, 202401010000000002]
LEVELS = ["Poor", "Fair", "Good", "Excellent"]


def written(column, **settings):
    file = io.BytesIO()
    pq.write_table(pa.table({"y": column}), file, **settings)
    file.seek(0)
    return file


def ordered(*parts):
    """A column in parts, each with its own levels, which its rows take from last to first."""
    codes = [pa.array([None, *reversed(range(len(levels)))], pa.int8()) for levels in parts]
    arrays = [pa.DictionaryArray.from_arrays(*pair, ordered=True) for pair in zip(codes, parts, strict=True)]
    return pa.chunked_array(arrays)


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(20, 0), pa.decimal128(38, 10)])
def test_long_ids_stay_apart_beside_a_missing_one(read_aloud, kind):
    found = read_aloud(written(pa.array([*LONG, None], kind)))[0]["y"]
    assert list(map(str, found)) == [*map(str, LONG), "None"]


@pytest.mark.parametrize(("kind", "first"), [(pa.uint64(), 2**63), (pa.decimal128(38, 0), 10**30)])
def test_ids_too_long_for_an_integer_are_text(read_aloud, kind, first):
    column = pa.array([first, first + 1, None], kind)
    assert read_aloud(written(column))[0]["y"] == [str(first), str(first + 1), None]


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(20, 0)])
def test_a_missing_code_leaves_long_ids_apart(read_aloud, kind):
    column = pa.array([*LONG, LONG[1] + 1], kind)
    assert read_aloud(written(column), na_values=[LONG[1] + 1])[0]["y"] == [*LONG, None]


def test_small_numbers_keep_their_types():
    assert read_table(written(pa.array([1, None])))["y"].dtype == float
    assert read_table(written(pa.array([Decimal("1.50")])))["y"].tolist() == [Decimal("1.50")]


def test_no_order_is_invented_without_a_dictionary(samples):
    with pytest.warns(JaxqrorWarning, match=r"order for 'y'.*levels"):
        column = read_table(samples / "no-dictionary.parquet")["y"]
    assert not column.cat.ordered and column[:4].tolist() == ["Good", "Poor", "Excellent", "Fair"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: written(ordered(LEVELS), use_dictionary=False, row_group_size=2),
        lambda: written(ordered(["Fair", "Good"], LEVELS)),
        lambda: written(ordered(["Poor", "Good"], ["Fair", "Good"]), row_group_size=3),
        lambda: written(ordered(["Poor", "Good"], ["Good", "Poor"]), row_group_size=3),
    ],
    ids=["no dictionaries", "plain after a dictionary", "gap", "conflict"],
)
def test_nor_where_the_dictionaries_do_not_settle_it(make):
    with pytest.warns(JaxqrorWarning, match="does not hold that order"):
        assert not read_table(make())["y"].cat.ordered


def test_nor_where_the_writer_lists_values_as_they_appear(samples):
    with pytest.warns(JaxqrorWarning, match="does not hold that order"):
        assert not read_table(samples / "datafusion.parquet")["y"].cat.ordered


@pytest.mark.parametrize(
    "make",
    [
        lambda: written(ordered(LEVELS), row_group_size=1),
        lambda: written(ordered(LEVELS), dictionary_pagesize_limit=1, write_batch_size=1, data_page_size=1),
        lambda: written(ordered(LEVELS[1:], LEVELS[:3]), row_group_size=4),
        lambda: written(ordered(LEVELS), version="1.0"),
    ],
    ids=["row groups", "overflow", "overlapping dictionaries", "old"],
)
def test_an_order_that_the_file_holds_is_kept(make):
    assert read_table(make())["y"].dtype == pd.CategoricalDtype(LEVELS, ordered=True)


def test_what_polars_saved(tmp_path):
    columns = {"y": pl.Series(["Good", "Poor", None], dtype=pl.Enum(LEVELS)), "id": [*LONG, None]}
    pl.DataFrame(columns).write_parquet(tmp_path / "a")
    frame = read_table(tmp_path / "a")
    # Older versions of polars do not mark an Enum as ordered.
    is_marked = pq.read_schema(tmp_path / "a").field("y").type.ordered
    assert frame["y"].dtype == pd.CategoricalDtype(LEVELS, ordered=is_marked)
    assert frame["id"].dropna().tolist() == LONG
