import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqror as jq
from jaxqror.results.assessment import jackknife
from jaxqror.results.compute.tiles import Tiles


@pytest.mark.parametrize("clusters", [None, 2, 25])
@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
def test_errors_are_the_spread_of_covariances(poll_fit, brute_log_likelihood, clusters, small_chunks):
    groups = np.arange(200) % (clusters or 200)
    rows, units = brute_log_likelihood(poll_fit) @ np.eye(groups.max() + 1)[groups], groups.max() + 1
    draws = np.concatenate(poll_fit.record.stacked())
    one, other = (
        np.cov(draws[half], rows[half], rowvar=False)[:9, 9:] for half in np.split(np.arange(1200), 2)
    )
    variance = units * np.diag(np.cov(one, other)[:9, 9:])
    se, found = (
        np.sqrt(np.where(variance > 0, variance, np.nan)),
        poll_fit.jackknife(cluster=clusters and groups),
    )
    assert_allclose(found["se"], se, rtol=1e-7)
    assert_allclose(found["upper"], draws.mean(axis=0) + stats.t.ppf(0.975, units - 1) * se, rtol=1e-7)
    assert_allclose(found[["mean", "sd"]], poll_fit.summary()[["mean", "sd"]])


@pytest.mark.parametrize("cluster", [None, False])
def test_weights_count_as_repeated_rows(weighted_fit, expanded_fit, cluster):
    assert_allclose(
        weighted_fit.jackknife(cluster=cluster), expanded_fit.jackknife(cluster=cluster), rtol=1e-8
    )


def test_clustering_undoes_the_false_precision_of_copied_rows(fit_quietly, binary_fit):
    X, y, options = (
        binary_fit.model.X,
        binary_fit.model.y,
        {"function": jq.fit_arrays, "error": "al", "draws": 5000},
    )
    once = fit_quietly(X, y, **options).jackknife()
    copied = fit_quietly(np.tile(X, (4, 1)), np.tile(y, 4), cluster=np.arange(800) % 200, **options)
    assert_allclose(once["se"], once["sd"], rtol=0.15)
    assert_allclose(copied.jackknife()["se"], once["se"], rtol=0.08)
    assert_allclose(copied.jackknife(cluster=False)["se"], once["se"] / 2, rtol=0.08)


def test_few_draws_do_not_inflate_the_variance(fit_quietly, poll_formula, poll):
    fit = fit_quietly(poll_formula, poll, error="al", draws=2000, thin=6)

    def part(at):
        draws = {name: np.concatenate(values)[at::200] for name, values in fit.draws.items()}
        return jackknife._of_rows(Tiles(fit.model.spec, draws), fit.model.rows, None)

    # Squared covariances of 40 draws would be too large by about a quarter.
    ratios = np.mean(
        [jackknife.variances(part(at))[0][0] for at in range(200)] / fit.jackknife()["se"].to_numpy() ** 2,
        axis=1,
    )
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 200**0.5 < 0.12


def test_every_way_of_giving_clusters_agrees(fit_quietly, poll_formula, poll):
    data = poll.assign(income=poll["income"].mask(np.arange(200) % 11 == 0), cohort=poll["age"])
    fit = fit_quietly(poll_formula, data, cluster="cohort", error="al")
    for cluster in ("cohort", "age", data["age"], data["age"].astype(str).tolist(), data.dropna()["age"]):
        pd.testing.assert_frame_equal(fit.jackknife(cluster=cluster), fit.jackknife())
    assert not np.allclose(fit.jackknife(cluster=False)["se"], fit.jackknife()["se"])


@pytest.mark.filterwarnings("ignore:A few clusters hold")
def test_a_coefficient_that_rests_on_one_cluster_gets_no_error(poll_fit, poll):
    with pytest.warns(jq.JaxqrorWarning, match="'union', since each rests on one cluster"):
        found = poll_fit.jackknife(cluster=poll["town"].where(poll["union"] == 0, -1))
    assert list(found.index[found["se"].isna()]) == ["union"]


def test_bad_clusters_are_named(poll_fit, poll):
    cases = [
        ("town", "Pass cluster='town' to fit"),
        (True, "or False"),
        (np.arange(7), "7 values"),
        (poll["town"].iloc[::-1], "index"),
        (poll["town"].mask(poll["town"] == 1), "missing in 8 rows"),
        (np.ones(200), "one value"),
    ]
    for cluster, message in cases:
        with pytest.raises(jq.InputError, match=message):
            poll_fit.jackknife(cluster=cluster)


def test_few_clusters_are_warned_of_once_for_all_quantiles(poll_fits):
    with pytest.warns(jq.JaxqrorWarning, match="only 15 clusters") as caught:
        found = poll_fits.jackknife(cluster=np.arange(200) % 15)
    assert len(caught) == 1 and found.index.equals(poll_fits.summary().index)


def test_a_giant_cluster_and_a_reference_level_in_one_cluster_are_warned_of(poll_fit, poll):
    for cluster in (np.maximum(np.arange(200) - 160, 0), poll["town"].where(poll["union"] == 1, -1)):
        with pytest.warns(jq.JaxqrorWarning, match="effective number of clusters is as low as"):
            poll_fit.jackknife(cluster=cluster)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
def test_a_dummy_of_one_row_is_warned_of(fit_quietly, poll_formula, poll):
    fit = fit_quietly(poll_formula, poll.assign(union=1 * (np.arange(200) == 3)), error="al")
    with pytest.warns(jq.JaxqrorWarning, match="few observations hold most of the information on 'union'"):
        fit.jackknife()
