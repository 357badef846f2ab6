"""Parquet files, through pyarrow."""

import json
import os
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import masked
from jaxqror.data.columns.values import key, listing
from jaxqror.errors import InputError, warn
from jaxqror.files.failure import damaged, unreadable
from jaxqror.files.options import Options
from jaxqror.files.parquet_order import restore_orders
from jaxqror.files.source import Bytes
from jaxqror.runtime import limits
from jaxqror.spelling import option

if TYPE_CHECKING:
    import pyarrow


def read_parquet(stream: Bytes, name: str, options: Options) -> pd.DataFrame:
    """Read a Parquet file, with its types as they were saved."""
    try:
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(f"{name} is a Parquet file, which needs pyarrow: pip install pyarrow") from None
    stream.seek(-4, os.SEEK_END)
    if stream.read() != b"PAR1":
        raise damaged(name)
    try:
        meta = pq.read_metadata(stream)
        limits.check_file_shape(meta.num_rows, meta.num_columns, name)
        groups = (meta.row_group(i) for i in range(meta.num_row_groups))
        limits.check_file_bytes(sum(group.total_byte_size for group in groups), name)
        stream.seek(0)
        table = pq.read_table(stream, use_threads=False, pre_buffer=False, use_pandas_metadata=True)
        table.validate(full=True)
        frame, odd = _to_pandas(table)
        # A formula can only reach columns, so a named index becomes one.
        named = [level for level in frame.index.names if level is not None and level not in frame.columns]
        frame = frame.reset_index(level=named) if named else frame
        _restore_long_ids(frame, table)
        unordered = restore_orders(frame, pq.ParquetFile(stream, pre_buffer=False))
        about = table.schema.pandas_metadata or {}
        ordered = [c["name"] for c in about.get("columns", ()) if (c.get("metadata") or {}).get("ordered")]
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise unreadable(name, "parquet", error) from error
    if odd:
        warn(f"{name} has columns that pandas cannot hold, which were left out: {listing(odd)}.")
    if unordered:
        warn(
            f"{name} was saved with an order for {listing(unordered)}, but the file does not hold that "
            f"order, so the categories are unordered. For an outcome, give the fit's {option('levels')}."
        )
    if lost := [
        title for title, dtype in frame.dtypes.items() if str(title) in ordered and dtype != "category"
    ]:
        # The bytes are the same for 1 < 2 < 3 as for 3 < 2 < 1.
        warn(
            f"{name} was saved with an order for {listing(lost)}, but Parquet keeps an order only for text. "
            f"The values will be taken in increasing order. If that is wrong, give the fit's "
            f"{option('levels')}, or save the categories as text."
        )
    return mask_values(frame, options)


def _to_pandas(table: "pyarrow.Table") -> tuple[pd.DataFrame, list[str]]:
    """The table, and the columns that it had to do without, such as one with a day in the year 50,000."""

    def convert(part: "pyarrow.Table") -> pd.DataFrame | None:
        with suppress(ValueError, OverflowError, NotImplementedError, KeyError, TypeError):
            return part.to_pandas(use_threads=False)
        return None

    odd = []
    if (frame := convert(table)) is None:
        odd = [title for title in table.column_names if convert(table.select([title])) is None]
        frame = table.drop_columns(odd).to_pandas(use_threads=False)
    # pandas saves a table's labels here.
    frame.attrs = json.loads((table.schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
    return frame, odd


def _restore_long_ids(frame: pd.DataFrame, table: "pyarrow.Table") -> None:
    """Make exact the whole numbers past 2**53 that came as floats or decimals, and would run together."""
    import pyarrow.compute as pc
    from pyarrow import types

    for title, dtype in frame.dtypes.items():
        if dtype.kind not in "fO" or table.column_names.count(str(title)) != 1:
            continue
        column = table[str(title)]
        if not types.is_integer(column.type) and not types.is_decimal(column.type):
            continue
        low, high = (bound or 0 for bound in pc.min_max(column).as_py().values())
        values = column.to_pylist() if max(-low, high) > 2**53 else []
        whole = [None if value is None else int(value) for value in values]
        if not values or whole != values:
            continue
        if low >= -(2**63) and high < 2**63:
            frame[title] = pd.array(whole, dtype="Int64")
        else:
            frame[title] = [None if value is None else str(value) for value in whole]


def mask_values(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Apply `na_values` to a table that already has its types."""
    for title in frame.columns if options.na_keys else ():
        try:
            codes, distinct = pd.factorize(frame[title])
        except (TypeError, NotImplementedError):
            continue
        hit = np.array([*(key(value) in options.na_keys for value in distinct), False])[codes]
        if hit.any():
            frame[title] = masked(frame[title], hit)
    return frame
