import copy
import io
import json
import pickle
import subprocess
import sys
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxqror.data.prepare import from_arrays, from_formula
from jaxqror.data.store import from_stored, to_stored
from jaxqror.errors import InputError

FORMULA = "y ~ g * scale(x) + bs(age, df=4) + C(k, contr.treatment(2)) + flag"


def through_a_file(prepared):
    meta, arrays = to_stored(prepared)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    buffer.seek(0)
    return json.loads(json.dumps(meta, allow_nan=False)), dict(np.load(buffer, allow_pickle=False))


def assert_same(loaded, prepared, new):
    for name in ("X", "y", "weights", "rows", "sampling.clusters"):
        assert_array_equal(attrgetter(name)(loaded), attrgetter(name)(prepared), strict=True)
    for name in (
        "columns",
        "outcome",
        "levels",
        "formula",
        "n_input",
        "dropped",
        "sampling.cluster_name",
        "notes",
    ):
        assert attrgetter(name)(loaded) == attrgetter(name)(prepared)
    pd.testing.assert_frame_equal(loaded.frame, prepared.frame, check_freq=False)
    assert loaded.design.factors == prepared.design.factors
    for got, expected in zip(loaded.design.matrix(new), prepared.design.matrix(new), strict=True):
        assert_array_equal(got, expected)


@pytest.mark.parametrize(
    "formula",
    [FORMULA, "y ~ 1", "y ~ . - h", "y ~ bs(age, knots=knots) + I(x - x.mean() > cut) + g.isin(['west'])"],
)
def test_round_trip(survey, formula):
    survey.loc[3, "x"] = np.nan
    options = {"missing": {"age": [survey["age"][0]]}, "context": {"knots": np.array([40, 60]), "cut": 0.5}}
    prepared = from_formula(
        formula, survey, weights=survey["k"].to_numpy(), cluster=list(survey["h"]), **options
    )
    assert_same(from_stored(*through_a_file(prepared)), prepared, survey)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{i}" for i in range(120)], name="who"),
        pd.date_range("2020", periods=120, tz="Europe/Paris"),
        pd.MultiIndex.from_product([["a", "b"], range(60)], names=["wave", None]),
    ],
)
def test_index_is_kept(survey, index):
    prepared = from_formula("y ~ x", survey.set_axis(index))
    assert_same(from_stored(*through_a_file(prepared)), prepared, survey)


def test_arrays_round_trip(survey):
    prepared = from_arrays(survey[["x", "age"]], survey["y"])
    assert_same(from_stored(*through_a_file(prepared)), prepared, survey)


def test_copy_and_pickle(survey):
    prepared = from_formula(FORMULA, survey)
    assert_same(pickle.loads(pickle.dumps(prepared)), prepared, survey)
    assert_same(copy.deepcopy(prepared), prepared, survey)


def test_design_works_in_a_new_process(survey, tmp_path):
    prepared = from_formula(FORMULA, survey)
    meta, arrays = to_stored(prepared)
    np.savez(tmp_path / "a.npz", **arrays)
    code = (
        "import json, sys, numpy; from jaxqror.data.store import from_stored; meta, row = "
        "json.load(sys.stdin);print(from_stored(meta, "
        "dict(numpy.load(sys.argv[1]))).design.matrix(row)[0].tolist())"
    )
    given = json.dumps([meta, survey[4:5].to_dict("list")])
    printed = subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "a.npz"], input=given, text=True
    )
    np.testing.assert_allclose(json.loads(printed), prepared.X[4:5], atol=1e-12)


def test_callers_function_needs_trust_and_must_not_have_changed(survey):
    context = {"half": lambda v: v / 2}
    prepared = from_formula("y ~ half(x)", survey, context=context)
    stored = through_a_file(prepared)
    for options in ({}, {"context": context}, {"trusted": True}):
        with pytest.raises(InputError, match=r"'half'.*trusted=True"):
            from_stored(*stored, **options)
    assert_same(from_stored(*stored, trusted=True, context=context), prepared, survey)
    with pytest.raises(InputError, match="no longer gives"):
        from_stored(*stored, trusted=True, context={"half": lambda v: v / 3})


@pytest.mark.parametrize(
    "term",
    [
        "open(PATH, 'w')",
        "np.savetxt(PATH, x)",
        "x.to_csv(PATH)",
        "I(x + __import__('pathlib').Path(PATH).touch())",
        "scale(x, center=np.lib.npyio.savetxt(PATH, x))",
        "{x.__class__}",
        "{(lambda: x)()}",
        "{[v for v in x]}",
        "{x[0]}",
        "scale(x, _state={})",
        "I(poly(x, 1) * np.where(x, 1, 0))",
        "I(np.minimum([[1], [2]], x))",
    ],
)
def test_saved_formula_cannot_run_other_code(survey, tmp_path, term):
    meta, arrays = through_a_file(from_formula("y ~ x", survey))
    meta["formula"] = "y ~ x + " + term.replace("PATH", repr(str(tmp_path / "written")))
    with pytest.raises(InputError, match="trusted=True"):
        from_stored(meta, arrays)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("term", ["I(x + 9**9**9)", "I(x == 'a' * 10000000000)", "poly(x, 1000000000)"])
def test_saved_formula_cannot_exhaust_the_machine(survey, term):
    meta, arrays = through_a_file(from_formula("y ~ x", survey))
    with pytest.raises(InputError, match=r"Cannot compute|limit"):
        from_stored(meta | {"formula": f"y ~ {term}"}, arrays)


def test_malformed_file_is_an_input_error(survey):
    meta, arrays = through_a_file(from_formula("y ~ g + scale(x)", survey, cluster="k"))
    for name in meta:
        for broken in ({k: v for k, v in meta.items() if k != name}, meta | {name: 1.5}, meta | {name: [[]]}):
            with pytest.raises(InputError, match="damaged"):
                from_stored(broken, arrays)
    for name, array in arrays.items():
        changed = [array[:-1], array.astype(str), *([] if name == "index_0" else [array * 2 - 1000])]
        for broken in changed if name != "variable_1" else [*changed[:2], array[::-1]]:
            with pytest.raises(InputError, match="damaged"):
                from_stored(meta, arrays | {name: broken})
    with pytest.raises(InputError, match="damaged"):
        from_stored([], arrays)
