"""Continuous, censored and bracketed fits, against closed forms at their draws and against R."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, special, stats

import jaxqror as jq
from experiments import surveys
from experiments.exactness import truth
from experiments.validation import measured, references

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
RANDOM = np.random.default_rng(2)
X = RANDOM.uniform(0, 2, 200)
DATA = pd.DataFrame(
    {"x": X, "z": 1 + 2 * X + np.exp(0.6 * X) * RANDOM.gumbel(size=200), "id": np.arange(200) % 25}
)
DATA = DATA.assign(top=np.where(DATA.id < 12, 7.0, np.nan), level=np.searchsorted([2, 4, 7], DATA.z))
OPTIONS = {"outcome": "continuous", "quantile": 0.25, "scale": "x", "draws": 150}
CEILING, SHARES = DATA.top.fillna(np.inf).to_numpy(), [0.2, 0.25, 0.9]


@pytest.fixture(scope="module")
def fit():
    return jq.fit("z ~ x", DATA, censor=(1.5, "top"), **OPTIONS)


def _at(fit, x):
    """Each draw's location and scale, as (draw, row), and gamma."""
    draws, x = fit.record.flat(), np.asarray(x)
    stretch = np.exp(draws["scale"] * (x - X.mean())) if "scale" in draws else 1
    return (
        draws["beta"][:, :1] + draws["beta"][:, 1:] * x,
        draws["sigma"][:, None] * stretch,
        draws["gamma"][:, None],
    )


def _cdf(fit, x, at):
    location, scale, gamma = _at(fit, x)
    return truth.cdf((np.minimum(at, 1e3) - location) / scale, fit.quantile, gamma)


def _quantile(fit, x, share):
    location, scale, gamma = _at(fit, x)
    errors = [
        optimize.brentq(lambda e, g=g: truth.cdf(e, fit.quantile, g) - share, -99, 999) for g in gamma[:, 0]
    ]
    return location + scale * np.array(errors)[:, None]


def test_the_likelihood_is_a_density_between_the_limits_and_a_mass_beyond(fit, x64):
    location, scale, gamma = _at(fit, X)
    density = truth.log_pdf((DATA.z.to_numpy() - location) / scale, 0.25, gamma) - np.log(scale)
    chances = [_cdf(fit, X, 1.5), 1 - _cdf(fit, X, CEILING)]
    wanted = np.select([DATA.z <= 1.5, DATA.z >= CEILING], np.log(np.maximum(chances, 1e-300)), density)
    tree = fit.to_datatree()
    assert_allclose(tree["log_likelihood"]["y"].to_numpy().reshape(600, 200), wanted, atol=1e-9)
    assert_allclose(tree["observed_data"]["y"], DATA.z.clip(1.5, CEILING))
    point = {name: values[0, 0] for name, values in fit.draws.items()}
    assert_allclose(fit.model.pointwise_log_likelihood(point), wanted[0], atol=1e-9)
    waic = -2 * np.sum(special.logsumexp(wanted, axis=0) - np.log(600) - wanted.var(axis=0, ddof=1))
    assert fit.criteria()["waic"] == pytest.approx(waic)


def test_the_probability_of_being_censored_and_its_effects(fit):
    def chances(x):
        return np.diff([_cdf(fit, x, 1.5), _cdf(fit, x, CEILING)], axis=0, prepend=0, append=1)

    assert_allclose(fit.predict(DATA), chances(X).mean(axis=1).T, atol=1e-10)
    slopes = (chances(X + 1e-5) - chances(X - 1e-5)).mean(axis=(1, 2)) / 2e-5
    assert_allclose(fit.effects("x")["mean"], slopes, atol=1e-6)
    drawn = fit.predict_draws(draws=300).to_numpy()
    assert drawn.min() == 1.5 and np.all(drawn <= CEILING[:, None])
    errors = (drawn <= 3).mean(axis=0) - _cdf(fit, X, 3).mean()
    assert abs(errors.mean()) < 4.5 * errors.std() / 300**0.5


@pytest.mark.slow
def test_quantiles_and_their_effects_are_in_the_outcomes_unit(fit):
    before, after = (np.array([_quantile(fit, x, share) for share in SHARES]) for x in (X, X + 0.5))
    assert_allclose(fit.predict_quantile({"x": X}, quantile=SHARES), before.mean(axis=1).T, atol=1e-8)
    found = fit.predict_quantile(DATA, quantile=SHARES, censored=True, level=0.9)
    assert_allclose(found["upper"], np.quantile(before.clip(1.5, CEILING), 0.95, axis=1).T, atol=1e-8)
    for censored, limits in ((False, (-np.inf, np.inf)), (True, (1.5, CEILING))):
        changes = (after.clip(*limits) - before.clip(*limits)).mean(axis=2)
        table = fit.quantile_effects("x", quantiles=SHARES, change=0.5, censored=censored)
        assert_allclose(table["mean"], [*changes.mean(axis=1), np.mean(changes[2] - changes[0])], atol=1e-8)
    slopes = fit.quantile_effects("x", quantiles=SHARES)["mean"]
    assert slopes.iloc[1] == pytest.approx(fit.summary()["mean"]["x"]) and slopes.iloc[3] > 1

    fitted = before.mean(axis=1)
    inside = (fitted >= 1.5) & (fitted <= CEILING)
    table = fit.share_below(quantiles=SHARES)
    assert_allclose(
        table["share"], np.sum(inside & (DATA.z.to_numpy() <= fitted), axis=1) / inside.sum(axis=1)
    )
    assert table["nobs"].tolist() == inside.sum(axis=1).tolist()
    curve, points = jq.plots.quantile_curves(fit, quantiles=[0.8]).axes[0].lines
    at = np.full(200, curve.get_xdata()[20])
    assert curve.get_ydata()[20] == pytest.approx(_quantile(fit, at, 0.8).clip(1.5, CEILING).mean(), abs=0.03)
    assert_allclose(np.sort(points.get_ydata()), np.sort(DATA.z.clip(1.5, CEILING)))


def test_a_saved_fit_gives_the_same_results_and_its_report_makes_it_again(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = jq.load(tmp_path / "fit")
    assert_frame_equal(loaded.predict(DATA.head(3)), fit.predict(DATA.head(3)))
    assert repr(loaded) == repr(fit) and "lower limit 1.5 and upper limit 'top'" in repr(fit)
    from jaxqror.report import recipe

    exec(recipe.python_call([loaded]), names := {"data": DATA})
    assert_frame_equal(names["fit"].summary(), fit.summary())


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e5, -3e9)])
def test_another_unit_or_origin_gives_the_same_fit(fit, unit, origin):
    data = DATA.assign(z=origin + unit * DATA.z, top=origin + unit * DATA.top)
    other = jq.fit("z ~ x", data, censor=(origin + unit * 1.5, "top"), **OPTIONS)
    wanted = fit.summary()[["mean", "sd"]].mul([unit, unit, unit, 1, 1], axis=0)
    wanted.loc["Intercept", "mean"] += origin
    assert_allclose((other.summary()[["mean", "sd"]] - wanted).div(wanted["sd"], axis=0), 0, atol=1e-4)
    with pytest.raises(jq.InputError, match="only in one unit"):
        jq.compare({"a": fit, "b": other})


def test_brackets_give_quantiles_in_their_unit_and_the_same_fit_in_another(tmp_path):
    options = {"quantile": 0.25, "scale": "x", "draws": 150}
    fit = jq.fit("level ~ x", DATA, brackets=[2, 4, 7], **options)
    below = np.array([_cdf(fit, X, edge).mean(axis=0) for edge in (2, 4, 7)]).T
    assert_allclose(fit.predict().cumsum(axis=1).iloc[:, :3], below, atol=1e-10)
    assert_allclose(fit.predict_quantile(quantile=0.8), _quantile(fit, X, 0.8).mean(axis=0), atol=1e-8)
    other = jq.fit("level ~ x", DATA, brackets=[-800, -600, -300], **options)
    assert_allclose(other.predict_quantile(), 100 * fit.predict_quantile() - 1000, rtol=1e-6)
    other.save(tmp_path / "fit")
    assert repr(jq.load(tmp_path / "fit")) == repr(other)
    for refused, words in ((fit.cutpoints, "no cut-points"), (fit.share_below, "which side")):
        with pytest.raises(jq.InputError, match=words):
            refused()
    with pytest.raises(jq.InputError, match="has its own"):
        jq.fit("level ~ x", DATA, brackets=[2, 4, 7], cutpoint=1)


@pytest.mark.slow
def test_an_uncensored_outcome_has_no_probabilities_and_warns_of_what_it_cannot_show(tmp_path):
    fit = jq.fit("z ~ x", DATA, outcome="continuous", quantile=0.02, draws=400)
    assert any("Only about 4 of the 200" in note for note in fit.warnings)
    assert any("One scale is not enough" in note for note in fit.warnings)
    for refused in (fit.predict, fit.effects, lambda: jq.plots.shares(fit)):
        with pytest.raises(jq.InputError, match="has no categories"):
            refused()
    with pytest.raises(jq.InputError, match="only for a fit with censor"):
        fit.predict_quantile(censored=True)
    jq.write_report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert 'alt="Fitted quantiles' in page and 'id="effects"' not in page and "lies below each" in page


@pytest.mark.slow
def test_normal_errors_give_least_squares_and_with_groups_the_mixed_model(x64):
    found = jq.optimize("z ~ x", DATA, outcome="continuous", error="normal", objective="likelihood")
    line = stats.linregress(X, DATA.z)
    assert_allclose(
        found.summary().loc["x", ["estimate", "se"]], [line.slope, line.stderr * 0.99**0.5], rtol=1e-5
    )

    data = DATA.assign(z=DATA.z + np.linspace(-4, 4, 25)[DATA.id])
    fit = jq.fit("z ~ x + (1 | id)", data, outcome="continuous", error="normal", draws=64)
    draws, (location, scale, _) = fit.record.flat(), _at(fit, X)
    covariance = scale[0] ** 2 * np.eye(200) + draws["group_sd"][0] ** 2 * np.equal.outer(
        *[DATA.id.to_numpy()] * 2
    )
    ours = fit.model.log_likelihood({name: values[0] for name, values in draws.items()})
    assert fit.method == "imh" and ours == pytest.approx(
        stats.multivariate_normal.logpdf(data.z, location[0], covariance)
    )
    new = location[:, 0] + stats.norm.ppf(0.9) * np.hypot(scale[:, 0], draws["group_sd"])
    assert fit.predict_quantile({"x": X[:1]}, quantile=0.9).item() == pytest.approx(new.mean(), abs=1e-4)


@pytest.mark.slow
def test_with_groups_and_a_kink_the_modes_errors_are_near_the_posteriors():
    data, options = (
        DATA.assign(z=DATA.z + np.linspace(-4, 4, 25)[DATA.id]),
        {"outcome": "continuous", "error": "al"},
    )
    found, fit = (
        jq.optimize("z ~ x + (1 | id)", data, **options),
        jq.fit("z ~ x + (1 | id)", data, draws=300, **options),
    )
    # With 25 groups the posterior is itself some 10% wider than its curvature says.
    assert_allclose(found.summary().se, fit.summary().sd, rtol=0.15 + 4.5 / np.sqrt(2 * 800))


def test_a_surveys_errors_for_a_continuous_outcome_are_the_sandwichs():
    weights = 1 + DATA.id % 3
    fit = jq.fit("z ~ x", DATA, outcome="continuous", error="normal", survey_weights=weights, cluster="id")
    design = np.c_[np.ones(200), X] * np.sqrt(weights.to_numpy())[:, None]

    def slope(kept):
        return np.linalg.lstsq(design[kept], (DATA.z * np.sqrt(weights))[kept])[0][1]

    wanted = np.sqrt(24 * np.var([slope(DATA.id != psu) for psu in range(25)]))
    assert_allclose(fit.summary().se["x"], wanted, rtol=4.5 * np.sqrt(2 / fit.summary().ess_bulk["x"]))
    assert_allclose(fit.quantile_effects("x", quantiles=0.5).se, fit.summary().se["x"], rtol=1e-6)


@pytest.mark.parametrize("case", surveys.wider_cases("other outcomes")[::2], ids=lambda case: case["data"])
def test_the_posterior_matches_the_reference(case, data_folder):
    found = references.errors(case, surveys.load(case["data"]))
    assert references.passes(found), found


@pytest.mark.parametrize("name", ["gal_tobit_mroz_0.25", "survreg_mroz_tobit", "rq_engel_0.9"])
def test_a_fit_matches_r(name, reference_folder, data_folder):
    entry = json.loads((reference_folder / "peers.json").read_text())[name]
    found = measured.errors(name, entry, surveys.load(entry["data"]))
    assert measured.passes(found), found
