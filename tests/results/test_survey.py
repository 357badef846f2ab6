"""A survey's errors against the textbook's, true deletion and R; and that every result uses them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import jaxqror as jq
from experiments.validation import peers

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
FORMULA, DESIGN = "y ~ x + v", {"survey_weights": "w", "strata": "stratum", "cluster": "psu"}
OPTIONS = {"error": "logistic", "cutpoint": None, "draws": 2000}


@pytest.fixture(scope="module")
def data():
    """24 PSUs that differ in x and in the error, and weights that depend on the answer."""
    random, psu = np.random.default_rng(1), np.arange(1200) // 50
    x, v = random.normal(size=24)[psu] + 0.5 * random.normal(size=1200), random.integers(0, 2, 1200)
    y = np.searchsorted(
        [0, 1.5, 3], 1 + 0.8 * x + v + 0.6 * random.normal(size=24)[psu] + random.logistic(size=1200)
    )
    weights = (1 + y) * random.uniform(50, 150, 1200)
    return pd.DataFrame({"y": y, "x": x, "v": v, "w": weights, "stratum": psu // 4, "psu": psu % 4})


@pytest.fixture(scope="module")
def fit(data):
    return jq.fit(FORMULA, data, **DESIGN, **OPTIONS)


def _probabilities(fit, X, every=1):
    draws = {name: values[::every] for name, values in fit.record.flat().items()}
    return np.diff(
        special.expit(draws["cutpoints"][:, None] - (draws["beta"] @ X.T)[..., None]), prepend=0, append=1
    )


@pytest.fixture(scope="module")
def by_reweighting(fit, data):
    """The stratified jackknife of any quantity, with the draws reweighted for each deleted PSU."""
    by_row = (
        np.log(_probabilities(fit, fit.model.X)[:, np.arange(1200), data.y])
        * (data.w / data.w.mean()).to_numpy()
    )
    totals = by_row.reshape(-1, 6, 4, 50).sum(axis=-1)
    weights = special.softmax((totals.sum(axis=2, keepdims=True) - totals) / 3 - totals, axis=0).reshape(
        -1, 24
    )
    return lambda values: np.sqrt(0.75 * np.sum((weights.T @ values - values.mean(axis=0)) ** 2, axis=0))


@pytest.mark.slow
def test_the_errors_are_those_of_deleting_each_psu_and_fitting_again(fit, data):
    def estimate(weights):
        """The parameters, the shares at v = 1, and the effect of x in all rows and where v = 0."""
        found = jq.optimize(FORMULA, data, survey_weights=weights, error="logistic", cutpoint=None)
        cuts, beta = found.params["cutpoints"], found.params["beta"]
        below, at_one = (
            special.expit(cuts - (beta[0] + beta[1] * data.x + beta[2] * v).to_numpy()[:, None])
            for v in (data.v, 1)
        )
        slopes = np.diff(-beta[1] * below * (1 - below), prepend=0, append=0)
        averages = [
            (np.diff(at_one, prepend=0, append=1), weights),
            (slopes, weights),
            (slopes, weights * (data.v == 0)),
        ]
        return np.concatenate(
            [found.model.spec.stack(found.params), *(np.average(each, 0, by) for each, by in averages)]
        )

    whole, shifts = estimate(data.w), []
    for stratum, psu in np.ndindex(6, 4):
        shifts.append(
            estimate(data.w * np.where(data.stratum == stratum, (data.psu != psu) * 4 / 3, 1)) - whole
        )
    summary = fit.summary()
    # A regression on n draws leaves each se a relative error of about sqrt(2 / n).
    tolerance = 4.5 * np.sqrt(2 / summary.ess_bulk.min())
    tables = summary, fit.probabilities("v", values=[1]), fit.effects("x"), fit.effects("x", by="v").iloc[:4]
    errors = np.concatenate([table.se for table in tables])
    assert_allclose(errors, np.sqrt(0.75 * np.sum(np.square(shifts), axis=0)), rtol=tolerance)
    assert summary.se["x"] > 1.5 * summary.sd["x"]
    assert_allclose(summary.upper - summary["mean"], stats.t.ppf(0.975, 18) * summary.se)


def test_maximum_likelihood_has_the_textbooks_linearised_errors(data):
    found = jq.optimize(FORMULA, data, objective="likelihood", error="logistic", cutpoint=None, **DESIGN)
    at, X, weights = found.summary().estimate.to_numpy(), found.model.X, found.model.weights

    def by_row(theta):
        edges = np.r_[-np.inf, 0, np.cumsum(np.exp(theta[3:])), np.inf]
        return weights * np.log(
            np.diff(special.expit(edges[np.c_[data.y, data.y + 1]].T - X @ theta[:3]), axis=0)[0]
        )

    def scores(theta):
        return np.array([by_row(theta + step) - by_row(theta - step) for step in 1e-5 * np.eye(5)]).T / 2e-5

    bread = np.linalg.inv([(scores(at + s) - scores(at - s)).sum(axis=0) / 2e-4 for s in 1e-4 * np.eye(5)])
    meat = sum(4 * np.cov(each.T) for each in scores(at).reshape(6, 4, 50, 5).sum(axis=2))
    assert_allclose(found.covariance(), bread @ meat @ bread, rtol=1e-4, atol=1e-8)


@pytest.mark.slow
def test_every_result_is_design_based_and_weighted(fit, data, by_reweighting):
    X, shares, draws = fit.model.X, (data.w / data.w.sum()).to_numpy(), fit.record.flat()
    low, high = (_probabilities(fit, np.c_[X[:, :2], np.full(1200, v)]) for v in (0, 1))
    below = np.cumsum([low, high], axis=-1)
    medians = np.sum(np.clip((0.5 - (below - [low, high])) / [low, high], 0, 1), axis=-1) @ shares
    given = {"data": data, "weights": "w"}
    wanted = [
        (fit.effects("v", **given), shares @ (high - low)),
        (fit.quantile_effects("v", quantiles=0.5, **given), np.diff(medians, axis=0).T),
        (fit.probabilities("v", values=[1], **given), shares @ high),
        (fit.cutpoints(), draws["cutpoints"]),
        (fit.hypothesis("x - v"), draws["beta"] @ [[0], [1], [-1]]),
        (fit.jackknife().iloc[:3], draws["beta"]),
    ]
    for table, values in wanted:
        assert_allclose(table["mean"], values.mean(axis=0), atol=1e-9)
        # Reweighting is the noisier of the two: its weights are worth about 1,000 draws.
        assert_allclose(table["se"], by_reweighting(values), rtol=4.5 * np.sqrt(1 / 1000))
        assert_allclose(table.upper - table.lower, 2 * stats.t.ppf(0.975, 18) * table.se, rtol=0.03)
    # A risk ratio's interval is symmetric in its log, with the survey's own rows too.
    logs = np.log((shares @ high) / (shares @ low))
    ratios, own = (fit.effects("v", ratio=True, **rows) for rows in (given, {}))
    reach = stats.t.ppf(0.975, 18) * by_reweighting(logs)
    assert_allclose(np.log(ratios.upper / ratios.lower) / 2, reach, rtol=4.5 * np.sqrt(1 / 1000))
    assert_allclose(own["mean"], np.exp(logs).mean(axis=0))
    assert_allclose(np.log(own.upper * own.lower) / 2, logs.mean(axis=0))
    assert_allclose(fit.effects("v", draws=100, **given).se, wanted[0][0].se, rtol=0.03)
    predicted, chances = fit.predict(data.head(1), level=0.95), _probabilities(fit, X[:1])[:, 0]
    width = np.ptp(special.logit([predicted["lower"], predicted["upper"]]), axis=0)[0]
    assert_allclose(width, 2 * 2.101 * by_reweighting(special.logit(chances)), rtol=4.5 * np.sqrt(1 / 1000))
    test = fit.hypothesis("x - v").iloc[0]
    assert_allclose(test.p_positive, stats.t.cdf(test["mean"] / test.se, 18))


@pytest.mark.slow
def test_tables_figures_and_the_report_show_the_design(fit, data, tmp_path):
    assert "6 strata (stratum), 24 PSUs (psu), 18 degrees of freedom" in " ".join(repr(fit).split())
    assert_allclose(jq.table(fit)[0.5, "se"], fit.summary().se)
    both = jq.table({"design": fit, "plain": jq.fit(FORMULA, data, **OPTIONS)}, format="text")
    assert " SE " in both and " SD" in both and "design-based standard errors" in " ".join(both.split())
    (bars,) = jq.plots.coefficients(fit).axes[0].collections
    assert_allclose(np.array(bars.get_segments())[:, :, 0], fit.summary().loc[["x", "v"], ["lower", "upper"]])
    shares = jq.plots.shares(fit).axes[0]
    assert_allclose([bar.get_height() for bar in shares.patches], data.groupby("y").w.sum() / data.w.sum())
    jq.write_report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert (
        "95% design-based confidence intervals" in page
        and "survey_weights=&#39;w&#39;" in page
        and ">BIC<" not in page
    )


def test_the_unit_of_the_weights_changes_nothing_and_neither_does_saving(fit, data, tmp_path):
    scaled = jq.fit(FORMULA, data.assign(w=data.w * 1e-7), **DESIGN, **OPTIONS)
    assert_frame_equal(scaled.summary().iloc[:, :5], fit.summary().iloc[:, :5], rtol=1e-7)
    fit.save(tmp_path / "fit")
    assert_frame_equal(jq.load(tmp_path / "fit").effects(), fit.effects())
    with np.load(tmp_path / "fit") as stored:
        assert json.loads(stored["manifest.json"])["version"] == 2


@pytest.mark.slow
def test_a_difference_between_two_fits_allows_for_their_one_sample(data):
    fits = jq.fit(FORMULA, data, quantile=[0.25, 0.75], scale="x", **DESIGN, **OPTIONS)
    # The logistic law's quantile moves only the intercept, so both fits give nearly the same answer.
    apart, alone = fits.quantile_effects("x"), fits[0.25].quantile_effects("x", quantiles=[0.25, 0.75])
    assert_allclose(apart.se.iloc[:2], alone.se.iloc[:2], rtol=0.2)
    assert apart.se.iloc[2] < 0.75 * np.hypot(*apart.se.iloc[:2])


def test_fits_are_compared_by_a_weighted_criterion_with_a_design_based_error(fit, data):
    small = jq.fit("y ~ v", data, **DESIGN, **OPTIONS)
    with pytest.warns(jq.JaxqrorWarning, match="marginal likelihood are left out"):
        table = jq.compare({"small": small, "large": fit}, exact=True)
    assert not {"bic", "log_marginal_likelihood"} & {*table.columns, *fit.criteria().index}
    weights = (data.w / data.w.mean()).to_numpy()
    fitted = np.log(_probabilities(fit, fit.model.X)[:, np.arange(1200), data.y].mean(axis=0))
    covariance = np.cov(np.concatenate(fit.record.stacked()).T)
    penalty = np.trace(np.linalg.solve(covariance, fit.record.shifts.T @ fit.record.shifts))
    assert penalty > 10 and table.elpd_loo["large"] == pytest.approx(weights @ fitted - penalty)
    gaps = (small.loo(exact=True).elpd - fit.loo(exact=True).elpd).to_numpy()
    totals = (weights * (gaps - np.average(gaps, weights=weights))).reshape(6, 4, 50).sum(axis=2)
    assert table.elpd_diff_se["small"] == pytest.approx(np.sqrt(4 * totals.var(axis=1, ddof=1).sum()))
    with pytest.raises(jq.InputError, match="different survey designs"):
        jq.compare({"a": fit, "b": jq.fit(FORMULA, data, survey_weights="w", **OPTIONS)})


def test_what_a_survey_cannot_have_is_refused(fit, data):
    with pytest.raises(jq.InputError, match="no latent variables"):
        jq.fit(FORMULA, data, method="gibbs", **DESIGN)
    with pytest.raises(jq.InputError, match="need 60 draws"):
        jq.fit(FORMULA, data, draws=10, **DESIGN)
    with pytest.raises(jq.InputError, match="follow from its design"):
        fit.jackknife(cluster="v")
    with pytest.raises(jq.InputError, match="ignore the survey's design"):
        fit.to_datatree(log_likelihood=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jq.fit(FORMULA, data.assign(v=data.index < 40), **DESIGN, **OPTIONS)
    assert any("rests on one PSU" in str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["svyolr_nhanes_full_logistic", "svyolr_nhanes_weights_probit"])
def test_nhanes_matches_r(name, reference_folder, data_folder):
    entry = json.loads((reference_folder / "peers.json").read_text())[name]
    found = peers.survey_errors(entry, jq.read_table(data_folder / "nhanes_health.csv"))
    assert peers.passes(found), found


def test_an_outermost_exp_has_its_interval_and_test_on_the_log_scale(fit):
    table = fit.hypothesis(["v - x", "exp(v - x)", "exp(v - x) > 1", "exp(v - x) < 1"])
    odds = np.exp(np.concatenate(fit.draws["beta"]) @ [0, -1, 1])
    assert_allclose(table["mean"].iloc[1], odds.mean())
    ends = np.exp(table["mean"].iloc[0] + stats.t.ppf([0.025, 0.975], 18) * table["se"].iloc[0])
    assert_allclose(table[["lower", "upper"]][1:], [ends, ends - 1, 1 - ends[::-1]])
    chance = table["p_positive"].iloc[0]
    assert_allclose(table["p_positive"][1:], [1, chance, 1 - chance])


def test_draws_leave_out_the_rows_for_the_psus_and_warn(fit, data):
    with pytest.warns(jq.JaxqrorWarning, match="not design-based"):
        found = fit.probabilities("v", values=[1], draws=True)
    X = np.column_stack([np.ones(1200), data.x, np.ones(1200)])
    assert_allclose(found.iloc[:, ::100].T, np.average(_probabilities(fit, X, 100), axis=1, weights=data.w))
