"""The options of `read_table`, checked once."""

import codecs
from dataclasses import dataclass
from numbers import Integral

from jaxqror.data.columns.values import key
from jaxqror.data.columns.variables import as_list
from jaxqror.errors import InputError
from jaxqror.options.reading import FORMATS
from jaxqror.spelling import option

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|", "point": "."}
_FORMATS = {
    word: word for word in ("csv", "xlsx", "xls", "ods", "sav", "por", "dta", "xpt", "sas7bdat", "parquet")
}
_FORMATS |= {"tsv": "csv", "txt": "csv", "xlsm": "xlsx", "excel": "xlsx", "zsav": "sav", "spss": "sav"}
_FORMATS |= {"stata": "dta", "rds": "r", "rda": "r", "rdata": "r"}
_LAYOUT = ("decimal", "thousands", "header_row", "skip_rows")
_APPLY = {
    "csv": ("encoding", "delimiter", *_LAYOUT),
    "r": ("sheet", "encoding"),
    **dict.fromkeys(("xlsx", "xls", "ods"), ("sheet", *_LAYOUT)),
    **dict.fromkeys(("sav", "dta", "xpt", "sas7bdat"), ("encoding",)),
}
KINDS = {
    "csv": "a text file",
    "xlsx": "an Excel workbook",
    "xls": "an old Excel workbook",
    "ods": "an OpenDocument spreadsheet",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "dta": "a Stata file",
    "xpt": "a SAS transport file",
    "sas7bdat": "a SAS data set",
    "r": "an R data file",
    "parquet": "a Parquet file",
    "example": "a bundled data set",
}


def named(name: str) -> str:
    """An option as the subject of a sentence: `header_row` or `--header-row`."""
    return option(name).removesuffix("=")


@dataclass
class Options:
    """None means: find it out from the file."""

    format: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header_row: int | None = None
    skip_rows: int | None = None
    na_values: object = None

    def __post_init__(self) -> None:
        if self.format is not None:
            word = str(self.format).lower().lstrip(".")
            if word not in _FORMATS:
                raise InputError(f"{named('format')} must be {FORMATS}, not {self.format!r}.")
            self.format = _FORMATS[word]
            self.delimiter = self.delimiter or ("\t" if word == "tsv" else None)
        self.delimiter, self.decimal, self.thousands = (
            _NAMED.get(mark, mark) if isinstance(mark, str) else mark
            for mark in (self.delimiter, self.decimal, self.thousands)
        )
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark.encode()) != 1 or mark in '"\r\n\0'):
            raise InputError(
                f"{named('delimiter')} must be one ASCII character, such as ';', or 'tab', not {mark!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{named('decimal')} must be '.' or ',', not {self.decimal!r}.")
        if self.thousands not in (None, "", ".", ",", " ", "'"):
            raise InputError(
                f"{named('thousands')} must be '.', ',', ' ', \"'\", or '' for none, not {self.thousands!r}."
            )
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError(
                f"{named('decimal')} and {named('thousands')} are both {self.decimal!r}. They must differ."
            )
        self.decimal = self.decimal or {".": ",", ",": "."}.get(self.thousands or "")
        for name, value, least in (("header_row", self.header_row, 1), ("skip_rows", self.skip_rows, 0)):
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, Integral) or value < least
            ):
                raise InputError(f"{named(name)} must be a whole number, {least} or more, not {value!r}.")
        if self.encoding is not None:
            try:
                b"0000".decode(self.encoding, "ignore")
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"{self.encoding!r} is not a known encoding. Try utf-8, utf-16, cp1252, cp1250 or cp1251."
                ) from None
        if isinstance(self.na_values, dict):
            raise InputError(
                f"{named('na_values')} is one list for all columns. "
                f"For one, use the fit's {option('missing')}."
            )
        given = [] if self.na_values is None else as_list(self.na_values)
        self.na_keys = {key(value) for value in given}
        self.guess_na = self.na_values is None or (bool(given) and "" not in self.na_keys)

    def check_applies(self, kind: str, name: str) -> None:
        """Refuse an option that would be ignored."""
        for field in ("sheet", "encoding", "delimiter", *reversed(_LAYOUT)):
            if getattr(self, field) is not None and field not in _APPLY.get(kind, ()):
                raise InputError(
                    f"{name} is {KINDS[kind]}, to which {named(field)} does not apply. Leave it out."
                )
