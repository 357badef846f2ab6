import numpy as np
import pytest

from jaxqror.data.prepare import from_formula
from jaxqror.errors import InputError


@pytest.fixture
def data(survey):
    return survey.assign(
        Intercept=1,
        seven=7.1,
        zero=0,
        twin=survey["age"],
        born=2024 - survey["age"],
        total=0.1 * survey["x"] + 0.7 * survey["age"],
        year=1990 + survey["age"] % 30,
        stamp=1e9 + survey["x"],
        tiny=1e-12 * survey["age"],
        south=survey["g"] == "south",
    )


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("x + Intercept", "own column 'Intercept'"),
        ("x + seven", "'seven' is constant: it is 7.1"),
        ("0 + g + seven", "'seven' is constant"),
        ("x + zero", "'zero' is constant"),
        ("x + C(zero)", "'zero' is constant"),
        ("age + x + twin", "'twin' is a duplicate of 'age'"),
        ("g + south", r"'south' is a duplicate of 'g\[T.south\]'"),
        ("x + age + born", "'born' is collinear.* of 'Intercept', 'age', so"),
        ("x + k + age + total", "'total' is collinear.* of 'x', 'age', so"),
        ("x + stamp", "'stamp' is collinear"),
        ("stamp + x", "'x' is collinear"),
        ("age + tiny", "'tiny' is collinear"),
        ("I(x * 1e200)", "Rescale"),
        ("C(age) * g", "columns but only 120 rows|identifier"),
    ],
)
def test_redundant_column_is_named(data, side, message):
    with pytest.raises(InputError, match=message):
        from_formula(f"y ~ {side}", data)


@pytest.mark.parametrize(
    "side",
    [
        "year + I(year**2) + I(year**3)",
        "stamp + tiny",
        "0 + Intercept + x",
        "0 + g + stamp",
        "0 + age + born",
    ],
)
def test_badly_scaled_or_implied_intercept_passes(data, side):
    assert from_formula(f"y ~ {side}", data).notes == ()


@pytest.mark.parametrize("side", ["0 + x", "stamp - 1", "0 + g:x"])
def test_no_intercept_is_a_warning(data, side):
    assert "first cut-point is fixed at 0" in from_formula(f"y ~ {side}", data).notes[0]


def test_nearly_collinear_is_a_warning(data):
    data["rounded"] = data["total"].round(6)
    assert "'rounded' is almost a combination" in from_formula("y ~ x + age + rounded", data).notes[0]


def test_many_rows_do_not_hide_a_dependence():
    rng = np.random.default_rng(0)
    a, b = rng.normal(5, 1, (2, 300_000))
    data = {
        "y": rng.integers(3, size=len(a)),
        "a": a,
        "b": b,
        "c": a / 3 - b,
        "k": rng.integers(3, size=len(a)),
    }
    with pytest.raises(InputError, match="'c' is collinear"):
        from_formula("y ~ a + b + c", data)
    assert from_formula("y ~ 0 + C(k) + a", data).notes == ()
