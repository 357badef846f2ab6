import gzip
import io
import tracemalloc

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jaxqror.data.prepare import from_arrays, from_formula
from jaxqror.errors import InputError
from jaxqror.files.table import read_table
from jaxqror.runtime import limits


def peak_of_refusal(message, action):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_categories():
    assert len(from_formula("y ~ 1", {"y": np.arange(1280) % 128}).levels) == 128
    with pytest.raises(InputError, match="limit is 128 categories"):
        from_formula("y ~ 1", {"y": np.arange(1290) % 129})


@pytest.mark.parametrize("side", ["C(a)", "C(b) * C(c)", "poly(a, 5000)", "bs(a, df=5000)"])
def test_wide_design_is_refused_before_it_is_built(side):
    rows = np.arange(20_000)
    data = {"y": rows % 3, "a": rows % 5000, "b": rows % 100, "c": rows // 200}
    from_formula("y ~ 0 + poly(a, 2)", data)
    assert peak_of_refusal("limit is 1,000", lambda: from_formula(f"y ~ {side}", data)) < 20e6


def test_large_design_is_refused_before_it_is_built():
    X = np.broadcast_to(1.0, (10**7, 100))
    assert peak_of_refusal("7.5 GiB", lambda: from_arrays(X, [1, 2])) < 1e6


@pytest.mark.parametrize("side", [" * ".join(f"x{i}" for i in range(30)), "(.)**9"])
def test_formula_that_multiplies_out_too_far(side):
    data = {"y": [1, 2], **{f"x{i}": [1, 2] for i in range(30)}}
    with pytest.raises(InputError, match="20,000 terms"):
        from_formula(f"y ~ {side}", data)


def test_draws():
    limits.check_draws(4, 500_000, 100)
    with pytest.raises(InputError, match="fewer draws"):
        limits.check_draws(np.int32(64), np.int32(2**30), 100)


def test_compressed_file_is_counted_not_kept(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**28)
    packed = io.BytesIO(gzip.compress(b"1,2\n" * 2**18) * 300)
    assert peak_of_refusal("once unpacked", lambda: read_table(packed)) < 2**27


def test_columns_of_a_file():
    with pytest.raises(InputError, match="limit is 50,000"):
        read_table(io.StringIO("a," * 60_000 + "\n" + "1," * 60_000))


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.to_csv(path, index=False),
        lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
        lambda frame, path: frame.to_parquet(path),
        pyreadstat.write_sav,
        pyreadstat.write_dta,
    ],
)
def test_cells_of_a_file(tmp_path, monkeypatch, write):
    write(pd.DataFrame({"y": range(60), "x": range(60)}), tmp_path / "table")
    assert read_table(tmp_path / "table").shape == (60, 2)
    monkeypatch.setattr(limits, "MAX_FILE_CELLS", 100)
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 100)
    with pytest.raises(InputError, match="100 cells"):
        read_table(tmp_path / "table")
