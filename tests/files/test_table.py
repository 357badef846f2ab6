import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from jaxqror.data.prepare import from_formula
from jaxqror.errors import InputError
from jaxqror.files.table import read_table

pytestmark = pytest.mark.filterwarnings("error::jaxqror.errors.JaxqrorWarning")


def zipped(content, names=("folder/survey.csv", "README.txt", "__MACOSX/._survey.csv")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files_are_known_by_content(clean, grid, as_text, saved, pack):
    packed = pack(as_text(grid).encode())
    assert_frame_equal(read_table(saved(packed, "no suffix")), clean)
    with pytest.raises(InputError, match="damaged or cut short"):
        read_table(saved(packed[:-30]))


def test_standard_input(clean, grid, as_text, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(as_text(grid).encode("utf-16"))))
    assert_frame_equal(read_table("-"), clean)


def test_open_text_file(clean, grid, as_text):
    assert_frame_equal(read_table(io.StringIO(as_text(grid))), clean)


def test_misnamed_workbook(clean, tmp_path):
    clean.to_excel(tmp_path / "s.xlsx", index=False)
    path = (tmp_path / "s.xlsx").rename(tmp_path / "s.csv")
    assert_frame_equal(read_table(path), clean)
    with pytest.raises(InputError, match="looks like an Excel workbook"):
        read_table(path, format="csv")


def test_parquet_keeps_order_and_a_named_index(clean, tmp_path, monkeypatch):
    clean["answer"] = pd.Categorical(clean["answer"], ["Très bien", "Some", "None"], ordered=True)
    clean.set_index("answer").to_parquet(tmp_path / "s.parquet")
    assert_frame_equal(read_table(tmp_path / "s.parquet"), clean)
    assert read_table(tmp_path / "s.parquet", na_values=["34"])["age"].isna().sum() == 1
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="needs pyarrow"):
        read_table(tmp_path / "s.parquet")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old Excel workbook"),
        (b"<!DOCTYPE html><p>Sign in</p>", "web page"),
        (b'[{"y": 1}]', "JSON"),
        (b"%PDF-1.4", "PDF"),
        (b"PAR1\x15\x00", "damaged"),
        (zipped(b"", ["a.csv", "b.csv"]), "holds 'a.csv', 'b.csv'"),
        (zipped(b"", ["mimetype", "content.xml"]), "not an .xlsx"),
        (gzip.compress(gzip.compress(gzip.compress(b"y,x\n1,2\n"))), "within an archive"),
    ],
    ids=range(8),
)
def test_other_kinds_of_file_are_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content))


def test_wrong_sources(saved, tmp_path):
    saved("y\n1\n")
    for source, message in [
        (tmp_path / "survy.csv", "Did you mean 'survey.csv'"),
        (tmp_path, "is a folder"),
        ("example:nope", "anes96"),
        (3, "not int"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(source)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "doc"}, "format must be"),
        ({"sheet": "A"}, "sheet does not apply"),
        ({"encoding": "hex"}, "not a known encoding"),
        ({"delimiter": "::"}, "one ASCII character"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"header_row": 0}, "1 or more"),
        ({"header_row": 9}, "past the end"),
        ({"skip_rows": 9}, "no rows"),
        ({"skip_rows": 10**30}, "no rows"),
        ({"header_row": 10**30}, "past the end"),
    ],
)
def test_bad_options(saved, options, message):
    with pytest.raises(InputError, match=message):
        read_table(saved("y,x\n1,2\n"), **options)


def test_plain_csv_and_formula_import_nothing_heavy(saved):
    code = (
        "import sys; from jaxqror.data import prepare, store; from jaxqror.files import describe, table;"
        "prepare.from_formula('y ~ x', table.read_table(sys.argv[1]));"
        "print(sorted({'jax', 'scipy', 'formulaic', 'openpyxl', 'pyreadstat'} & set(sys.modules)))"
    )
    path = saved("y,x\n1,2\n2,3\n1,5\n")
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "[]"


def test_general_social_survey(data_folder):
    prepared = from_formula("health ~ age + educ + sex", read_table(data_folder / "gss_subset.sav"))
    assert prepared.levels == ("Excellent", "Good", "Fair", "Poor")
    assert np.bincount(prepared.y).tolist() == [435, 694, 257, 68]


def test_congressional_election_study(data_folder):
    data = read_table(data_folder / "cces2016.csv")
    prepared = from_formula("ideo ~ age + female + collegeed + famincr + racef", data)
    assert (len(prepared.y), prepared.n_input) == (54_041, 64_600)
    assert (
        prepared.dropped
        == pd.read_csv(data_folder / "cces2016.csv")[["ideo", "famincr"]].isna().sum().to_dict()
    )


def test_survey_site_export(data_folder):
    data = read_table(data_folder / "steak_survey.csv")
    assert len(data) == 550
    assert not (data == "Response").any(axis=None)


@pytest.mark.parametrize("name", ["tax_policy", "education", "housing", "wine_bitterness", "winequality-red"])
def test_clean_real_files_match_pandas(data_folder, name):
    path = data_folder / f"{name}.csv"
    assert_frame_equal(read_table(path), pd.read_csv(path, sep=";" if "-red" in name else ","))


def test_an_archive_with_another_method_is_not_called_damaged(saved):
    content = bytearray(zipped(b"y,x\n1,2\n", ["survey.csv"]))
    # Windows packs large files with method 9, Deflate64.
    content[content.index(b"PK\x01\x02") + 10] = 9
    with pytest.raises(InputError, match=r"could not be read.*unpacked file"):
        read_table(saved(bytes(content)))
