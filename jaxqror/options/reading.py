"""The options of `read_table`. Each is worked out from the file if it is not given."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

from jaxqror.options.declaration import Flag, Option

FORMATS = "csv, tsv, xlsx, xls, ods, sav, por, dta, xpt, sas7bdat, rds, rda or parquet"


class ReadingOptions(TypedDict, total=False):
    """Checked in `files.options`."""

    format: Annotated[
        str | None,
        Option(
            None,
            f"The file's format: {FORMATS}.",
            "By default it is recognised from the content, whatever the file's name.",
        ),
    ]
    sheet: Annotated[
        str | int | None,
        Option(
            None,
            "A workbook's sheet or an R file's data frame, by name or counted from 1.",
            "By default it is the first table.",
            accepts="str or int",
        ),
    ]
    encoding: Annotated[str | None, Option(None, 'The encoding of the text, such as "cp1250".')]
    delimiter: Annotated[
        str | None, Option(None, 'What separates the cells: one character, or "tab".', flag=Flag("MARK"))
    ]
    decimal: Annotated[
        str | None, Option(None, 'The decimal mark: "." or ",", or "point" or "comma".', flag=Flag("MARK"))
    ]
    thousands: Annotated[
        str | None,
        Option(
            None,
            'The mark between groups of digits, or "" if there is none.',
            "It is a comma, a point, a space or an apostrophe.",
            flag=Flag("MARK"),
        ),
    ]
    header_row: Annotated[int | None, Option(None, "The line that holds the columns' names, counted from 1.")]
    skip_rows: Annotated[
        int | None,
        Option(
            None,
            "How many rows to drop directly below the header.",
            "Give 0 to keep a row that looks like a second header.",
        ),
    ]
    na_values: Annotated[
        Sequence[object] | str | None,
        Option(
            None,
            "Further values that mean missing, in any column.",
            'If it is empty or includes "", the usual words such as NA are no longer taken for missing.',
            accepts="sequence",
            flag=Flag("VALUE", "*"),
        ),
    ]
