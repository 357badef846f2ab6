import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import jaxqror as jq
from jaxqror.results.posterior import criteria, psis

FIRST = ["log_likelihood", "aic", "bic", "dic", "waic", "elpd_loo", "log_marginal_likelihood"]


def library_loo(log_likelihood, efficiency):
    log_weights, k = array_stats.psislw(log_likelihood, r_eff=efficiency)
    return logsumexp(log_weights + log_likelihood, axis=1), k


@pytest.mark.parametrize(("name", "count"), [("poll_fit", 9), ("weighted_fit", 8), ("binary_fit", 2)])
def test_criteria_follow_their_definitions(request, name, count, brute_log_likelihood):
    fit = request.getfixturevalue(name)
    found, weights, rows = fit.criteria(), fit.model.weights, brute_log_likelihood(fit)
    mean = {key: values.mean(axis=(0, 1), keepdims=True) for key, values in fit.draws.items()}
    fixed = np.full(int(fit.cutpoint is not None), 3.0)
    mean["cutpoints"] = np.cumsum(np.r_[0, fixed, np.exp(mean["delta"].ravel())])[None, None]
    point = jq.Fit(replace(fit.record, posterior=replace(fit.record.posterior, draws=mean)))
    deviance = -2 * brute_log_likelihood(point)[0] @ weights
    waic = np.repeat(-2 * (np.log(np.exp(rows).mean(axis=0)) - rows.var(axis=0, ddof=1)), weights.astype(int))
    elpd, k = library_loo(
        rows.T, criteria.relative_efficiency(fit.summary().ess_bulk, fit.draws["sigma"].size)
    )
    expected = [-deviance / 2, deviance + 2 * count, deviance + count * np.log(weights.sum())]
    expected += [-4 * rows.mean(axis=0) @ weights - deviance, waic.sum(), elpd @ weights]
    assert list(found.index[:7]) == FIRST
    assert_allclose(found[:6], expected, rtol=1e-10)
    assert_allclose(found["waic_se"], waic.std(ddof=1) * len(waic) ** 0.5)
    assert_allclose(fit.loo(), np.column_stack([elpd, k, weights]), atol=1e-8)


@pytest.mark.parametrize(("draws", "efficiency"), [(100, 1.0), (4000, 0.4)])
def test_smoothing_matches_arviz_for_light_and_heavy_tails(draws, efficiency):
    rows = -np.random.default_rng(0).exponential(size=(40, draws)) * np.geomspace(0.01, 5, 40)[:, None]
    assert_allclose(psis.leave_one_out(rows, efficiency), library_loo(rows, efficiency), atol=1e-9)


def test_smoothing_survives_rows_with_no_tail_to_fit():
    rows = np.full((3, 200), -1.0)
    rows[1, 0], rows[2, :3] = -3, [-5000, -2000, -900]
    elpd, k = psis.leave_one_out(rows, 1.0)
    assert_allclose(elpd, np.log(200) - logsumexp(-rows, axis=1))
    assert k.tolist() == [0, np.inf, np.inf]
    assert np.isinf(psis.leave_one_out(rows[:, :8], 1.0)[1]).all()


def test_loo_matches_exact_refits(fit_quietly, poll, brute_force):
    X = np.column_stack([np.ones(20), np.log(poll["income"][:20])])
    y, weights = (poll["answer"][:20] > "rarely").to_numpy().astype(int), np.arange(20) % 2 + 1
    options = {"function": jq.fit_arrays, "error": "al", "prior": "paper", "draws": 2500}
    found = fit_quietly(X, y, weights=weights, **options).loo()["elpd"]
    for row in range(20):
        refit = fit_quietly(X, y, weights=weights - (np.arange(20) == row), seed=row + 1, **options)
        left_out = brute_force(refit, X[[row]])[:, 0, y[row]]
        error = array_stats.mcse(left_out.reshape(4, -1)) / left_out.mean()
        # Importance sampling adds an error of its own, up to twice the refit's.
        assert abs(found[row] - np.log(left_out.mean())) < 4.5 * np.hypot(error, 2 * error)


def test_a_weighted_fit_has_the_criteria_of_its_expanded_rows(weighted_fit, expanded_fit):
    assert_allclose(weighted_fit.criteria(), expanded_fit.criteria(), rtol=1e-9)


def test_housing_matches_the_fit_of_its_expanded_rows(data_folder):
    cells = pd.read_csv(data_folder / "housing.csv")
    options = {"levels": ["Low", "Medium", "High"], "draws": 500}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jq.JaxqrorWarning)
        weighted = jq.fit("Sat ~ Infl + Type + Cont", cells, weights="Freq", **options)
        expanded = jq.fit("Sat ~ Infl + Type + Cont", cells.loc[cells.index.repeat(cells["Freq"])], **options)
    # One seed gives both the same draws, but for rounding, which can swap two ranks.
    for method in ("summary", "criteria", "effects", "jackknife"):
        assert_allclose(getattr(weighted, method)(), getattr(expanded, method)(), rtol=1e-3, atol=1e-7)


def test_a_mean_between_modes_is_warned_of(data_folder, fit_quietly, reference_folder):
    cases = json.loads((reference_folder / "posteriors.json").read_text())
    case = next(c for c in cases if (c["data"], c["quantile"], c["error"]) == ("tax_policy.csv", 0.25, "gal"))
    data = pd.read_csv(data_folder / "tax_policy.csv")
    fit = fit_quietly(
        case["formula"], data, quantile=0.25, prior="paper", cutpoint=case["cutpoint"], draws=1000
    )
    with pytest.warns(jq.JaxqrorWarning, match="poor point"):
        found = fit.criteria()
    gap = found["log_marginal_likelihood"] - case["log_marginal_likelihood"]
    assert abs(gap) < 4.5 * found["log_marginal_likelihood_mcse"] + 0.005


def test_a_row_that_sways_the_fit_is_warned_of(fit_quietly, poll):
    X = np.column_stack([np.ones(60), np.arange(60) == 0])
    fit = fit_quietly(X, np.arange(60) % 2, function=jq.fit_arrays, error="al", draws=2500)
    with pytest.warns(jq.JaxqrorWarning, match="Pareto k is above 0.70 in 1 row"):
        assert fit.loo()["pareto_k"].idxmax() == 0


@pytest.mark.filterwarnings("error::jaxqror.JaxqrorWarning")
def test_a_sound_fit_is_not_warned_of_and_its_cache_cannot_be_changed(binary_fit):
    found, rows = binary_fit.criteria(), binary_fit.loo()
    found[:], rows.iloc[:] = 0, 0
    assert binary_fit.criteria()["elpd_loo"] == pytest.approx(binary_fit.loo()["elpd"].sum())
    assert binary_fit.criteria()["elpd_loo"] < 0
