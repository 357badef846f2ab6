import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxqror as jq
from jaxqror.results.posterior import prior_influence


def test_the_share_of_a_normal_prior_is_its_share_of_the_precision():
    draws = np.random.default_rng(0).normal([3, -1], [2, 0.1], (40_000, 2))
    log_prior = -((draws / [np.sqrt(8), 1]) ** 2).sum(axis=1) / 2
    # The second has a Monte Carlo error of 0.5 / sqrt(40,000).
    assert_allclose(prior_influence.shares(draws, draws, log_prior), [4 / 8, 0.01], atol=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
@pytest.mark.parametrize("design", [{}, {"survey_weights": 1}])
def test_gamma_from_three_answers_is_warned_of_and_stays_in_its_range(design):
    random = np.random.default_rng(0)
    x = random.normal(size=150)
    data = pd.DataFrame({"x": x, "y": np.searchsorted([-1, 1], 0.5 * x + random.logistic(size=150))})
    with pytest.warns(jq.JaxqrorWarning, match="prior supplies over 25% of the information on .*'gamma'"):
        fit = jq.fit("y ~ x", data, cluster=np.arange(150) % 30, **design)
    summary = fit.summary(level=1 - 1e-12)
    assert_allclose(summary.loc["gamma", ["lower", "upper"]], [-1.0876, 1.0876], atol=1e-4)
    assert summary.loc["sigma", "lower"] == 0 > summary.loc["x", "lower"]
