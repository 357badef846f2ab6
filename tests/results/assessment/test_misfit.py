"""The warning that one scale is not enough, and `check`."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqror as jq
from experiments import unequal_spread
from jaxqror.results.assessment import score_tests

DESIGN = unequal_spread.DESIGNS["normal"]


def spread_notes(fit):
    return [note for note in fit.warnings if "is not enough" in note]


@pytest.fixture(scope="module")
def data():
    return DESIGN.sample(0, 2000)


def test_the_warning_names_the_variable_and_a_scale_that_mends_the_effects(fit_quietly, data, tmp_path):
    data = data.rename(columns={"x": "my x"})
    with pytest.warns(jq.JaxqrorWarning) as caught:
        fit = jq.fit("y ~ C(`my x`) + v", data, draws=300, error="normal")
    (note,) = spread_notes(fit)
    assert note in [str(warning.message) for warning in caught] and "'my x'" in note and "'v'" not in note
    fit.save(tmp_path / "fit")
    assert spread_notes(jq.load(tmp_path / "fit")) == [note]
    assert jq.load(tmp_path / "fit").check()["verdict"]["my x"] == "spread differs"
    mended = fit_quietly(fit.formula, data, scale=re.search("scale='(.*?)'", note)[1], error="normal")
    assert spread_notes(mended) == [] and np.isnan(mended.check()["spread_p"]["my x"])
    effects = mended.quantile_effects("my x")[:5]
    assert np.all(np.abs(effects["mean"] - DESIGN.true_effects()) < 4.5 * effects["sd"])
    assert np.all(np.abs(effects["mean"].to_numpy()[[0, 4]]) > 4.5 * effects["sd"].to_numpy()[[0, 4]])


def test_a_spread_that_rises_with_the_location_is_found(fit_quietly):
    random = np.random.default_rng(1)
    x, other = random.random((2, 2000))
    y = np.searchsorted([0.5, 1.3, 2.2], 1 + x + (0.3 + x) * random.standard_normal(2000))
    fit = fit_quietly("y ~ x + near", {"y": y, "x": x, "near": x + other})
    assert list(fit.check()["verdict"] == "spread differs") == [True, False]
    # The spread is linear in x, so its log is curved.
    assert re.search(r"(scale|thresholds)='(x|bs\(x, df=4\))'", spread_notes(fit)[0])


def test_a_law_of_the_wrong_shape_is_not_taken_for_a_spread(fit_quietly):
    samples = (jq.datasets.simulate_study2(seed=seed) for seed in range(20))
    warned = [
        bool(spread_notes(fit_quietly("y ~ x1 + x2", each, error="al", quantile=0.75))) for each in samples
    ]
    # With its shape held fixed, this law is warned of in 9 samples of 10.
    assert sum(warned) <= stats.binom.isf(1e-4, 20, 0.05)


def test_a_difference_too_small_to_matter_is_significant_but_not_warned_of(fit_quietly):
    chances = [np.diff(stats.norm.cdf([-np.inf, -1, 0, 1, np.inf], 0, sd)) for sd in (1, 1.05)]
    data = pd.DataFrame(
        {"y": [0, 1, 2, 3] * 2, "x": np.repeat([0, 1], 4), "n": np.round(1e6 * np.ravel(chances))}
    )
    fit = fit_quietly("y ~ x", data, weights="n", error="normal")
    found = fit.check().loc["x"]
    assert found["spread_p"] < 1e-10 and spread_notes(fit) == []
    assert found["spread_ratio"] == pytest.approx(1.05, abs=0.002)


def test_the_shares_show_a_missing_term(fit_quietly):
    random = np.random.default_rng(2)
    x, v = random.integers(0, 5, 2000), random.standard_normal(2000)
    y = np.searchsorted([-1, 0, 1], 0.8 * (x % 2) + 0.5 * v + random.standard_normal(2000))
    fit = fit_quietly("y ~ x + v", {"y": y, "x": x, "v": v}, error="normal")
    found = fit.check()
    assert list(found["verdict"]) == ["shares differ", "no departure"]
    excess = (np.eye(4)[y] - fit.predict()).groupby(x).sum()
    # The check is at one central point, and `predict` averages over the draws.
    assert found["shares_gap"]["x"] == pytest.approx(excess.abs().sum().sum() / 4000, abs=0.002)


def test_copies_of_a_respondent_are_no_more_evidence_once_they_are_a_cluster(fit_quietly):
    data = jq.datasets.load("study1").reset_index(names="person")
    once, copied = (
        fit_quietly("y ~ x1 + x2", pd.concat([data] * count), cluster="person", error="normal").check()
        for count in (1, 20)
    )
    assert (copied["verdict"] == once["verdict"]).all() and copied[
        ["spread_p", "shares_p"]
    ].min().min() > 0.01


@pytest.mark.parametrize("answers", [[0], [5], [0, 5], [2, 3]], ids=str)
def test_a_level_whose_answers_do_not_bound_its_scale_is_named(fit_quietly, data, answers):
    data = data[:300].assign(g=np.where(np.arange(300) < 20, "rare", "usual"))
    data.loc[:19, "y"] = np.resize(answers, 20)
    fit = fit_quietly("y ~ g + v", data, scale="g", error="normal", draws=20)
    assert "do not bound the scale where 'g' is 'rare':" in " ".join(fit.warnings)


def test_the_p_value_is_the_chi_squares():
    cases = [(statistic, df) for statistic in (0, 0.3, 7, 90, 3000) for df in (1, 2, 3, 8, 51)]
    assert_allclose(
        [score_tests.Test(*case, None).p_value for case in cases],
        stats.chi2.sf(*np.transpose(cases)),
        atol=1e-300,
    )
