import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxqror.data.prepare import from_arrays, from_formula
from jaxqror.errors import InputError

PROPERTY = settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def assert_matches_formulaic(formula, data):
    prepared, expected = from_formula(formula, data), formulaic.model_matrix(formula, data).rhs
    assert prepared.columns == tuple(expected.columns)
    assert_allclose(prepared.X, expected.to_numpy(float), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    "side",
    [
        "1",
        "x + age + g + flag",
        ".",
        ". - g",
        "g * h * x",
        "0 + g:h + x",
        "g / x - 1",
        "x %in% g",
        "(g + h + x)**2",
        "C(k) + np.log(age) + I(x**2) + {x * age}",
        "scale(age) * g + center(x)",
        "poly(age, 3) + bs(x, df=5):h",
        "cr(x, df=4, constraints='center')",
        "C(g, contr.treatment('south')) + C(k, contr.poly) + C(h, Sum)",
        "C(g, levels=['west', 'north', 'south']) * C(k, contr.helmert)",
        "C(g, {'a': [1, -1, 0], 'b': [0, 1, -1]})",
    ],
)
def test_columns_are_formulaics(survey, side):
    assert_matches_formulaic(f"y ~ {side}", survey)


@PROPERTY
@given(
    st.lists(
        st.lists(st.sampled_from(["g", "h", "flag", "x", "age"]), min_size=1, max_size=3),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["1", "0"]),
)
def test_random_interactions_are_formulaics(survey, terms, intercept):
    assert_matches_formulaic(f"y ~ {intercept} + " + " + ".join(":".join(term) for term in terms), survey)


def test_arrays_have_the_promised_types(survey):
    prepared = from_formula("y ~ g + age", survey.set_axis(survey.index + 100), cluster="k")
    assert prepared.X.dtype == prepared.weights.dtype == np.float64
    assert prepared.X.flags.c_contiguous
    assert list(prepared.frame) == ["g", "age"]
    assert prepared.frame.index.tolist() == (prepared.rows + 100).tolist()
    assert (prepared.sampling.cluster_name, prepared.sampling.clusters.tolist()) == (
        "k",
        (survey["k"] - 1).tolist(),
    )


CONTAINERS = {
    "polars": lambda d: pl.DataFrame(d),
    "lazy polars": lambda d: pl.LazyFrame(d),
    "arrow": lambda d: pa.table(d),
    "dict": lambda d: d,
    "nullable": lambda d: pd.DataFrame(d).convert_dtypes(),
    "arrow-backed": lambda d: pa.table(d).to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_other_frames_give_the_same_result(survey, container):
    columns = survey.to_dict("list")
    for row, name in enumerate(["y", "x", "age", "g", "flag"]):
        columns[name][row] = None
    expected = from_formula("y ~ x + age + g + flag", survey[5:])
    prepared = from_formula("y ~ x + age + g + flag", CONTAINERS[container](columns))
    assert (prepared.columns, prepared.levels) == (expected.columns, expected.levels)
    assert prepared.dropped == {"y": 1, "x": 1, "age": 1, "g": 1, "flag": 1}
    assert_array_equal(prepared.X, expected.X)
    assert_array_equal(expected.design.matrix(CONTAINERS[container](columns))[0][5:], expected.X)


def test_transforms_and_levels_come_from_the_rows_used(survey):
    survey.loc[survey["g"] == "north", "y"] = np.nan
    prepared = from_formula("y ~ center(age) + g", survey)
    assert prepared.columns == ("Intercept", "center(age)", "g[T.west]")
    assert prepared.X[:, 1].mean() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "name",
    ["a b", "Post.Bachelors", "âge", "µg", "Isn't it 50% (or more) ~ <br>?", "class", "1st", "C", "np"],
)
def test_awkward_names(survey, name):
    data = survey.rename(columns={"age": name})
    prepared = from_formula(f"y ~ `{name}` + np.log(`{name}`) + C(k)", data)
    assert prepared.columns[1] == name
    assert_allclose(prepared.X[:, 2], np.log(survey["age"]))
    assert prepared.design.variables == (name, "k")


def test_dotted_name_needs_no_backticks(survey):
    data = survey.rename(columns={"age": "age.years"})
    assert_allclose(from_formula("y ~ np.sqrt(age.years) + age.years", data).X[:, 1] ** 2, survey["age"])


def test_names_of_parameters_are_kept_apart(survey):
    data = survey.rename(columns={"x": "gamma", "age": "delta[1]"})
    prepared = from_formula("y ~ gamma + `delta[1]`", data)
    assert prepared.columns == ("Intercept", "beta[gamma]", "beta[delta[1]]")
    assert prepared.design.variables == ("gamma", "delta[1]")


def test_dot_leaves_out_weights_and_cluster(survey):
    assert from_formula("y ~ .", survey, weights="k", cluster="g").design.variables == (
        "x",
        "age",
        "h",
        "flag",
    )


def test_arithmetic_is_on_real_numbers(survey):
    data = survey.assign(age=survey["age"].astype("int8"), old=survey["age"] > 50)
    X = from_formula("y ~ I(age**2) + I(flag + old) + I(age**12)", data).X
    assert_array_equal(X[:, 1], survey["age"] ** 2)
    assert set(X[:, 2]) == {0, 1, 2}
    assert_allclose(X[:, 3], survey["age"].astype(float) ** 12)


def test_callers_names(survey):
    context = {"half": lambda v: v / 2, "shift": 3, "z": np.arange(120.0), "scale": 2.0, "age": None}
    prepared = from_formula("y ~ half(age + shift) + z + scale(x)", survey, context=context)
    assert_allclose(prepared.X[:, 1:3], np.column_stack([(survey["age"] + 3) / 2, np.arange(120)]))


def test_natural_spline_works_beside_an_intercept(survey):
    assert len(from_formula("y ~ cr(x, df=4)", survey).columns) == 4


def test_power_outside_i_is_named(survey):
    assert "write I(age**2)" in from_formula("y ~ age + age^2", survey).notes[0]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ agee", "no column 'agee'. Did you mean 'age'"),
        ("Y ~ x", "Did you mean 'y'"),
        ("y ~ np.log(AGE)", "Did you mean 'age'"),
        ("y ~ . - agee", "Did you mean 'age'"),
        ("y ~ home town", "backticks: `home town`"),
        ("y ~ np.log(home town)", "backticks: `home town`"),
        ("y ~ x + y", "also a covariate"),
        ("x + age", "one ~"),
        ("y + k ~ x", "one outcome"),
        ("y ~", "nothing follows"),
        ("y ~ x +", "ends with an operator"),
        ("y ~ (x + age", "not closed"),
        ("y ~ `x", "not closed"),
        ("y ~ 0", "no terms"),
        ("y ~ x**2**2", "cannot follow a number"),
        ("y ~ 2*x", "not a term"),
        ("y ~ x + (x | nowhere)", "which the formula groups by"),
        ("y ~ I(age^2)", r"Write \*\*"),
        ("y ~ factor(g)", "calls factor"),
        ("y ~ np.log(g)", "'g' holds text"),
        ("y ~ np.log(x)", "undefined in"),
        ("y ~ I(3)", "for each row"),
        ("y ~ C(g, contr.treatment('east'))", "'north', 'south', 'west'"),
        ("y ~ C(g, levels=['north', 'west'])", "leave out 'south'"),
        ("y ~ id", "identifier"),
        ("y ~ C(x)", "identifier"),
        ("y ~ day", "dates"),
        ("y ~ huge", "'huge' is infinite in 1 row"),
        (None, "must be text"),
    ],
)
def test_bad_formulas(survey, formula, message):
    survey["home town"], survey["id"] = survey["age"], [f"r{i}" for i in range(120)]
    survey["day"], survey["huge"] = pd.date_range("2020", periods=120), [np.inf, *range(119)]
    with pytest.raises(InputError, match=message):
        from_formula(formula, survey)


def test_stray_text_does_not_make_numbers_a_factor(survey):
    data = survey.assign(age=["refused", *survey["age"][1:].astype(str)])
    with pytest.raises(InputError, match=r"also the text 'refused'.*missing=\{'age': \['refused'\]\}"):
        from_formula("y ~ age", data)
    prepared = from_formula("y ~ age", data, missing={"age": ["refused"]})
    assert_array_equal(prepared.X[:, 1], survey["age"][1:])
    assert_array_equal(prepared.design.matrix(data)[0][1:], prepared.X)


def test_levels_that_differ_by_case_are_named(survey):
    survey.loc[:9, "g"] = "North"
    assert "'North', 'north'" in from_formula("y ~ g", survey).notes[0]


def test_weights(survey):
    weights = np.r_[0, 0, np.nan, survey["k"][3:]]
    prepared = from_formula("y ~ scale(x) + bs(age, df=5)", survey, weights=weights)
    assert prepared.dropped == {"weights": 1, "zero weight": 2}
    expanded = from_formula(prepared.formula, survey.loc[survey.index[3:].repeat(survey["k"][3:])])
    assert_allclose(np.repeat(prepared.X, prepared.weights.astype(int), axis=0), expanded.X, atol=1e-12)


@pytest.mark.parametrize("bad", [-1, np.inf, 0.5, "many"])
def test_bad_weights(survey, bad):
    with pytest.raises(InputError, match="frequency weights"):
        from_formula("y ~ x", survey, weights=[bad] + [1] * 119)


def test_bad_arguments(survey):
    for data, options, message in [
        (survey, {"weights": [1, 2]}, "2 values, but the data has 120 rows"),
        (survey, {"weights": survey["k"][::-1]}, "index of 'weights' differs"),
        (survey, {"weights": "kk"}, "which weights= names"),
        (survey, {"cluster": [None] + [1] * 119}, "missing in 1 row"),
        (survey, {"cluster": [1] * 120}, "several clusters"),
        (survey, {"missing": {"agee": [9]}}, "Did you mean 'age'"),
        (survey[:0], {}, "no rows"),
        (survey[["y", "x", "x"]], {}, "2 columns called 'x'"),
        ({"y": [1, 2], "x": [1, 2, 3]}, {}, "differ in length"),
        ({"y": [1, 2], "x": [[1], [2, 3]]}, {}, "nested"),
        ("survey.csv", {}, "read_table"),
    ]:
        with pytest.raises(InputError, match=message):
            from_formula("y ~ x", data, **options)


def test_result_does_not_follow_later_changes_to_the_data(survey):
    X = np.column_stack([np.ones(120), survey["x"]])
    by_formula, by_arrays, first = from_formula("y ~ x", survey), from_arrays(X, survey["y"]), X[0, 1]
    survey.loc[0, "x"] = X[0, 1] = 99.0
    assert by_formula.frame["x"][0] == by_formula.X[0, 1] == by_arrays.X[0, 1] == first


def test_arrays_are_used_as_given(survey):
    X = np.column_stack([survey["x"], np.ones(120)])
    X[3, 0] = np.nan
    prepared = from_arrays(X.tolist(), survey["y"].to_numpy()[:, None])
    assert (prepared.columns, prepared.dropped, prepared.notes) == (("x0", "x1"), {"x0": 1}, ())
    assert_array_equal(prepared.X, np.delete(X, 3, axis=0))
    named = from_arrays(survey[["age", "flag"]], survey["g"], levels=["west", "south", "north"])
    assert (named.columns, named.outcome) == (("age", "flag"), "g")
    assert "no intercept" in named.notes[0]


def test_bad_arrays(survey):
    for X, y, message in [
        (np.ones((5, 1)), [1, 2], "2 values, but the data has 5 rows"),
        (np.ones((2, 1, 1)), [1, 2], "two dimensions"),
        ([[1, 2], [3]], [1, 2], "same number of values"),
        (np.ones((2, 0)), [1, 2], "no columns"),
        ([[1], [np.inf]], [1, 2], "infinite"),
        (survey[["g"]], survey["y"], "does not hold numbers"),
        (survey[["x", "y"]], survey["y"], "also a column of X"),
        (survey[["x"]], survey["y"][::-1], "index"),
    ]:
        with pytest.raises(InputError, match=message):
            from_arrays(X, y)
