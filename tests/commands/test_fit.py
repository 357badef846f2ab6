import inspect
import io
import json
import os
from pathlib import Path

import pandas as pd
import pytest

import jaxqror as jq
from jaxqror.commands import parser
from jaxqror.options.fitting import METHODS
from jaxqror.runtime import cache

FORMULA, QUICK = "y ~ x1 + x2", ("--draws", 400)
COUNTS = [42, 81, 99, 78]


@pytest.fixture
def passed(monkeypatch, fits):
    """The keywords that reach `fit`."""
    seen = {}
    monkeypatch.setattr("jaxqror.api.fit", lambda formula, data, **options: seen.update(options) or fits[0.5])
    return seen


@pytest.mark.parametrize(
    "command, function",
    [("fit", "fit"), ("fit", "read_table"), ("crosscheck", "crosscheck"), ("describe", "read_table")],
)
def test_every_keyword_of_the_library_is_an_option(command, function):
    parameters = inspect.signature(getattr(jq, function)).parameters.values()
    keywords = {"--" + p.name.replace("_", "-") for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert keywords <= set(parser.build()[1][command]._option_string_actions)


def test_the_methods_offered_are_the_librarys():
    assert parser.build()[1]["fit"]._option_string_actions["--method"].choices == METHODS


def test_options_reach_the_library(run, csv, passed):
    words = (
        "--quantile 0.1 --error al --method gibbs --prior paper --cutpoint none --weights count --draws 7 "
        "--chains 3 --warmup 0 --thin 2 --tuning 1.5 2 --seed 9 --no-progress --levels -2 -1 0 1 "
        "--missing -9 -1e3"
    )
    assert run("fit", csv, FORMULA, *words.split()).status == 0
    assert passed == {
        **{"quantile": 0.1, "error": "al", "method": "gibbs", "prior": "paper", "cutpoint": None},
        **{"weights": "count", "draws": 7, "chains": 3, "warmup": 0, "thin": 2, "tuning": [1.5, 2]},
        **{"seed": 9, "progress": False, "levels": ["-2", "-1", "0", "1"], "missing": ["-9", "-1e3"]},
    }


def test_json_has_the_librarys_numbers_in_the_documented_layout(run, csv, fits):
    found = run("fit", csv, FORMULA, "--quantile", 0.25, 0.5, *QUICK, "--cluster", "school", "--json").json
    assert list(found) == ["jaxqror", "layout", "command", "fits", "crossing", "warnings"]
    assert [entry["quantile"] for entry in found["fits"]] == [0.25, 0.5]
    entry = found["fits"][1]
    pd.testing.assert_frame_equal(pd.DataFrame(entry["summary"]).T, fits[0.5].summary(), rtol=1e-5)
    assert (entry["levels"], entry["counts"], entry["nobs"]) == ([1, 2, 3, 4], COUNTS, 300)
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "json.md").read_text("utf-8")
    assert [key for key in (*found, *entry) if f"`{key}`" not in manual] == []


def test_what_cannot_be_computed_is_null_and_each_warning_is_given_once(run, csv):
    result = run("fit", csv, FORMULA, "--draws", 4, "--chains", 1, "--method", "imh", "--json")
    assert result.json["fits"][0]["summary"]["x1"]["r_hat"] is None
    assert result.err.splitlines() == [f"jaxqror: warning: {note}" for note in result.json["warnings"]]
    result = run("fit", csv, FORMULA, "--draws", 4, "--method", "imh")
    assert result.err.count("cannot be trusted") == 1 and "cannot be trusted" not in result.out
    assert ".py" not in result.err and "on standard error" in result.out


def test_the_printed_interval_follows_the_level(run, csv, fits):
    out = run("fit", csv, FORMULA, *QUICK, "--cluster", "school", "--level", 0.8).out
    row = next(line for line in out.splitlines() if line.startswith("x1")).split()
    assert "10%" in out and "2.5%" not in out
    expected = fits[0.5].summary(level=0.8).loc["x1", ["mean", "sd", "se", "lower", "upper"]].tolist()
    assert list(map(float, row[1:6])) == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize("levels", [["-2", "-1", "0", "1"], ["-2,-1,0,1"]])
def test_negative_levels(run, csv, levels):
    (entry,) = run("fit", csv, "signed ~ x1 + x2", "--levels", *levels, *QUICK, "--json").json["fits"]
    assert (entry["levels"], entry["counts"]) == ([-2, -1, 0, 1], COUNTS)


def test_merged_levels_and_missing_codes_by_column(run, survey):
    data = survey.copy()
    data.loc[data.index[data.y == 1][:5], "answer"] = "<=1, a|b"
    data.loc[data.index[data.y == 2][:3], "answer"] = "-1"
    data.loc[data.index[data.y == 4][:2], "x1"] = -99
    data.to_csv("coded.csv", sep=";", decimal=",", index=False)
    merge = "--levels", "seldom", "rarely", "often", "always", "--merge", "seldom", "never", "<=1, a|b"
    missing = "--missing", "-1", "--missing-in", "x1", "-99"
    (entry,) = run("fit", "coded.csv", "answer ~ x1 + x2", *merge, *missing, *QUICK, "--json").json["fits"]
    assert entry["levels"] == ["seldom", "rarely", "often", "always"]
    assert entry["counts"] == [42, 78, 99, 76]
    assert entry["rows"]["dropped_by_column"] == {"answer": 3, "x1": 2}


def test_a_prior_from_a_file_is_the_one_used(run, csv):
    Path("prior.json").write_text(json.dumps({"beta_mean": [2, -1, 5], "beta_cov": 4, "gamma_a": 3}))
    (entry,) = run("fit", csv, FORMULA, "--prior", "prior.json", *QUICK, "--json").json["fits"]
    assert entry["prior"]["description"].startswith(
        "custom: beta ~ N([2, -1, 5], 4 I), sigma ~ IG(2.5, 4), gamma ~ Beta(3, 4)"
    )


@pytest.mark.parametrize(
    "text, cause",
    [
        ("{", "not JSON"),
        ("[1]", "one JSON object"),
        ('{"beta_sd": 1}', "beta_cov"),
        ('{"gamma_a": "x"}', "gamma_a"),
    ],
)
def test_a_bad_prior_file_is_refused(run, csv, no_sampling, text, cause):
    Path("prior.json").write_text(text)
    run("fit", csv, FORMULA, "--prior", "prior.json").refused(cause)


def test_standard_input(run, survey, monkeypatch):
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO(survey.to_csv(index=False).encode("utf-16")))
    )
    assert run("fit", "-", FORMULA, *QUICK, "--json").json["fits"][0]["counts"] == COUNTS


@pytest.mark.parametrize(
    "words, cause",
    [
        (["y ~ x11"], "Did you mean 'x1'"),
        (["answer ~ x1"], "Give --levels with these"),
        (["y", "~", "x1"], "in quotes"),
        ([FORMULA, "--quantile", "25"], "such as 0.25"),
        ([FORMULA, "--quantile", "0,25"], "with a point"),
        ([FORMULA, "--quantil", "0.5"], "nearest is --quantile"),
        ([FORMULA, "--draws", "-5"], "draws is -5"),
        ([FORMULA, "--level", "95"], "such as 0.95"),
        ([FORMULA, "--prior", "papr"], "scaled, paper, lasso, or a JSON file"),
        ([FORMULA, "--merge", "a", "1", "2"], "needs --levels"),
        ([FORMULA, "--levels", "1", "2", "--merge", "a", "3"], "must name one of --levels"),
        ([FORMULA, "--missing", "x1=9"], "--missing-in"),
        ([FORMULA, "--missing", "x1", "9"], "--missing-in"),
        ([FORMULA, "--missing-in", "x1"], "has no code"),
        ([FORMULA, "--sheet", "2"], "does not apply"),
        ([FORMULA, "--digits", "2"], "Give --table"),
        ([FORMULA, "--table", "t.tex", "--digits", "-1"], "digits is -1"),
        ([FORMULA, "--table", "t.doc"], "--table-format"),
        ([FORMULA, "--table", "-", "--json"], "cannot both"),
        ([FORMULA, "--save", "survey.csv"], "would overwrite the input"),
        ([FORMULA, "--table", "./survey.csv"], "would overwrite the input"),
        ([FORMULA, "--prior", "p.json", "--save", "p.json"], "would overwrite the input"),
        ([FORMULA, "--report", "a.html", "--table", "a.html"], "the file of --report"),
        ([FORMULA, "--report", "nowhere/a.html"], "no folder"),
        ([FORMULA, "--save", "."], "is a folder"),
        ([FORMULA, "--save", "-"], "needs a file's path"),
    ],
)
def test_a_mistake_is_refused_before_sampling_and_writes_nothing(run, csv, no_sampling, words, cause):
    before = Path(csv).read_bytes()
    run("fit", csv, *words).refused(cause)
    assert os.listdir() == [csv] and Path(csv).read_bytes() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_to_the_input_is_not_overwritten(run, csv, no_sampling, link):
    link(csv, "other.csv")
    run("fit", csv, FORMULA, "--table", "other.csv").refused("would overwrite the input")


def test_the_file_behind_standard_input_is_not_overwritten(run, csv, no_sampling, monkeypatch):
    with open(csv) as file:
        monkeypatch.setattr("sys.stdin", file)
        run("fit", "-", FORMULA, "--table", csv).refused("would overwrite the input")


@pytest.mark.slow
def test_one_run_saves_tabulates_and_reports(run, csv, fits):
    files = "--save", "f.jq", "--table", "t.tex", "--report", "r.html"
    result = run("fit", csv, FORMULA, *QUICK, "--cluster", "school", *files)
    assert result.status == 0 and "clustered by school" in result.out and "wrote" not in result.out
    pd.testing.assert_frame_equal(jq.load("f.jq").summary(), fits[0.5].summary(), rtol=1e-5)
    assert Path("t.tex").read_text() == jq.table(fits[0.5], format="latex")
    assert "cluster-robust standard errors" in Path("t.tex").read_text()
    assert "jaxqror fit survey.csv &#39;y ~ x1 + x2&#39; --draws 400" in Path("r.html").read_text("utf-8")


def test_a_file_that_fails_loses_no_other_output(run, csv, passed, monkeypatch):
    def full(*_):
        raise jq.InputError("The disk is full.")

    monkeypatch.setattr(jq.Fit, "save", full)
    result = run("fit", csv, FORMULA, "--save", "f.jq", "--table", "t.csv")
    assert result.status == 2 and "disk is full" in result.err
    assert "Intercept" in result.out and "Intercept" in Path("t.csv").read_text()


def test_the_cache_is_on_unless_refused(run, csv, passed, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXQROR_CACHE", str(tmp_path / "kept"))
    run("fit", csv, FORMULA, "--no-cache")
    assert cache.folder() is None and not Path("kept").exists()
    run("fit", csv, FORMULA)
    assert cache.folder() == tmp_path / "kept"


def test_describe(run, csv):
    assert "1 (42), 2 (81), 3 (99), 4 (78)" in run("describe", csv).out
    found = run("describe", csv, "--na-values", "never", "--json").json
    columns = {entry["column"]: entry for entry in found["columns"]}
    assert (found["nrows"], columns["answer"]["missing"]) == (300, 42)
    assert (columns["y"]["counts"], columns["x1"]["levels"]) == (COUNTS, None)


@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
@pytest.mark.parametrize(
    "options, status, verdict",
    [({}, 0, "agree"), ({"cutpoint": 4}, 1, "disagree"), ({"draws": 20}, 3, "too few effective draws")],
)
def test_crosschecks_status_follows_its_verdict(
    run, csv, survey, fits, monkeypatch, options, status, verdict
):
    other = jq.fit(FORMULA, survey, method="imh", **{"seed": 1, "draws": 400, **options})
    checked = jq.crosscheck({"one": fits[0.5], "other": other})
    monkeypatch.setattr("jaxqror.api.crosscheck", lambda formula, data, **options: checked)
    result = run("crosscheck", csv, FORMULA)
    assert result.status == status and f"Verdict: {verdict}." in result.out
    result = run("crosscheck", csv, FORMULA, "--json")
    assert result.status == status and json.loads(result.out)["verdict"] == verdict
    assert len(json.loads(result.out)["differences"]) == 6


STEAK = "--levels", "Rare", "Medium rare", "Medium", "Medium Well", "Well"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, formula, words, counts",
    [
        ("gss_subset.sav", "health ~ age + educ", (), [435, 694, 257, 68]),
        ("housing.csv", "Sat ~ Infl", ("--weights", "Freq", "--levels", "Low,Medium,High"), [567, 446, 668]),
        (
            "steak_survey.csv",
            "`How do you like your steak prepared?` ~ Gender + Age",
            STEAK,
            [22, 158, 127, 70, 35],
        ),
    ],
)
def test_real_surveys_fit_as_they_are(run, data_folder, name, formula, words, counts):
    found = run("fit", data_folder / name, formula, *words, *QUICK, "--error", "al", "--json").json
    assert found["fits"][0]["counts"] == counts
