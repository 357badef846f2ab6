"""Against the results of R's bqror 1.7.1, whose Monte Carlo errors set the tolerances."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxqror as jq


def dic_error(parameters, effective_draws):
    """DIC holds twice the mean of a deviance whose variance is twice the number of parameters."""
    return 2 * np.sqrt(2 * parameters / effective_draws)


@pytest.mark.filterwarnings("ignore:One scale is not enough")
def test_the_three_category_model_matches_quantregor2(data_folder):
    data = pd.read_csv(data_folder / "tax_policy.csv").drop(columns="Intercept")
    fit = jq.fit("y ~ .", data, error="al", prior="paper")
    criteria, sigma = fit.criteria(), fit.summary().loc["sigma"]
    # bqror's 3,000 draws are taken as 300 effective ones.
    assert sigma["mean"] == pytest.approx(2.24, abs=3 * 0.15 / 300**0.5)
    assert criteria["dic"] == pytest.approx(2336.5, abs=3 * dic_error(9, 300))
    assert criteria["log_marginal_likelihood"] == pytest.approx(-1179.65, abs=0.05)


def test_the_fixed_scale_model_matches_quantregor1_and_an_independent_integral(data_folder):
    data = pd.read_csv(data_folder / "bqror_data25j4.csv")
    fit = jq.fit(
        "y ~ x1 + x2", data, quantile=0.25, error="al", cutpoint=None, prior=jq.Prior(delta_cov=0.25)
    )
    summary, criteria = fit.summary(), fit.criteria()
    mean, sd = np.array([[-3.66, 4.85, 6.08, 0.730, 0.751], [0.43, 0.55, 0.62, 0.11, 0.09]])
    assert (np.abs(summary["mean"] - mean) < 3 * sd / 136**0.5).all()
    assert (np.abs(summary["sd"] - sd) < 3 * sd / (2 * 136) ** 0.5).all()
    assert criteria["dic"] == pytest.approx(1071.4, abs=3 * dic_error(5, 136))

    # bqror's log marginal likelihood, -550.23, is not this model's, so integrate with SciPy alone.
    draws = np.concatenate([fit.draws["beta"], fit.draws["delta"]], axis=-1).reshape(-1, 5)
    proposal = stats.multivariate_t(draws.mean(axis=0), np.cov(draws.T), df=10, seed=0)
    theta, rows, y = proposal.rvs(4000), np.arange(4000)[:, None], data["y"].to_numpy()
    cuts = np.column_stack(
        [np.full((4000, 2), [-300, 0]), np.exp(theta[:, 3:]).cumsum(axis=1), np.full(4000, 300)]
    )
    location = theta[:, :1] + theta[:, 1:3] @ data[["x1", "x2"]].to_numpy().T
    cdf = stats.laplace_asymmetric(np.sqrt(0.25 / 0.75), scale=1 / np.sqrt(0.25 * 0.75)).cdf
    log_weights = np.log(cdf(cuts[rows, y] - location) - cdf(cuts[rows, y - 1] - location)).sum(axis=1)
    log_weights += stats.norm.logpdf(theta, 0, np.sqrt([10, 10, 10, 0.25, 0.25])).sum(
        axis=1
    ) - proposal.logpdf(theta)
    value = logsumexp(log_weights) - np.log(4000)
    error = np.hypot(np.exp(log_weights - value).std() / 4000**0.5, criteria["log_marginal_likelihood_mcse"])
    assert criteria["log_marginal_likelihood"] == pytest.approx(value, abs=4 * error)
