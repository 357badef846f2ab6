import io
import json
import pickle
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxqror as jq

FORMAT_1 = Path(__file__).parent / "format1.jaxqror"


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def altered(path, change=None, members=None, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(FORMAT_1) as old:
        contents = {name: old.read(name) for name in old.namelist()}
    manifest = json.loads(contents["manifest.json"])
    if change:
        change(manifest)
    with zipfile.ZipFile(path, "w", compression) as new:
        for name, data in {**contents, "manifest.json": json.dumps(manifest), **(members or {})}.items():
            if data is not None:
                new.writestr(name, data)
    return path


@pytest.mark.parametrize("name", ["poll_fits", "weighted_fit", "binary_fit"])
@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
def test_a_loaded_fit_does_all_that_the_original_did(request, name, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "one")
    loaded = jq.load(tmp_path / "one")
    assert type(loaded) is type(fit) and repr(loaded) == repr(fit)
    for method in ("summary", "predict", "predict_quantile", "effects", "criteria", "jackknife"):
        assert getattr(loaded, method)().equals(getattr(fit, method)())
    assert loaded.to_datatree(log_likelihood=False).identical(fit.to_datatree(log_likelihood=False))
    loaded.save(tmp_path / "two")
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_a_new_process_predicts_the_same(poll_fit, poll, tmp_path):
    poll_fit.save(tmp_path / "fit")
    poll.head(3).to_csv(tmp_path / "new.csv", index=False)
    code = "import sys, jaxqror as jq\n"
    code += "print(jq.load(sys.argv[1]).predict(jq.read_table(sys.argv[2])).values.tolist())"
    arguments = [sys.executable, "-c", code, tmp_path / "fit", tmp_path / "new.csv"]
    done = subprocess.run(
        arguments, capture_output=True, text=True, check=True, cwd=Path(jq.__file__).parents[1]
    )
    assert_allclose(json.loads(done.stdout), poll_fit.predict()[:3], rtol=1e-12)


def test_a_file_of_format_1_stays_readable(brute_force):
    fits, stored = jq.load(FORMAT_1), np.load(FORMAT_1)
    assert list(fits) == [0.25, 0.75] and fits[0.25].levels == ["low", "middle", "high", "top"]
    assert_array_equal(fits[0.75].draws["beta"], stored["fits/1/draws/beta"])
    x = np.repeat(stored["data/variable_0"], stored["data/weights"].astype(int))
    z = (0.5 - x.mean()) / x.std(ddof=1)
    expected = brute_force(fits[0.25], np.array([[1, z, 1, z]])).mean(axis=0)
    assert_allclose(fits[0.25].predict({"x1": 0.5, "half": "upper"}), expected, atol=1e-12)
    assert "the paper's" in repr(fits)


def test_a_report_that_is_not_finite_stays_valid_json(poll_fit, tmp_path):
    posterior = replace(poll_fit.record.posterior, info={**poll_fit.sampler_info, "pareto_k": float("inf")})
    jq.Fit(replace(poll_fit.record, posterior=posterior)).save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        json.loads(archive.read("manifest.json"), parse_constant=pytest.fail)
    assert jq.load(tmp_path / "fit").sampler_info["pareto_k"] == np.inf


def test_a_formula_from_a_file_runs_no_code_unless_trusted(tmp_path):
    formula = f"y ~ I(x1 + len(open({str(tmp_path / 'ran')!r}, 'w').name)) * half"
    with pytest.raises(jq.InputError, match="trusted=True"):
        jq.load(altered(tmp_path / "fit", lambda manifest: manifest["data"].update(formula=formula)))
    assert not (tmp_path / "ran").exists()
    with pytest.raises(jq.InputError, match="True or False"):
        jq.load(tmp_path / "fit", trusted="no")


def test_a_trusted_formula_finds_the_callers_function(poll, tmp_path):
    def squash(values):
        return np.tanh(values)

    fit = jq.fit("I(answer > 'rarely') ~ squash(income)", poll, error="al")
    with pytest.warns(jq.JaxqrorWarning, match="will need trusted=True"):
        fit.save(tmp_path / "fit")
    with pytest.raises(jq.InputError, match="'squash'"):
        jq.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(jq.load(tmp_path / "fit", trusted=True).predict(poll), fit.predict())


def test_a_cut_off_foreign_or_absent_file_is_named(tmp_path):
    whole, path = FORMAT_1.read_bytes(), tmp_path / "fit"
    with pytest.raises(jq.InputError, match="Cannot read"):
        jq.load(path)
    for length in (0, 3, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(jq.InputError, match="cut off"):
            jq.load(path)
    path.write_text("y,x\n1,2\n")
    with pytest.raises(jq.InputError, match="not a saved"):
        jq.load(path)
    with pytest.raises(jq.InputError, match=r"format 99.*Upgrade"):
        jq.load(altered(path, lambda manifest: manifest.update(version=99)))
    with pytest.raises(jq.InputError, match="compressed"):
        jq.load(altered(path, compression=zipfile.ZIP_DEFLATED))


def test_a_flipped_byte_is_refused_or_changes_nothing(tmp_path):
    whole, expected, refused = FORMAT_1.read_bytes(), jq.load(FORMAT_1), 0
    for at in np.random.default_rng(0).choice(len(whole), 150, replace=False):
        (tmp_path / "fit").write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        try:
            loaded = jq.load(tmp_path / "fit")
        except jq.InputError:
            refused += 1
        else:
            for quantile, fit in expected.items():
                np.testing.assert_equal(loaded[quantile].draws, fit.draws)
                np.testing.assert_equal(loaded[quantile].record.posterior.stats, fit.record.posterior.stats)
    assert refused > 75


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        (
            "draws/sigma",
            npy(np.ones((2, 20))).replace(b"(2, 20), }" + b" " * 10, b"(2, 200000000000), }"),
            "size",
        ),
        ("draws/sigma", npy(np.array([{}], object)), "plain numbers"),
        ("draws/sigma", npy(-np.ones((2, 20))), "outside the range"),
        ("draws/gamma", npy(np.full((2, 20), 50.0)), "outside the range"),
        ("draws/beta", npy(np.full((2, 20, 4), np.nan)), "not finite"),
        ("draws/beta", npy(np.ones((2, 20, 3))), "shape"),
        ("draws/delta", None, "absent"),
        ("prior/beta_precision_root", npy(np.zeros((4, 4))), "improper"),
        ("stats/accepted", npy(np.ones(3)), "statistics"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_array_is_refused(tmp_path, name, contents, message):
    with pytest.raises(jq.InputError, match=message):
        jq.load(altered(tmp_path / "fit", members={f"fits/0/{name}.npy": contents}))


@pytest.mark.parametrize("value", [[{}], "text", -1])
def test_a_bad_setting_is_refused(tmp_path, value):
    paths = [
        (name,) for name in ("quantile", "error", "cutpoint", "prior", "options", "sampler", "sampler_info")
    ]
    paths += [("prior", "kind"), ("prior", "gamma_a"), ("sampler_warnings",)]
    paths += [("options", name) for name in ("method", "warmup", "thin", "tuning", "seed")]
    for *outer, name in paths:

        def change(manifest, outer=outer, name=name):
            (manifest["fits"][0][outer[0]] if outer else manifest["fits"][0])[name] = value

        with pytest.raises(jq.InputError, match="damaged"):
            jq.load(altered(tmp_path / "fit", change))
