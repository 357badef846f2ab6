"""Parquet files, through pyarrow."""

import numpy as np
import pandas as pd

from jaxqror.data.values import key
from jaxqror.errors import InputError
from jaxqror.files.options import Options
from jaxqror.files.source import Bytes, damaged
from jaxqror.runtime import limits


def read_parquet(stream: Bytes, name: str, options: Options) -> pd.DataFrame:
    """Read a Parquet file, with its types as they were saved."""
    try:
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(f"{name} is a Parquet file, which needs pyarrow: pip install pyarrow") from None
    try:
        meta = pq.read_metadata(stream)
        limits.check_file_shape(meta.num_rows, meta.num_columns, name)
        groups = (meta.row_group(i) for i in range(meta.num_row_groups))
        limits.check_file_bytes(sum(group.total_byte_size for group in groups), name)
        stream.seek(0)
        frame = pd.read_parquet(stream, engine="pyarrow", use_threads=False, pre_buffer=False)
        for _, column in frame.items():
            if hasattr(column.array, "__arrow_array__"):
                column.array.__arrow_array__().validate(full=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise damaged(name, error) from error
    # A formula can only reach columns, so a named index becomes one.
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    return mask_values(frame.reset_index(level=named) if named else frame, options)


def mask_values(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Apply `na_values` to a table that already has its types."""
    for title in frame.columns if options.na_keys else ():
        try:
            codes, distinct = pd.factorize(frame[title])
        except (TypeError, NotImplementedError):
            continue
        hit = np.array([*(key(value) in options.na_keys for value in distinct), False])[codes]
        if hit.any():
            frame[title] = frame[title].mask(hit)
    return frame
