import copy

import formulaic
import numpy as np
import pytest
from numpy.linalg import matrix_rank
from numpy.testing import assert_array_equal

from jaxqror.data.prepare import from_formula
from jaxqror.errors import InputError


@pytest.mark.parametrize("g", ["north", "south", "west"])
@pytest.mark.parametrize("h", ["u", "v"])
@pytest.mark.parametrize(
    "side", ["g * h", "0 + g:h", "x + h / g", "poly(x, 2) * g * h", "g * v", "g * sex + age", "C(g, Sum) * h"]
)
def test_the_design_spans_the_cells_that_have_rows(survey, side, g, h):
    survey = survey.assign(v=survey["h"] == "v", sex=1 + (survey["h"] == "v"))
    empty = (survey["g"] == g) & (survey["h"] == h)
    prepared = from_formula(f"y ~ {side}", survey[~empty])
    whole = formulaic.model_matrix(side, survey[~empty])
    assert_array_equal(prepared.X.round(10), whole[list(prepared.columns)].to_numpy(float).round(10))
    assert len(prepared.columns) == matrix_rank(prepared.X) == matrix_rank(whole.to_numpy(float))
    (note,) = prepared.notes
    assert f"g = {g!r}" in note and all(repr(n) in note for n in whole.columns if n not in prepared.columns)
    for design in (prepared.design, copy.deepcopy(prepared).design):
        assert_array_equal(design.matrix(survey[~empty])[0], prepared.X)
        with pytest.raises(InputError, match=f"No row of the fit has .*g = {g!r}"):
            design.matrix(survey[empty][:1])


def test_nested_factors(survey):
    survey["town"] = survey["g"] + survey["h"]
    prepared = from_formula("y ~ g / town", survey)
    assert len(prepared.columns) == matrix_rank(prepared.X) == 6
    assert "nor 9 more combinations" in prepared.notes[0]


def test_two_dummies_that_never_meet(survey):
    survey["a"], survey["b"] = 1 * (survey["g"] == "west"), 1 * (survey["g"] == "south")
    prepared = from_formula("y ~ a * b", survey)
    assert prepared.columns == ("Intercept", "a", "b") and "a = 1 and b = 1" in prepared.notes[0]
    assert prepared.design.matrix({"a": 0.5, "b": 0})[0].tolist() == [[1, 0.5, 0]]
    with pytest.raises(InputError, match="No row of the fit"):
        prepared.design.matrix({"a": 0.5, "b": 1})


def test_an_empty_cell_in_the_scale(survey):
    data = survey[(survey["g"] != "west") | (survey["h"] != "v")]
    prepared = from_formula("y ~ x", data, scale="g * h")
    assert prepared.predictors["scale"].matrix.shape[1] == 4 and prepared.notes[0].startswith(
        "In scale='g * h': No row used has"
    )
    with pytest.raises(InputError, match="No row of the fit"):
        prepared.design.matrices(survey)


def test_an_empty_cell_excuses_no_other_dependence(survey):
    data = survey.assign(twin=survey["g"], double=2 * survey["x"])[(survey["g"] != "west") | ~survey["flag"]]
    for side, message in [("g * twin", "duplicate"), ("g * flag + x + double", "'double' is collinear")]:
        with pytest.raises(InputError, match=message):
            from_formula(f"y ~ {side}", data)
    assert np.isfinite(from_formula("y ~ g + flag", data).design.matrix(survey)[0]).all()
