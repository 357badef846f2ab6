"""Continuous and bracketed outcomes, as the data layer reads them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxqror as jq
from jaxqror.data.prepare import from_arrays, from_formula
from jaxqror.results.posterior.warnings import data_notes

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RANDOM.normal(size=200), "d": np.arange(200) % 2, "e": RANDOM.normal(size=200)})
DATA = DATA.assign(z=5 + DATA.x + DATA.e, level=np.searchsorted([4, 5, 6], 5 + DATA.x + DATA.e) + 1)
CONTINUOUS = {"outcome": "continuous"}


def notes(z, formula="z ~ x + d", **options):
    return " ".join(data_notes(from_formula(formula, DATA.assign(z=z), **CONTINUOUS, **options)))


def test_a_row_at_or_beyond_its_own_limit_is_censored_there():
    data = DATA.assign(top=np.where(DATA.d, 6.0, np.nan))
    found = from_formula("z ~ .", data[["z", "x", "top"]], censor=(4, "top"), **CONTINUOUS)
    assert found.columns == ("Intercept", "x") and len(found.y) == 200
    assert found.levels == ("censored below", "uncensored", "censored above")
    assert_array_equal(found.y, 1 - (DATA.z <= 4) + ((DATA.z >= 6) & (DATA.d == 1)))
    assert_array_equal(found.response.z, DATA.z.clip(4, data.top.fillna(np.inf)))
    by_arrays = from_arrays(data[["x"]], data.z, censor=[4, data.top], **CONTINUOUS)
    model = jq.Model.from_arrays(data[["x"]], data.z, censor=(4, data.top.fillna(np.inf)), **CONTINUOUS)
    for y in (by_arrays.y, model.rows.y, pickle.loads(pickle.dumps(found)).y):
        assert_array_equal(y, found.y)
    assert_array_equal(found.response.bounds_of({"top": [1e3, None]}, 2), [[4, 4], [1e3, np.inf]])
    with pytest.raises(jq.InputError, match="which holds the limits"):
        found.response.bounds_of({"x": [1]}, 1)


def test_a_limit_that_a_file_rounded_is_still_reached():
    found = from_formula(
        "z ~ x", DATA.assign(z=DATA.z.clip(upper=6.1).astype("f4")), censor=(None, 6.1), **CONTINUOUS
    )
    assert_array_equal(found.y, DATA.z >= 6.1)
    assert not found.notes


def test_what_is_suspect_in_a_continuous_outcome_is_said_aloud():
    assert not notes(DATA.z) and not notes(DATA.z.round(1)) and not notes(DATA.z.clip(4), censor=(4, None))
    assert "smallest value, 4. If that is a limit" in notes(DATA.z.clip(4)) and "censor=(4.0, None)" in notes(
        DATA.z.clip(4)
    )
    assert "censor=(None, 6.0)" in notes(DATA.z.clip(4, 6), censor=(4, None))
    assert "never reaches its lower limit" in notes(DATA.z, censor=(-99, None))
    assert "lies beyond its upper limit" in notes(DATA.z, censor=(None, 6))
    assert "90% of outcome 'z' is censored" in notes(
        DATA.z.clip(at := DATA.z.quantile(0.9)), censor=(at, None)
    )
    assert "heavy ties" in notes(DATA.z.round())
    assert "give 'z' exactly" in notes(1e6 + 3 * DATA.x - DATA.d)
    assert "separated by 'd'" in notes(DATA.z.clip(4).where(DATA.d == 0, 4), censor=(4, None))
    assert "do not bound the scale where 'd' is 1" in notes(DATA.z.where(DATA.d == 0, 5), scale="d")
    assert "looks like no answer" in notes((100 * DATA.z).round().where(DATA.index > 2, 99999))
    assert not notes(DATA.z, "z ~ 0 + x")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("z ~ x", {}, "outcome='continuous'"),
        ("z ~ x", {"subset": DATA.index < 60}, "looks continuous.*outcome='continuous'"),
        ("z ~ x", {"outcome": "continous"}, "Did you mean 'continuous'"),
        ("z ~ x", {"censor": (0, None)}, "Add outcome='continuous'"),
        ("z ~ x", {"censor": 0, **CONTINUOUS}, "a lower and an upper limit"),
        ("z ~ x", {"censor": (6, 4), **CONTINUOUS}, "Give the lower first"),
        ("z ~ x", {"censor": (np.nan, 4), **CONTINUOUS}, "The lower limit is nan"),
        ("z ~ x", {"censor": (99, None), **CONTINUOUS}, "values that are not censored"),
        ("z ~ x", {"levels": [1, 2], **CONTINUOUS}, "is for categories"),
        ("np.where(d, 'a', '1') ~ x", CONTINUOUS, "must be numbers, but has 'a'"),
        ("level ~ x", {"brackets": [4, 6, 5]}, "must rise"),
        ("level ~ x", {"brackets": [4, 5, 5]}, "must rise"),
        ("level ~ x", {"brackets": [-np.inf, 4, 5, 6]}, "finite numbers"),
        ("level ~ x", {"brackets": [4, 5]}, "part 3 levels, but outcome 'level' has 4"),
        ("level ~ x", {"brackets": [3, 4, 5, 6]}, "list them all in levels="),
        ("d ~ x", {"brackets": [4]}, "two or more"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_outcome_is_refused_with_its_mend(formula, options, words):
    with pytest.raises(jq.InputError, match=words):
        from_formula(formula, DATA, **options)


def test_an_empty_bracket_keeps_its_place():
    found = from_formula("level ~ x", DATA, subset=DATA.level != 2, levels=[1, 2, 3, 4], brackets=[4, 5, 6])
    again = pickle.loads(pickle.dumps(found))
    assert (again.levels, again.response.brackets, set(again.y), again.notes) == (
        (1, 2, 3, 4),
        (4, 5, 6),
        {0, 2, 3},
        (),
    )


def test_only_the_lasso_takes_more_columns_than_rows():
    X, y = np.c_[np.ones(10), RANDOM.normal(size=(10, 30))], RANDOM.normal(size=10)
    assert from_arrays(X, y, is_lasso=True, **CONTINUOUS).X.shape == (10, 31)
    with pytest.raises(jq.InputError, match="prior='lasso'"):
        from_arrays(X, y, **CONTINUOUS)
    with pytest.raises(jq.InputError, match="is constant"):
        from_arrays(np.c_[X, 2 * X[:, 0]], y, is_lasso=True, **CONTINUOUS)
