"""The errors for a file that was not read. It is called damaged only if something shows that it is."""

import zipfile
import zlib
from xml.parsers.expat import ExpatError

from jaxqror.errors import InputError

# A wrong checksum, a stream that stops early, or broken XML, whose parsers raise a SyntaxError.
_PROOFS_OF_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, SyntaxError, ExpatError)
_SHEET = "If a spreadsheet program opens it, save it from there as .xlsx or CSV."
_SPSS = "If SPSS opens it, save it from there as a new .sav file or as CSV."
_SAS = "If SAS opens it, copy it with a DATA step and COMPRESS=NO, or export it as CSV."
_MENDS = {
    "archive": "If another program unpacks it, give the path of the unpacked file.",
    "csv": _SHEET,
    "xlsx": _SHEET,
    "ods": _SHEET,
    "xls": f"Besides an old Excel workbook, it could be one with a password, or another document. {_SHEET}",
    "sav": _SPSS,
    "por": _SPSS,
    "dta": "If Stata opens it, save it with 'saveold, version(13)' or 'export delimited'.",
    "xpt": _SAS,
    "sas7bdat": _SAS,
    "r": "If R loads it, save the data frame alone with saveRDS(as.data.frame(x), path, version = 2).",
    "parquet": "If another program opens it, save only the columns that you need, as Parquet or CSV.",
}


def damaged(name: str, evidence: Exception | str = "its end is missing") -> InputError:
    """The error for a file that is known to be damaged."""
    return InputError(f"{name} is damaged or cut short ({_brief(evidence)}). Save or download it again.")


def unreadable(name: str, kind: str, error: Exception) -> InputError:
    """The error for a file that its library gave up on."""
    if isinstance(error, _PROOFS_OF_DAMAGE):
        return damaged(name, error)
    return InputError(
        f"{name} could not be read ({_brief(error)}). The file may be sound, and use a feature that the "
        f"reader lacks. {_MENDS[kind]} If not, get a new copy."
    )


def _brief(reason: Exception | str) -> str:
    message = str(reason).strip()
    return message.splitlines()[0][:200].rstrip(".") if message else type(reason).__name__
