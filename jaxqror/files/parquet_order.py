"""The order of a Parquet column's categories.

The schema says only that a column is ordered. The order itself is that of the dictionary which each group of
rows may start with. pyarrow adds any other values as it meets them, and still calls the result ordered.
"""

import graphlib
import itertools
import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

# These store the categories in their order. Some others, such as DataFusion, list values as they appear.
_FAITHFUL_WRITERS = re.compile(r"(?i)parquet-cpp|polars|nanoparquet")


def restore_orders(frame: pd.DataFrame, file: "ParquetFile") -> list[str]:
    """Give each ordered column the order that the file states. Return those for which it states none."""
    is_faithful = _FAITHFUL_WRITERS.search(file.metadata.created_by or "")
    lost = []
    for title, dtype in frame.dtypes.items():
        if not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
            continue
        # Intervals, as pd.cut gives them, are ordered by their values.
        if dtype.categories.inferred_type not in ("string", "bytes"):
            continue
        order = _only_order(dtype.categories.tolist(), _dictionaries(file, str(title)))
        if order is None or (not is_faithful and order == frame[title].dropna().unique().tolist()):
            lost.append(str(title))
            frame[title] = frame[title].cat.as_unordered()
        else:
            frame[title] = frame[title].cat.reorder_categories(order)
    return lost


def _dictionaries(file: "ParquetFile", title: str) -> set[tuple[Hashable, ...]]:
    """The different dictionaries that the file stores for a column."""
    place = [column.path for column in file.schema].index(title)
    found = set()
    for group in range(file.num_row_groups):
        chunk = file.metadata.row_group(group).column(place)
        if any("DICTIONARY" in encoding for encoding in chunk.encodings):
            # After one row, pyarrow has read the stored dictionary and has added nothing to it.
            batches = file.iter_batches(1, row_groups=[group], columns=[title], use_threads=False)
            for batch in itertools.islice(batches, 1):
                found.add(tuple(batch.column(0).dictionary.to_pylist()))
    return found


def _only_order(levels: Sequence[Hashable], dictionaries: set[tuple[Hashable, ...]]) -> list[Hashable] | None:
    """The order that agrees with every dictionary, if there is exactly one."""
    steps = {step for dictionary in dictionaries for step in itertools.pairwise(dictionary)}
    sorter = graphlib.TopologicalSorter[Hashable](dict.fromkeys(levels, ()))
    for lower, higher in steps:
        sorter.add(higher, lower)
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError:
        return None
    return order if steps.issuperset(itertools.pairwise(order)) else None
