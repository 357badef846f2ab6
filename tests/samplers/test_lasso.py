import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxqror as jq
from jaxqror.report import recipe

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
RANDOM = np.random.default_rng(0)
WIDE = pd.DataFrame(RANDOM.normal(size=(30, 34)) * np.geomspace(0.01, 100, 34) + 5).add_prefix("x")
WIDE["y"] = 4 * (WIDE.x0 - 5) / 0.01 + RANDOM.normal(size=30)
PRIOR = jq.Prior(beta_mean=1, beta_cov=9, lasso=(2, 3))


def test_the_prior_is_laplace_in_the_standardised_slopes(x64):
    X, point = (
        np.c_[np.ones(30), WIDE[["x1", "x30"]]],
        {"beta": np.array([0.5, -20, 0.01]), "lasso_rate": 0.7},
    )
    model = jq.Model.from_arrays(X, WIDE.y > 0, error="al", prior=PRIOR)
    slopes = stats.laplace.logpdf(point["beta"][1:], scale=1 / (0.7 * X[:, 1:].std(axis=0, ddof=1))).sum()
    rate = stats.gamma.logpdf(0.49, 2, scale=1 / 3) + np.log(1.4)
    assert model.log_prior(point) == pytest.approx(stats.norm.logpdf(0.5, 1, 3) + slopes + rate)


@pytest.mark.slow
def test_with_more_columns_than_rows_two_samplers_agree_and_find_the_signal(tmp_path):
    result = jq.crosscheck(
        "y ~ .", WIDE, outcome="continuous", error="al", prior="lasso", draws=1000, chains=2
    )
    assert result.verdict == "agree" and "ridge" in result.left_out["imh"]
    fit = result.fits[0.5]["nuts"]
    sizes = fit.summary()["mean"][WIDE.columns[:-1]].abs() * WIDE.std()[:-1]
    assert sizes["x0"] > 2 * sizes.drop("x0").max() and "lasso_rate" in fit.draws
    fit.save(tmp_path / "fit")
    assert repr(jq.load(tmp_path / "fit")) == repr(fit)


@pytest.mark.slow
def test_an_ordinal_lasso_has_the_marginal_likelihood_of_a_sum_over_a_grid():
    data = pd.DataFrame({"x": WIDE.x30, "y": WIDE.x30 + 50 * RANDOM.normal(size=30) > 0})
    fit = jq.fit("y ~ x", data, error="logistic", prior=PRIOR, draws=1000, chains=2)
    assert fit.method == "nuts" and "imh does not apply" in fit.sampler_info["chosen_because"]
    first, slope, rate = np.ix_(
        np.linspace(-4, 4, 81), np.linspace(-0.05, 0.2, 251), np.linspace(0.01, 3, 100)
    )
    prior = (
        stats.laplace.pdf(slope, scale=1 / rate / data.x.std())
        * stats.gamma.pdf(rate**2, 2, scale=1 / 3)
        * 2
        * rate
    )
    signed = (first + slope * data.x.to_numpy()) * (2 * data.y.to_numpy() - 1)
    joint = np.exp(-np.logaddexp(0, -signed).sum(axis=2, keepdims=True)) * stats.norm.pdf(first, 1, 3) * prior
    found, summary = fit.criteria(), fit.summary()
    wanted = np.log(joint.sum() * 0.1 * 0.001 * 2.99 / 99)
    assert (
        abs(found["log_marginal_likelihood"] - wanted) < 4.5 * found["log_marginal_likelihood_mcse"] + 0.002
    )
    means = [np.sum(joint * each) / joint.sum() for each in (first, slope, rate)]
    assert_allclose((summary["mean"] - means) / summary.mcse, 0, atol=4.5)
    exec(recipe.python_call([fit]), names := {"data": data})
    assert_frame_equal(names["fit"].summary(), summary)


def test_what_the_lasso_cannot_have_is_refused():
    options = {"outcome": "continuous", "prior": "lasso"}
    with pytest.raises(jq.InputError, match="ridge at each zero"):
        jq.fit("y ~ x1", WIDE, method="imh", **options)
    with pytest.raises(jq.InputError, match="lies on kinks"):
        jq.optimize("y ~ x1", WIDE, **options)
    with pytest.raises(jq.InputError, match="columns that vary"):
        jq.fit("y ~ 1", WIDE, **options)
    with pytest.raises(jq.InputError, match="the shape and the rate"):
        jq.Prior(lasso=1)
