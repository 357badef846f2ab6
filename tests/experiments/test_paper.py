import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxqror as jq
from experiments.paper import homeownership, printed, sampling, studies
from experiments.paper.__main__ import main
from experiments.paper.fitting import Run

# Chains this short leave the leave-one-out criteria unreliable, and no table shows those.
pytestmark = pytest.mark.filterwarnings("ignore:Pareto k")
QUICK = ["--method", "imh", "--draws", "1000"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main([*QUICK, "--only", "densities", "studies", "--output", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def application(tmp_path_factory):
    folder = tmp_path_factory.mktemp("application")
    assert (
        main(["--method", "imh", "--draws", "200", "--only", "homeownership", "--output", str(folder)]) == 0
    )
    return folder


@pytest.mark.slow
def test_gal_beats_al_where_the_paper_finds_that_it_does(folder):
    gains = pd.read_csv(folder / "findings.csv", index_col=["study", "quantile"])
    better = gains[(gains[["aic gain", "bic gain", "log Bayes factor"]] > 0).all(axis=1)]
    assert list(better.index) == [(1, 0.25), (1, 0.75), (2, 0.5), (2, 0.75)]


@pytest.mark.slow
def test_the_six_skewness_figures_follow_from_the_printed_gammas(folder):
    table = pd.read_csv(folder / "skewness.csv")
    assert table["skewness at printed gamma"].round(2).tolist() == [0.01, 0.20, 0.04, 1.64, 1.31, 0.16]


@pytest.mark.slow
def test_tables_1_and_3_hold_the_reference_posteriors(folder, reference_folder):
    compared = 0
    for case in json.loads((reference_folder / "posteriors.json").read_text()):
        study = studies.STUDIES.get(case["data"].removesuffix(".csv"))
        if study and case["cutpoint"] == study.cutpoints[case["error"]]:
            table = pd.read_csv(folder / f"table{2 * study.number - 1}.csv", index_col=[0, 1, 2])
            for name, expected in case["parameters"].items():
                row = table.loc[printed.MODELS[case["error"]], case["quantile"], name]
                assert abs(row["mean"] - expected["mean"]) < 5 * row["mcse"]
                compared += 1
    assert compared >= 51
    assert sorted(path.stem for path in folder.glob("*.png")) == ["figure1", "figure2", "figure3"]


@pytest.mark.slow
def test_every_output_of_the_synthetic_application_says_so(application):
    names = {f"table{number}.{kind}" for number in (5, 6, 7, 8) for kind in ("md", "csv")}
    assert {path.name for path in application.iterdir()} == names | {"figure4.png"}
    for name in names:
        assert homeownership.SYNTHETIC in (application / name).read_text()
    assert homeownership.SYNTHETIC.encode() in (application / "figure4.png").read_bytes()


@pytest.mark.slow
def test_the_synthetic_fit_recovers_the_estimates_that_it_was_drawn_from(application):
    table = pd.read_csv(application / "table6.csv").query("model == 'FBQROR' and quantile == 0.5")
    assert len(table) == 19
    assert table["gap in sds"].abs().max() < 4
    effects = pd.read_csv(application / "table7.csv").query("quantile == 0.5")
    assert ((effects["mean"] - effects["printed"]).abs() < effects["upper"] - effects["lower"]).all()
    assert (effects["from Table 6's means"] - effects["printed"]).abs().max() < 0.005


def test_the_printed_criteria_count_every_free_parameter():
    for data, rows in [("study1", 300), ("study2", 300), ("homeownership", printed.ROWS)]:
        for error in printed.MODELS:
            for quantile in printed.QUANTILES:
                count = len(printed.estimates(data, error, quantile))
                value, aic, bic = printed.criteria(data, error, quantile)
                # Each printed figure is rounded to a whole number.
                assert abs(2 * count - 2 * value - aic) <= 1.5
                assert abs(np.log(rows) * count - 2 * value - bic) <= 1.5


def test_the_sampling_study_computes_the_criteria_as_the_package_does():
    fit = Run("imh", 1000).fit(studies.FORMULA, jq.datasets.load("study1"), quantile=0.25, cutpoint=2.0)
    found, criteria = sampling.figures(fit), fit.criteria()
    for name in ("log_likelihood", "aic", "bic"):
        assert found["fit", name] == pytest.approx(criteria[name])


def test_a_printed_figure_is_placed_among_the_samples():
    labels = {"study": "study1", "model": "gal", "c": 2.0, "quantile": 0.25, "figure": "mean"}
    values = np.arange(100) / 100 + 0.005
    results = pd.concat(pd.DataFrame({**labels, "parameter": p, "value": values}) for p in ("sigma", "gamma"))
    table = sampling.places(results)
    assert table[["printed", "percentile", "inside"]].values.tolist() == [
        [0.64, 64, True],
        [1.14, 100, False],
    ]


def test_the_printed_counts_need_a_logistic_of_scale_1_and_are_unusual_in_study_2():
    scale_1, wider, second = studies.counts()["chi-square p"].astype(float)
    assert scale_1 > 0.05 > second
    assert wider < 1e-6


@pytest.mark.parametrize("name", studies.STUDIES)
def test_fresh_samples_follow_their_design(name):
    study = studies.STUDIES[name]
    counts = np.bincount(study.draw(np.random.default_rng(0), 50_000)["y"])[1:]
    assert stats.chisquare(counts, study.expected_counts(50_000)).pvalue > 1e-4


def test_a_file_that_cannot_be_used_stops_the_command_before_any_work(tmp_path, capsys):
    (tmp_path / "pew.csv").write_text("a,b\n1,2\n3,4\n")
    assert main(["--data", str(tmp_path / "pew.csv"), "--output", str(tmp_path / "out")]) == 2
    assert "--column opinion=COLUMN" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "arguments", [["--column", "female=sex"], ["--data", "pew.csv", "--column", "female"], ["--samples", "0"]]
)
def test_options_that_make_no_sense_are_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
