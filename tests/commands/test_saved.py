import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxqror as jq


def read(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_summary_prints_what_fit_printed(run, csv):
    made = run("fit", csv, "y ~ x1 + x2", "--quantile", 0.5, 0.25, "--draws", 50, "--save", "f.jq")
    again = run("summary", "f.jq")
    assert again.out == made.out and "quantiles cross" in again.out
    assert "cannot be trusted" in again.err and again.err in made.err


def test_summary_gives_criteria_and_jackknife_errors(run, saved, fits):
    (entry,) = run("summary", saved, "--quantile", 0.5, "--criteria", "--jackknife", "--json").json["fits"]
    assert entry["criteria"] == pytest.approx(fits[0.5].criteria().to_dict())
    assert entry["jackknife"]["x1"] == pytest.approx(fits[0.5].jackknife().loc["x1"].to_dict())
    out = run("summary", saved, "--criteria", "--jackknife").out
    assert f"{fits[0.25].criteria()['bic']:.3f}" in out and "clustered by school" in out


def test_summary_prints_the_table_alone(run, saved, fits):
    options = "--uncertainty", "interval", "--level", 0.9, "--stacked", "--digits", 1
    expected = jq.table(fits, format="markdown", uncertainty="interval", level=0.9, stacked=True, digits=1)
    assert run("summary", saved, "--table-format", "markdown", *options).out == expected


def test_predictions_keep_the_rows_in_place(run, saved, fits, survey):
    new = survey.head(5).assign(x1=lambda rows: rows.x1.mask(rows.id == 1001), row="=1+1")
    new.to_csv("new.csv", index=False)
    found = read(run("predict", saved, "new.csv", "--keep", "id", "row", "--level", 0.9))
    assert list(found)[:5] == ["quantile", "row", "id", "row_", "P(1)"]
    assert found[["quantile", "row", "id"]].iloc[7].tolist() == [0.5, 3, 1002]
    assert set(found["row_"]) == {"'=1+1"}
    expected = fits[0.5].predict(new, level=0.9)
    np.testing.assert_allclose(found["P(2) upper"][5:], expected["upper", 2])
    np.testing.assert_allclose(found["P(4)"][5:], expected["mean", 4])
    assert run("predict", saved, "new.csv", "--json").json["rows"][1]["P(1)"] is None


def test_the_fits_own_rows_are_numbered_as_in_its_file(run, survey):
    data = survey.assign(x1=survey.x1.mask(survey.id == 1001))
    fit = jq.fit("y ~ x1 + x2", data, draws=400)
    fit.save("f.jq")
    found = read(run("predict", "f.jq", "--kind", "quantile", "--keep", "x2"))
    assert found["row"].tolist()[:3] == [1, 3, 4] and found["x2"][1] == data.x2[2]
    assert found["category"].tolist() == fit.predict_quantile().tolist()
    found = read(run("predict", "f.jq", "--kind", "draws", "--draws", 3, "--seed", 5))
    assert found["draw 3"].tolist() == fit.predict_draws(draws=3, seed=5)[2].tolist()


@pytest.mark.parametrize(
    "words, options",
    [
        ([], {}),
        (["x1", "--change", "-0.5", "--level", "0.5"], {"variable": "x1", "change": -0.5, "level": 0.5}),
        (["--values", "-1", "1", "x2"], {"variable": "x2", "values": (-1, 1)}),
    ],
)
def test_effects_are_the_librarys(run, saved, fits, words, options):
    found = pd.DataFrame(run("effects", saved, *words, "--json").json["rows"])
    pd.testing.assert_frame_equal(found, fits.effects(**options).reset_index())


def test_effects_over_the_users_own_rows(run, saved, fits, survey):
    before, after = survey.head(9), survey.head(9).assign(x1=1.0)
    before.to_csv("before.csv", index=False)
    after.to_csv("after.csv", index=False)
    assert run("effects", saved, "--between", "before.csv", "after.csv", "--table", "e.csv").out == ""
    np.testing.assert_allclose(pd.read_csv("e.csv")["mean"], fits.effects(between=(before, after))["mean"])
    found = read(
        run("effects", saved, "x1", "--data", "before.csv", "--weights", "count", "--table-format", "csv")
    )
    np.testing.assert_allclose(found["mean"], fits.effects("x1", data=before, weights="count")["mean"])


@pytest.mark.filterwarnings("ignore:The posterior mean is a poor point")
def test_compare(run, saved, fits, survey):
    wrong = jq.fit("y ~ x1 + school", survey, draws=400)
    wrong.save("wrong.jq")
    rows = run("compare", "wrong.jq", saved, "--quantile", 0.5, "--json").json["rows"]
    assert [row["model"] for row in rows] == ["saved", "wrong"]
    assert rows[1]["elpd_diff"] == pytest.approx(wrong.criteria().elpd_loo - fits[0.5].criteria().elpd_loo)
    assert "B at 0.25" in run("compare", "wrong.jq", saved, "--names", "A", "B").out


@pytest.mark.filterwarnings("ignore:.*will need trusted")
def test_a_formula_that_is_code_needs_trust(run, survey):
    jq.fit("y ~ x1 + I(x2.rank())", survey, draws=400).save("code.jq")
    run("summary", "code.jq").refused("--trusted")
    assert "rank" in run("summary", "code.jq", "--trusted").out


@pytest.mark.parametrize(
    "words, cause",
    [
        ("summary absent.jq", "absent.jq"),
        ("summary survey.csv", "survey.csv"),
        ("summary saved.jq --quantile 0.3", "Choose among: 0.25 0.5"),
        ("summary saved.jq --cluster id", "Fit again with --cluster"),
        ("summary saved.jq --report saved.jq", "would overwrite"),
        ("predict saved.jq survey.csv --table survey.csv", "would overwrite"),
        ("predict saved.jq example:anes96", "'x1'"),
        ("predict saved.jq --keep id", "only the model's covariates"),
        ("predict saved.jq --kind quantile --level 0.9", "--kind probabilities"),
        ("predict saved.jq --seed 1", "--kind draws"),
        ("predict saved.jq --sheet 1", "is for reading FILE"),
        ("effects saved.jq x3", "not in the model"),
        ("effects saved.jq --values 0 1", "needs its variable"),
        ("effects saved.jq --weights count", "--data or --between"),
        ("compare saved.jq saved.jq", "name of its own"),
        ("compare saved.jq copy.jq --names a", "name of its own"),
    ],
)
def test_mistakes(run, saved, csv, words, cause):
    shutil.copy(saved, "copy.jq")
    run(*words.split()).refused(cause)
    assert Path(saved).read_bytes() == Path("copy.jq").read_bytes()
