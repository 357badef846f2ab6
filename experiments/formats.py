"""A writer for each format that jaxqror reads, for measurements and tests. They need the `test` extra."""

import zipfile
from xml.sax.saxutils import escape

import pandas as pd
import pyreadstat

_ODS = "application/vnd.oasis.opendocument.spreadsheet"
_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "manifest")
)


def _rows(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def write_xls(frame, path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(_rows(frame)):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(str(path))


def write_ods(frame, path):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        number = "" if value is None else f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {number}/>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in _rows(frame))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", _ODS, zipfile.ZIP_STORED)
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {_SPACES}/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_SPACES}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def write_r(frame, path, several=False, **settings):
    import rdata

    frame = frame.astype(
        {name: "category" for name in frame if not pd.api.types.is_numeric_dtype(frame[name])}
    )
    if several:
        rdata.write_rda(path, {"survey": frame}, **settings)
    else:
        rdata.write_rds(path, frame, **settings)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "xls": write_xls,
    "ods": write_ods,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "dta": pyreadstat.write_dta,
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "sas7bdat": lambda frame, path: pyreadstat.write_sas7bdat(frame, path),
    # Not compressed, so that damage reaches the parser and not a checksum.
    "rds": lambda frame, path: write_r(frame, path, compression=None),
    "rda": lambda frame, path: write_r(frame, path, several=True),
    "parquet": lambda frame, path: frame.to_parquet(path),
}
