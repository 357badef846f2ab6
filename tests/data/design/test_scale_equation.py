import copy
import json
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxqror import spelling
from jaxqror.data.prepare import from_arrays, from_formula
from jaxqror.data.store import format_needed, from_stored, to_stored
from jaxqror.errors import InputError


def centre(values, weights=None):
    values = np.asarray(values, dtype=float)
    return values - np.average(values, axis=0, weights=weights)


def with_ones(survey, *names):
    return survey[list(names)].assign(one=1.0)


@pytest.mark.parametrize("scale", [None, False, np.False_])
def test_no_scale(survey, scale):
    for prepared in (
        from_formula("y ~ x", survey, scale=scale),
        from_arrays(survey[["x"]], survey["y"], scale=scale),
    ):
        assert (list(prepared.predictors), prepared.terms("scale")) == (["location"], None)
        assert list(prepared.design.matrices(survey[:3])[0]) == ["location"]
        assert "scale" not in to_stored(prepared)[0] and format_needed(prepared) == 1


@pytest.mark.parametrize("form", ["{}", " ~ {}", "0 + {}", "{} - 1", "1 + {}"])
@pytest.mark.parametrize("side", ["g + np.log(age) + flag", "g:h + poly(x, 2)"])
def test_terms_are_coded_beside_an_intercept_and_centred(survey, form, side):
    prepared = from_formula("y ~ x", survey, scale=form.format(side), weights="k")
    expected = formulaic.model_matrix(side, survey.loc[survey.index.repeat(survey["k"])]).iloc[:, 1:]
    assert prepared.predictors["scale"].columns == tuple(f"scale[{name}]" for name in expected.columns)
    assert_allclose(
        np.repeat(prepared.predictors["scale"].matrix, survey["k"], axis=0), centre(expected), atol=1e-12
    )
    assert (
        prepared.predictors["scale"].matrix.dtype == np.float64
        and prepared.predictors["scale"].matrix.flags.c_contiguous
    )
    assert prepared.columns == ("Intercept", "x") and format_needed(prepared) == 2


def test_true_takes_the_formulas_terms(survey):
    prepared = from_formula("`y~` ~ 0 + g + I(~flag)", survey.rename(columns={"y": "y~"}), scale=True)
    assert prepared.terms("scale") == "0 + g + I(~flag)"
    assert prepared.predictors["scale"].columns == (
        "scale[g[T.south]]",
        "scale[g[T.west]]",
        "scale[I(~flag)]",
    )
    dotted = from_formula("y ~ x", survey, scale=". - g - h", weights="k")
    assert dotted.design.variables_in("scale") == ("x", "age", "flag")


def test_variables_of_both_equations(survey):
    survey.loc[0, "age"], survey.loc[1, "k"] = np.nan, 9
    options = {"missing": {"k": [9]}, "context": {"half": lambda v: v / 2}}
    prepared = from_formula("y ~ g * x", survey, scale="half(age) + C(k) + x", **options)
    design = prepared.design
    assert prepared.dropped == {"age": 1, "k": 1}
    assert list(prepared.frame) == list(design.variables) == ["g", "x", "age", "k"]
    assert (design.variables_in("location"), design.variables_in("scale")) == (("g", "x"), ("age", "k", "x"))
    assert design.factors == {"g": ("north", "south", "west"), "k": (1, 2, 3)}
    assert design.columns_by_variable() == {"g": [1, 2, 4, 5], "x": [3, 4, 5], "age": [], "k": []}
    assert design.code == ("half(age)",)
    matrices, valid = design.matrices(survey[:5])
    X, W = matrices.values()
    assert valid.tolist() == [False, False, True, True, True] and not W[:2].any()
    assert_allclose(W[2:], prepared.predictors["scale"].matrix[:3], atol=1e-12)
    assert_array_equal(X[2:], prepared.X[:3])
    with pytest.raises(InputError, match="no column 'age'"):
        design.matrices(survey.drop(columns="age"))


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ("1", "no term"),
        ("0", "no term"),
        ("x - x", "no term"),
        ("", "there are none"),
        ("y", "uses the outcome"),
        ("x + np.log(y)", "uses the outcome"),
        ("y ~ x", "no outcome"),
        ("x +", "ends with an operator"),
        ("agee", "Did you mean 'age'"),
        ("home town", "backticks: `home town`"),
        ("np.log(x)", "undefined"),
        ("seven", r"'scale\[seven\]' is constant"),
        ("age + `home town`", "duplicate"),
        ("bs(k, df=3)", "3 distinct values"),
        (["x", "age"], "must be text"),
        (1, "must be text"),
    ],
)
def test_errors_say_that_they_are_about_the_scale(survey, scale, message):
    data = survey.assign(seven=7, **{"home town": survey["age"]})
    with pytest.raises(InputError, match=f"^In scale.*{message}"):
        from_formula("y ~ x", data, scale=scale)


def test_messages_at_the_command_line(survey):
    with spelling.as_flags(), pytest.raises(InputError, match=r"^In --scale: There is no term"):
        from_formula("y ~ 1", survey, scale=True)


def test_notes_are_given_once(survey):
    (note,) = from_formula("y ~ x", survey, scale="age^2").notes
    assert note.startswith("In scale='age^2': ") and "I(age**2)" in note
    assert len(from_formula("y ~ age^2", survey, scale=True).notes) == 1


def test_a_location_column_never_takes_a_scale_columns_name(survey):
    data = survey.rename(columns={"age": "scale[x]"})
    assert from_formula("y ~ `scale[x]`", data).columns[1] == "scale[x]"
    assert from_formula("y ~ `scale[x]`", data, scale="x").columns[1] == "beta[scale[x]]"


def test_named_arrays_share_variables_by_name(survey):
    survey.loc[0, "x"] = survey.loc[1, "k"] = np.nan
    prepared = from_arrays(with_ones(survey, "x", "age"), survey["y"], scale=survey[["k", "x"]])
    design = prepared.design
    assert (prepared.predictors["scale"].columns, prepared.terms("scale")) == (("scale[k]", "scale[x]"), None)
    assert design.variables == ("x", "age", "one", "k") and prepared.X.shape == (118, 3)
    assert design.columns_by_variable() == {"x": [0], "age": [1], "one": [2], "k": []}
    assert_allclose(prepared.predictors["scale"].matrix, centre(survey[["k", "x"]][2:]), atol=1e-12)
    for new in (prepared.frame, prepared.frame.to_numpy(), survey[2:].assign(one=1)):
        X, W = design.matrices(new)[0].values()
        assert_array_equal(X, prepared.X)
        assert_array_equal(W, prepared.predictors["scale"].matrix)
    with pytest.raises(InputError, match="no column 'k', which the fit used in its scale"):
        design.matrices(with_ones(survey, "x", "age"))
    with pytest.raises(InputError, match="scale alone, 'k', come after X's"):
        design.matrices(prepared.X)


def test_unnamed_arrays_share_variables_by_value(survey):
    X, y = with_ones(survey, "x", "age").to_numpy(), survey["y"]
    prepared = from_arrays(X, y, scale=survey[["age", "flag", "k"]].to_numpy(float))
    assert prepared.predictors["scale"].columns == ("scale[x1]", "scale[w0]", "scale[w1]")
    assert_array_equal(
        prepared.design.matrices(prepared.frame.iloc[:, ::-1])[0]["scale"],
        prepared.predictors["scale"].matrix,
    )
    assert from_arrays(X, y, scale=survey["x"]).design.variables_in("scale") == ("x0",)
    assert from_arrays(X, y, scale=list(survey["k"])).design.variables_in("scale") == ("w0",)
    everything = from_arrays(X, y, scale=True, weights=survey["k"])
    assert_allclose(everything.predictors["scale"].matrix, centre(X[:, :2], survey["k"]), atol=1e-12)


def test_a_copy_under_another_name_is_said_to_be_another_variable(survey):
    prepared = from_arrays(with_ones(survey, "x"), survey["y"], scale=survey["x"].rename("z"))
    assert prepared.design.variables == ("x", "one", "z") and "another variable" in prepared.notes[0]


def test_bad_scale_arrays(survey):
    for scale, message in [
        (np.ones(120), "is constant"),
        (np.full(120, 2.0), "is constant"),
        (survey[["age", "age"]].to_numpy(), "duplicate"),
        (np.ones(5), "5 rows, but X has 120"),
        (np.ones((120, 0)), "no column"),
        (np.ones((120, 1, 1)), "two dimensions"),
        ("x", "a matrix"),
        (survey["g"], "does not hold numbers"),
        (survey["y"].to_numpy(), "the outcome"),
        (survey[["x"]] + 1, "differs from X's column"),
        (survey[["age"]][::-1], "index"),
        (np.r_[np.inf, survey["age"][1:]], "infinite"),
    ]:
        with pytest.raises(InputError, match=f"^In scale.*{message}"):
            from_arrays(with_ones(survey, "x"), survey["y"], scale=scale)
    with pytest.raises(InputError, match="no column"):
        from_arrays(np.ones(120), survey["y"], scale=True)


@pytest.fixture(params=["formula", "arrays", "shared arrays"])
def scaled(request, survey):
    survey.attrs["variable_labels"] = {"y": "How is it?", "age": "How old?", "h": "Unused"}
    if request.param == "formula":
        return from_formula(
            "y ~ x", survey, scale="g + center(age) + I(x > cut)", weights="k", context={"cut": 0}
        )
    if request.param == "arrays":
        return from_arrays(
            with_ones(survey, "x"), survey["y"], scale=survey[["age", "x"]], weights=survey["k"]
        )
    return from_arrays(with_ones(survey, "x", "age"), survey["y"], scale=True)


def test_a_scale_and_the_questions_survive_storing(scaled):
    meta, arrays = to_stored(scaled)
    loaded = from_stored(json.loads(json.dumps(meta)), arrays)
    for again in (loaded, pickle.loads(pickle.dumps(scaled)), copy.deepcopy(scaled)):
        assert (again.predictors["scale"].columns, again.terms("scale")) == (
            scaled.predictors["scale"].columns,
            scaled.terms("scale"),
        )
        assert again.variable_labels == {"y": "How is it?", "age": "How old?"}
        assert_array_equal(again.predictors["scale"].matrix, scaled.predictors["scale"].matrix, strict=True)
        assert_allclose(
            again.design.matrices(scaled.frame[:4])[0]["scale"],
            scaled.predictors["scale"].matrix[:4],
            atol=1e-12,
        )
        pd.testing.assert_frame_equal(again.frame, scaled.frame)


def test_a_damaged_scale_is_refused(scaled):
    meta, arrays = to_stored(scaled)
    scale = meta["scale"]
    broken = [None, [], {}, scale | {"columns": scale["columns"][::-1]}, scale | {"formula": "x"}]
    broken += [scale | {name: value} for name in scale for value in (1.5, [[]], [], ["other"])]
    metas = [*(meta | {"scale": each} for each in broken), {k: v for k, v in meta.items() if k != "scale"}]
    for each in [*metas, meta | {"variable_labels": {"y": 1}}]:
        with pytest.raises(InputError, match="damaged"):
            from_stored(each, arrays)
    for name in (name for name in arrays if name.startswith("scale") and arrays[name].size):
        for array in (None, arrays[name][:-1], arrays[name] * 2, arrays[name] * np.nan):
            with pytest.raises(InputError, match="damaged"):
                from_stored(meta, arrays | {name: array})


def test_a_saved_scale_cannot_run_other_code(survey, tmp_path):
    meta, arrays = to_stored(from_formula("y ~ x", survey, scale="x"))
    meta["scale"]["formula"] = f"x.to_csv({str(tmp_path / 'written')!r})"
    with pytest.raises(InputError, match="trusted=True"):
        from_stored(meta, arrays)
    assert not list(tmp_path.iterdir())
