"""One table in every format, whole and damaged."""

import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxqror as jq
from experiments.formats import WRITERS, write_ods
from jaxqror.data.prepare import from_formula
from jaxqror.runtime import limits

pytestmark = pytest.mark.filterwarnings("error::jaxqror.errors.JaxqrorWarning")

RNG = np.random.default_rng(0)
# A portable file has names in capitals only, and numbers in base 30, in which halves are exact.
TABLE = pd.DataFrame(
    {
        "Y": RNG.integers(1, 5, 120).astype(float),
        "X": np.where(np.arange(120) == 7, np.nan, RNG.integers(-200, 200, 120) / 2),
        "G": RNG.choice(["north", "south", "west"], 120).astype(object),
    }
)
NEWER = ["xls", "ods", "por", "xpt", "sas7bdat", "rds", "rda"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")

    def path(kind):
        if kind == "sas7bdat" and not hasattr(pyreadstat, "write_sas7bdat"):
            pytest.skip("pyreadstat reads this format, but writes it only from version 1.3.8")
        if not (folder / kind).exists():
            WRITERS[kind](TABLE, folder / kind)
        return folder / kind

    return path


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_model(written, kind):
    found = from_formula("Y ~ X + G", jq.read_table(written(kind), format=kind))
    rows = TABLE.dropna()
    assert found.levels == (1, 2, 3, 4) and found.dropped == {"X": 1}
    np.testing.assert_array_equal(found.y, rows["Y"] - 1)
    design = np.column_stack([np.ones(119), rows["X"], rows["G"] == "south", rows["G"] == "west"])
    np.testing.assert_array_equal(found.X, design)


def test_a_fit_from_a_file_has_the_same_draws(written):
    fits = [
        jq.fit("Y ~ X + G", data, error="al", draws=500) for data in (TABLE, jq.read_table(written("xpt")))
    ]
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary(), check_exact=True)


@pytest.mark.parametrize("kind", NEWER)
def test_a_file_that_is_cut_short_or_damaged_is_refused(written, kind):
    whole = written(kind).read_bytes()
    # Nothing shows that an .xls file has been cut.
    cut = "could not be read" if kind == "xls" else "damaged or cut short"
    with pytest.raises(jq.InputError, match=cut):
        jq.read_table(io.BytesIO(whole[: len(whole) * 3 // 4 + 1]))
    start = 480 if kind == "por" else 32
    with pytest.raises(jq.InputError, match=r"damaged or cut short|could not be read"):
        jq.read_table(io.BytesIO(whole[:start] + b"\xfe" * (len(whole) - start)))


@pytest.mark.parametrize("kind", ["xls", "ods", "xpt", "rds"])
def test_the_limit_on_cells_holds(written, kind, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_CELLS", 100)
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 100)
    with pytest.raises(jq.InputError, match="100 cells"):
        jq.read_table(written(kind))


@pytest.mark.parametrize(("kind", "package"), [("ods", "python-calamine"), ("rds", "rdata")])
def test_a_missing_library_is_named(written, kind, package, monkeypatch):
    path = written(kind)
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    with pytest.raises(jq.InputError, match=f"pip install {package}"):
        jq.read_table(path)


def test_a_transport_file_keeps_its_questions_and_takes_missing_codes(tmp_path):
    pyreadstat.write_xport(
        TABLE, tmp_path / "a", column_labels={"Y": "General health"}, file_format_version=5
    )
    frame = jq.read_table(tmp_path / "a", na_values=[4])
    assert frame.attrs["variable_labels"] == {"Y": "General health"}
    assert frame["Y"].isna().tolist() == (TABLE["Y"] == 4).tolist()


def test_a_transport_file_cut_between_records_or_with_two_tables(written):
    whole = written("xpt").read_bytes()
    for content, message in [(whole[:-160], "cut short"), (whole + whole[240:], "several SAS data sets")]:
        with pytest.raises(jq.InputError, match=message):
            jq.read_table(io.BytesIO(content))


def test_what_r_saved(samples):
    with pytest.warns(jq.JaxqrorWarning) as caught:
        frame = jq.read_table(samples / "from_r.rda")
    assert "For 'other'" in str(caught[0].message) and "left out: 'nested'" in str(caught[1].message)
    assert frame["y"].dtype == pd.CategoricalDtype(["lo", "mid", "hi"], ordered=True)
    assert list(frame["group"].cat.categories) == ["b", "Ä"] and not frame["group"].cat.ordered
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == {
        "y": ["lo", "hi", "mid", None],
        "group": ["b", "Ä", "b", "b"],
        "id": [1, 2, 3, 4],
        "town": ["Płock", None, "Orléans", "NA"],
        "flag": [True, None, False, True],
        "day": list(pd.date_range("2020-01-01", periods=4)),
        "wait": [*pd.to_timedelta([25, 1, 2], "h"), None],
        "health": ["Good", "Bad", None, "Bad"],
    }
    assert frame.attrs["value_labels"] == {"health": {"1": "Bad", "2": "Good"}}
    assert frame.attrs["variable_labels"] == {"health": "How is your health?"}
    assert jq.read_table(samples / "from_r.rda", sheet="other").to_dict("list") == {"a": [1, 2]}


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_what_libreoffice_saved(samples, kind):
    with pytest.warns(jq.JaxqrorWarning, match="text codes"):
        frame = jq.read_table(samples / f"libreoffice.{kind}").drop(columns=["t", "ok"])
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == {
        "y": [1, 2, 3],
        "reg": ["north", "north", "south"],
        "f": [2, 0, 7],
        "e": [None, 3, 4],
        "blank": [None, 1, 2],
        "day": [pd.Timestamp(day) for day in ("2020-01-02", "2020-01-03", "2020-01-03 04:00")],
        "dur": list(pd.to_timedelta([25, 1, 2], "h")),
        "pc": [0.45, 0.5, 0.1],
        "code": ["01", "1", "001"],
    }


def ods_with(attributes, path):
    """A small sheet whose last cell has these attributes."""
    write_ods(pd.DataFrame({"y": [1, 2], "x": [5, 7]}), path)
    changed = io.BytesIO()
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(changed, "w") as after:
        for member in before.namelist():
            after.writestr(
                member, before.read(member).replace(b'office:value-type="float" office:value="7"', attributes)
            )
    changed.seek(0)
    return changed


def test_ods_cells_that_do_not_hold_what_they_seem_to(tmp_path):
    zero = b'office:value-type="float" office:value="0" '
    assert jq.read_table(ods_with(zero + b'calcext:value-type="error"', tmp_path / "a"))["x"].count() == 1
    with pytest.raises(jq.InputError, match="no saved result in row 3, column 2"):
        jq.read_table(ods_with(b'table:formula="of:=1+1"', tmp_path / "a"))
    with pytest.raises(jq.InputError, match="limit is 50,000"):
        jq.read_table(ods_with(zero + b'table:number-columns-repeated="1000000000"', tmp_path / "a"))
