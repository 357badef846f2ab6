"""A random table that another library wrote comes back equal."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from experiments.formats import WRITERS

WORDS = ["north", "Très bien", "Płock", "a, b", 'the "best"', "x;y", "None", "1-2 times", "不知道"]


def by_polars(method):
    def write(frame, path):
        columns = {title: frame[title].astype(object).where(frame[title].notna(), None) for title in frame}
        getattr(pl.DataFrame({title: column.tolist() for title, column in columns.items()}), method)(path)

    return write


ALL_WRITERS = {
    **WRITERS,
    "csv with semicolons": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "csv by polars": by_polars("write_csv"),
    "parquet by polars": by_polars("write_parquet"),
    "dta by pandas": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
}


def random_table(seed, kind):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(20, 200))
    words = [word for word in WORDS if kind != "por" or word.isascii()]
    makers = {
        "ANSWER": lambda: rng.integers(-2, 8, rows).astype(float),
        "COUNT": lambda: rng.integers(0, 10**9, rows).astype(float),
        "TENTHS": lambda: rng.integers(1, 400, rows) / 10,
        "AMOUNT": lambda: rng.normal(size=rows) * 10.0 ** rng.integers(-6, 9),
        "WORD": lambda: rng.choice(words, rows).astype(object),
        "CODE": lambda: np.array(
            [f"{rng.integers(1, 4)}.{row % 12 + 1}" for row in range(rows)], dtype=object
        ),
    }
    frame = pd.DataFrame({title: makers[title]() for title in rng.permutation(list(makers)).tolist()})
    frame.loc[[0, 9], "CODE"] = ["1.1", "1.10"]
    for title in ("ANSWER", "COUNT", "TENTHS", "AMOUNT"):
        frame[title] = frame[title].mask(rng.random(rows) < rng.choice([0, 0.2]))
    return frame


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
@pytest.mark.parametrize("kind", ALL_WRITERS)
def test_a_random_table_comes_back_equal(tmp_path, read_aloud, kind, seed):
    if kind == "sas7bdat" and not hasattr(pyreadstat, "write_sas7bdat"):
        pytest.skip("pyreadstat reads this format, but writes it only from version 1.3.8")
    table = random_table([seed, *kind.encode()], kind)
    path = tmp_path / f"table.{kind.split()[0]}"
    ALL_WRITERS[kind](table, path)
    columns, said = read_aloud(path)
    assert list(columns) == list(table) and all("'CODE'" in line for line in said.splitlines())
    for title in ("WORD", "CODE"):
        assert columns[title] == table[title].tolist()
    for title in ("ANSWER", "COUNT", "TENTHS", "AMOUNT"):
        # Some formats keep a number in another base, or to 15 digits.
        np.testing.assert_allclose(np.array(columns[title], dtype=float), table[title], rtol=1e-13)
