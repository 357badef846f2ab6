import csv
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxqror import JaxqrorWarning, read_table, spelling


@pytest.fixture
def at_the_command_line():
    with spelling.as_flags():
        yield


@pytest.fixture
def samples():
    return Path(__file__).parent / "samples"


@pytest.fixture
def read_aloud():
    """Gives a table as lists with None for missing, and all that was said about it."""

    def read(source, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", JaxqrorWarning)
            frame = read_table(io.StringIO(source) if isinstance(source, str) else source, **options)
        said = "\n".join(str(warning.message) for warning in caught if warning.category is JaxqrorWarning)
        return frame.astype(object).where(frame.notna(), None).to_dict("list"), said

    return read


@pytest.fixture
def clean():
    """What every way of saving the small file must read back as."""
    return pd.DataFrame(
        {
            "answer": ["None", "Some", "Très bien", "Some", "None", "Très bien"] * 2,
            "age": [34, 51, 29, 62, 45, 38, 70, 23, 41, 56, 33, 48],
            "income": [1234.5, 980.25, 15000.0, 2200.75, np.nan, 1234567.5] * 2,
            "change": [-0.5, 1.25, 0.0, -2.75, 3.5, 0.125] * 2,
            "home town": ["Zürich", "Paris, TX", "New York"] * 4,
        }
    )


@pytest.fixture
def grid(clean):
    """The clean table as rows of text, the header first."""
    rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in clean.itertuples(index=False)]
    return [list(clean.columns), *rows]


@pytest.fixture
def as_text():
    def write(rows, delimiter=",", end="\n", quoting=csv.QUOTE_MINIMAL):
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(rows)
        return buffer.getvalue()

    return write


@pytest.fixture
def saved(tmp_path):
    def save(content, name="survey.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
