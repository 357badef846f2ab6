import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxqror.data.prepare import from_arrays, from_formula
from jaxqror.errors import InputError

FORMULAS = [
    "y ~ g * scale(x) + C(k, contr.treatment(2)) + flag",
    "y ~ poly(age, 2):h + bs(x, df=4)",
    "y ~ cr(x, df=4) + center(age)",
    "y ~ I((x - x.mean()) / np.std(x)) + I(age > age.quantile(0.3))",
    "y ~ C(age > 50) + I(g == 'west') + np.where(x > 0, 'up', 'down')",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_new_rows_get_what_the_fits_rows_got(survey, formula):
    prepared = from_formula(formula, survey)
    reordered = survey[survey.columns[::-1]].assign(
        g=pd.Categorical(survey["g"], ["west", "east", "south", "north"]), k=survey["k"].astype(float)
    )
    assert_allclose(prepared.design.matrix(reordered[::-1])[0], prepared.X[::-1], atol=1e-12)
    for one in (survey[7:8], survey.iloc[7], survey.iloc[7].to_dict()):
        assert_allclose(prepared.design.matrix(one)[0], prepared.X[7:8], atol=1e-12)


def test_variables_and_factors(survey):
    design = from_formula(FORMULAS[0] + " + C(age > 50)", survey).design
    assert set(design.variables) == {"g", "x", "k", "flag", "age"}
    assert design.factors == {"g": ("north", "south", "west"), "k": (2, 1, 3), "flag": (False, True)}


def test_missing_rows_stay_in_place(survey):
    design = from_formula("y ~ x + g + age", survey, missing={"age": [99]}).design
    new = pd.DataFrame({"x": [1, None, 3, 4], "g": ["west", "west", None, "north"], "age": [20, 20, 20, 99]})
    X, valid = design.matrix(new)
    assert valid.tolist() == [True, False, False, False]
    assert X.tolist() == [[1, 1, 0, 1, 20], *[[0] * 5] * 3]
    assert design.matrix(new[1:3])[0].tolist() == [[0] * 5] * 2
    assert design.matrix(new[:0])[0].shape == (0, 5)
    assert design.index(new[1:3]).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": "east"}, "'g' has the value 'east'.*'north', 'south', 'west'"),
        ({"k": 7}, "'k' has the value 7"),
        ({"flag": 2}, "'flag' has the value 2"),
        ({"x": np.inf}, "infinite"),
        ({"x": "high"}, "was a number in the fit"),
        ({"age": 0}, "infinite or undefined"),
    ],
)
def test_bad_new_data(survey, change, message):
    design = from_formula("y ~ g + C(k) + x + flag + np.log(age)", survey).design
    with pytest.raises(InputError, match=message):
        design.matrix(survey.assign(**change))
    with pytest.raises(InputError, match="no column 'x', which the fit used"):
        design.matrix(survey.drop(columns="x"))


def test_spline_continues_past_the_data(survey):
    design = from_formula("y ~ bs(x, df=4)", survey).design
    X, _ = design.matrix({"x": survey["x"].max() + np.array([-1e-6, 0, 1e-6])})
    assert_allclose(X[2] - X[1], X[1] - X[0], atol=1e-10)


@pytest.mark.parametrize("term", ["x.rank()", "pd.qcut(x, 3, labels=False)", "np.cumsum(x)"])
def test_term_that_depends_on_other_rows_is_not_predicted(survey, term):
    design = from_formula(f"y ~ {term}", survey, context={"pd": pd}).design
    with pytest.raises(InputError, match="depends on the other rows"):
        design.matrix(survey[:5])


def test_array_design(survey):
    X = survey[["x", "age"]]
    named, plain = from_arrays(X, survey["y"]).design, from_arrays(X.to_numpy(), survey["y"]).design
    for design, new in [
        (named, survey[["age", "g", "x"]]),
        (named, X.to_numpy()),
        (plain, X),
        (plain, X.values),
    ]:
        assert_array_equal(design.matrix(new)[0], X)
        assert len(design.index(new)) == 120
    rows, valid = plain.matrix([[1, 2], [np.nan, 3]])
    assert (rows.tolist(), valid.tolist()) == ([[1, 2], [0, 0]], [True, False])
    with pytest.raises(InputError, match="has 3 columns, but the fit has 2"):
        plain.matrix(np.ones((4, 3)))
    with pytest.raises(InputError, match="no column 'age'"):
        named.matrix(survey[["x", "k"]])
