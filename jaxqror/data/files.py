"""Read a table from a file."""

from typing import Any

import pandas as pd

from jaxqror import datasets
from jaxqror.errors import InputError


def read_table(source: Any, **options: Any) -> pd.DataFrame:
    """Read a comma-separated file, or a bundled data set named like ``example:anes96``."""
    if str(source).startswith("example:"):
        return datasets.load(str(source).removeprefix("example:"))
    try:
        return pd.read_csv(source, sep=options.get("delimiter") or ",")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {source}: {error}") from None
