"""Read a table from a file, as it was saved."""

import os
from contextlib import ExitStack
from typing import IO, Unpack

import pandas as pd

from jaxqror import datasets
from jaxqror.errors import InputError
from jaxqror.files.options import KINDS, Options, named
from jaxqror.files.parquet import mask_values, read_parquet
from jaxqror.files.source import Bytes, open_source, unpack
from jaxqror.files.text.delimited import read_text
from jaxqror.options.declaration import complete, takes
from jaxqror.options.reading import ReadingOptions
from jaxqror.runtime.imports import uninterrupted

__all__ = ["read_table"]
# Pairs of a general name for `format` and a further kind of file that the name covers.
_FAMILIES = (("excel", "xls"), ("spss", "por"))


@takes(ReadingOptions)
def read_table(
    source: str | os.PathLike[str] | IO[bytes] | IO[str],
    **given: Unpack[ReadingOptions],
) -> pd.DataFrame:
    """Read a CSV, Excel, OpenDocument, SPSS, Stata, SAS, R or Parquet file.

    Each option left as None is worked out from the file. Where the file could mean two things, there is a
    warning or an error that names the option which settles it.

    Parameters
    ----------
    source : path or open file
        It may be compressed with gzip, bzip2, xz or zip. ``"-"`` is standard input, and
        ``"example:anes96"`` a bundled data set.

    Returns
    -------
    pandas.DataFrame
        A variable whose values have labels is an ordered categorical of those labels.
        ``attrs["value_labels"]`` maps each labelled variable's codes to its labels, and
        ``attrs["variable_labels"]``, if the file has any, each column to its question.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or is past a limit.

    Examples
    --------
    >>> import jaxqror as jq
    >>> jq.datasets.load("study1").to_csv("study1.csv", sep=";", decimal=",", index=False)
    >>> jq.read_table("study1.csv").dtypes
    y       int64
    x1    float64
    x2    float64
    dtype: object
    """
    options = Options(**complete(ReadingOptions, given))
    if isinstance(source, str) and source.startswith("example:"):
        options.check_applies("example", source)
        return mask_values(datasets.load(source.removeprefix("example:")), options)
    with ExitStack() as stack:
        stream, name, decoded = open_source(source, stack)
        if decoded:
            options.encoding = "utf-8"
        stream, kind = unpack(stream, name, text=options.format == "csv")
        if options.format not in (None, kind) and (str(given.get("format")).lower(), kind) not in _FAMILIES:
            raise InputError(
                f"{name} looks like {KINDS[kind]}, not {KINDS[options.format]}. Leave out {named('format')}."
            )
        options.check_applies(kind, name)
        try:
            if kind == "csv":
                return read_text(stream, name, options)
            return _read_binary(stream, name, kind, options)
        except MemoryError:
            raise InputError(
                f"There is not enough memory to read {name}. Save only the columns that the model needs."
            ) from None


def _read_binary(stream: Bytes, name: str, kind: str, options: Options) -> pd.DataFrame:
    # A text file should not wait for these imports.
    with uninterrupted():
        from jaxqror.files.packages.labelled import read_labelled, read_r
        from jaxqror.files.workbooks.xls_ods import read_xls_or_ods
        from jaxqror.files.workbooks.xlsx import read_xlsx

    if kind == "xlsx":
        return read_xlsx(stream, name, options)
    if kind in ("xls", "ods"):
        return read_xls_or_ods(stream, name, kind, options)
    if kind == "r":
        return read_r(stream, name, options)
    if kind == "parquet":
        return read_parquet(stream, name, options)
    return read_labelled(stream, name, kind, options)
