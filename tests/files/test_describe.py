import pandas as pd

from jaxqror.files.describe import describe, describe_text

DATA = pd.DataFrame(
    {
        "y": [1, 2, 3, 9, None] * 6,
        "How good?": pd.Categorical(["lo", "hi", "hi"] * 10, ["lo", "hi"], ordered=True),
        "x": [i + 0.5 for i in range(30)],
        "id": [f"r{i}" for i in range(30)],
        "age": ["x", *map(str, range(29))],
        "bell\x1b[31m": 1,
    }
)


def test_a_row_for_each_column():
    summary = describe(DATA)
    assert summary["type"].tolist() == ["integer", "ordered", "number", "text", "text", "integer"]
    assert summary["missing"].tolist() == [6, 0, 0, 0, 0, 0]
    assert summary["distinct"].tolist() == [4, 2, 30, 30, 30, 1]
    assert summary["levels"].tolist() == [(1, 2, 3, 9), ("lo", "hi"), None, None, None, None]
    assert summary["note"].tolist() == [
        "may mean no answer: 9",
        "",
        "",
        "all different",
        "numbers, but also the text x",
        "constant",
    ]


def test_text_writes_names_as_a_formula_needs_them():
    text = describe_text(DATA)
    assert text.startswith("30 rows, 6 columns")
    assert "`How good?`" in text
    assert "lo (10), hi (20)" in text
    assert "\x1b" not in text
