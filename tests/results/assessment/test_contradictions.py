"""Effects warn when the counted answers contradict them, and say what to add."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxqror as jq
from jaxqror.results.assessment import level_shares

COUNTS = np.array([[300, 100, 250, 150, 200], [150, 350, 60, 240, 200]])
CROSS_TAB = pd.DataFrame({"x": np.repeat([0, 1], 5), "y": np.tile(np.arange(5), 2), "n": COUNTS.ravel()})
QUICK = {"error": "logistic", "draws": 250}


def fitted(formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jq.JaxqrorWarning)
        return jq.fit(formula, data, **QUICK, **options)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def stretched():
    return fitted("y ~ x", CROSS_TAB, weights="n", scale="x")


def test_the_warning_says_how_far_the_effect_is_from_the_counts(stretched):
    with pytest.warns(jq.JaxqrorWarning, match="contradict.*Fit again with thresholds='x'") as caught:
        effects = stretched.effects()
    error = np.abs(effects["mean"] - np.diff(COUNTS / 1000, axis=0)[0]).max()
    stated = float(re.search(r"off by about ([\d.]+)", str(caught[0].message))[1])
    assert stated == pytest.approx(error, abs=0.01)


def test_the_table_of_shares_has_the_counts(stretched):
    table = stretched.shares("x")
    assert_allclose(table["observed"], COUNTS.ravel() / 1000)
    # The fitted shares are simulated, with 512 surveys of 1,000 at each level.
    assert_allclose(table["fitted"], stretched.predict({"x": [0, 1]}).to_numpy().ravel(), atol=0.004)
    assert table.loc[("x=1", 1), "observed"] > table.loc[("x=1", 1), "upper"]


def test_a_gap_in_a_small_level_is_not_averaged_away():
    levels = np.repeat([0, 0, 1, 1], [4400, 15600, 140, 260])
    y = np.repeat([1, 0, 1, 0], [4400, 15600, 140, 260])
    chance = np.tile([0.78, 0.22], (len(y), 1))
    shares = level_shares.Residuals(y, chance, np.ones(len(y)), None).by(pd.Series(levels), is_factor=True)
    assert shares.name(shares.worst[0]) == "is 1"
    assert shares.gap == pytest.approx(0.35 - 0.22)
    assert shares.p_value < 1e-5


@pytest.mark.slow
def test_quantile_effects_and_figures_warn_too(stretched):
    for call in (stretched.quantile_effects, lambda: jq.plots.probabilities(stretched, "x")):
        assert "The data contradict the effects of 'x'" in said(call)


@pytest.mark.slow
def test_following_the_advice_leaves_no_warning():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.uniform(-2, 2, 6000), "on": random.integers(0, 2, 6000)})
    cutpoints = np.where(data[["on"]], [-2, 0.5, 1, 3], [-2, -0.5, 2, 3])
    z = 0.5 * data["x"] ** 2 + special.logit(random.random(6000))
    data["y"] = (z.to_numpy()[:, None] > cutpoints).sum(axis=1)
    advice = said(fitted("y ~ x + on", data).effects)
    assert "bs(x, df=4) in place of x" in advice
    options = dict(re.findall(r"(scale|thresholds)='([^']*)'", advice))
    assert "on" in options["thresholds"]
    assert said(lambda: jq.fit("y ~ bs(x, df=4) + on", data, error="logistic", **options).effects()) == ""


@pytest.mark.slow
def test_a_large_factor_is_mended_only_if_it_is_asked_for_by_name():
    states = pd.concat([CROSS_TAB.assign(x=CROSS_TAB["x"] + 2 * at) for at in range(10)], ignore_index=True)
    fit = fitted("y ~ C(x)", states, weights="n")
    of_all = said(fit.effects)
    assert "only a control" in of_all and "thresholds=" not in of_all
    assert "thresholds='C(x)'" in said(lambda: fit.effects("x"))


def test_a_large_factor_gets_no_advice_from_the_fit():
    wide = CROSS_TAB[:5].assign(n=[400, 100, 100, 100, 300])
    states = pd.concat(
        [(wide if at % 2 else CROSS_TAB[:5]).assign(x=at) for at in range(30)], ignore_index=True
    )
    fit = fitted("y ~ C(x)", states, weights="n")
    assert fit.check()["verdict"]["x"] == "spread differs"
    assert "scale=" not in " ".join(fit.warnings)
    assert "scale='C(x)'" in said(lambda: fit.effects("x", draws=2)).replace("thresholds", "scale")


@pytest.mark.slow
def test_a_number_whose_gaps_curve_gets_a_spline_in_place_of_its_line():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.uniform(-2, 2, 8000), "on": random.integers(0, 2, 8000)})
    cutpoints = np.array([-2, -1, 0, 2]) + np.outer(data["x"] ** 2, [0, 0.2, 0.4, 0])
    data["y"] = (random.logistic(size=(8000, 1)) > cutpoints).sum(axis=1)
    advice = said(lambda: fitted("y ~ x + on", data, thresholds=True).effects("x"))
    assert "thresholds='on + bs(x, df=4)'" in advice
    mended = fitted("y ~ bs(x, df=4) + on", data, scale="x", thresholds="on + bs(x, df=4)")
    assert "contradict" not in said(lambda: mended.effects("x"))


@pytest.mark.slow
def test_on_large_data_the_warning_gives_the_counts_of_all_the_rows():
    counts = np.array([[30_000, 10_000, 25_000, 15_000, 20_000], [60, 140, 24, 96, 80]])
    rows = CROSS_TAB.loc[CROSS_TAB.index.repeat(counts.ravel())].reset_index(drop=True)
    warning = said(fitted("y ~ x", rows, scale="x").effects)
    assert "where it is 1, answer 2 has 6.0% of the rows" in warning and "thresholds='x'" in warning


@pytest.mark.slow
def test_one_variables_misfit_is_not_blamed_on_another():
    fit = fitted("PID ~ selfLR + income", jq.datasets.load("anes96"), scale=True)
    assert "thresholds='selfLR'" in said(lambda: fit.effects("selfLR"))
    assert said(lambda: fit.effects("income")) == ""


@pytest.mark.slow
def test_a_strong_change_of_scale_alone_is_advised_no_more_than_a_scale():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(20_000, 3)), columns=["a", "b", "c"])
    z = data.sum(axis=1) / 2 + np.exp(0.3 * data["a"]) * random.logistic(size=len(data))
    fit = fitted("y ~ a + b + c", data.assign(y=np.searchsorted([-2, -1, 0, 1, 2], z)))
    # Chance adds a term in about one sample of five, but hardly ever a spline to the thresholds.
    for advice in (*fit.warnings, said(fit.effects)):
        assert "Fit again" not in advice or not re.search(r"thresholds='[^']*bs\(", advice)
    assert re.search("(scale|thresholds)='a", said(fit.effects))
