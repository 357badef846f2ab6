"""An argument does what it says, or there is a message. That holds on every path to a fit."""

import inspect
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxqror as jq
from jaxqror.data.prepare import from_formula
from jaxqror.report import recipe

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
QUICK = {"error": "logistic", "method": "imh", "draws": 200, "chains": 1}


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(3)
    x, w, noise = random.normal(size=(3, 240))
    z = x + noise
    columns = {"y": np.digitize(z, [-1, 0, 1]), "z": z, "x": x, "w": w, "on": random.random(240) < 0.5}
    return pd.DataFrame({**columns, "g": np.arange(240) % 30})


@pytest.fixture(scope="module")
def fits(data):
    return jq.fit("y ~ x + g", data, quantile=[0.25, 0.75], **QUICK)


def test_a_series_that_is_derived_from_a_column_is_not_that_column(data):
    some = data[["y", "x", "w", "g"]]
    for options in {"subset": some.x > 0}, {"cluster": some.g // 10}, {"survey_weights": some.w.abs()}:
        assert from_formula("y ~ .", some, **options).columns == ("Intercept", "x", "w", "g")
    assert from_formula("y ~ .", some, cluster=some.g).columns == ("Intercept", "x", "w")
    limited = from_formula("z ~ .", data[["z", "x"]], outcome="continuous", censor=(data.x - 1, None))
    assert limited.columns == ("Intercept", "x")


@pytest.mark.parametrize("given", ["g", "derived", "array"])
def test_the_reports_call_gives_the_same_clusters(data, given):
    cluster = {"g": "g", "derived": data.g // 3, "array": data.g.to_numpy() // 3}[given]
    fit = jq.fit("y ~ x + g", data, cluster=cluster, **QUICK)
    call = recipe.python_call([fit])
    assert ("cluster='g'" in call) == (given == "g")
    names = {"data": data, "cluster": cluster}
    exec(call, names)
    pd.testing.assert_frame_equal(names["fit"].summary(), fit.summary())
    assert_allclose(fit.jackknife("g"), fit.jackknife(data.g.to_numpy()))


def test_crosscheck_of_fits_names_what_it_ignores(fits):
    with pytest.warns(jq.JaxqrorWarning, match="ignores 'error'"):
        jq.crosscheck({"a": fits[0.25], "b": fits[0.25]}, error="junk")


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {"brackets": [-1, 0, 1], "cutpoint": None}),
        ("z", {"outcome": "continuous", "cutpoint": None}),
        ("on", {"cutpoint": 2}),
    ],
)
def test_a_cutpoint_that_has_no_effect_is_named(data, outcome, options):
    with pytest.warns(jq.JaxqrorWarning, match=f"cutpoint={options['cutpoint']} is ignored"):
        jq.Model.from_arrays(data[["x"]], data[outcome], **options)


def test_the_likelihood_names_what_it_ignores(fits):
    model = fits[0.25].model
    point = {name: draws[0, 0] for name, draws in fits[0.25].draws.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        expected = model.log_prior(point)
        jax.eval_shape(model.log_likelihood, point)
    with pytest.warns(jq.JaxqrorWarning, match="'scale' is ignored"):
        jax.eval_shape(model.log_likelihood, point | {"scale": np.ones(1)})
    with pytest.warns(jq.JaxqrorWarning, match="'gamma' is ignored, since this model fixes it at 0"):
        assert model.log_prior(point | {"gamma": 0.3}) == expected


@pytest.mark.slow
def test_the_jackknife_says_that_groups_stay_whole(data):
    fit = jq.fit("y ~ x + (1 | g)", data, **QUICK)
    with pytest.warns(jq.JaxqrorWarning, match="cluster=False cannot part the rows.*clustered by 'g'"):
        assert_array_equal(fit.jackknife(cluster=False), fit.jackknife())


def test_an_indicator_is_not_a_limit(data):
    for limit in "on", data.on, data.on.to_numpy(), data.z > 1:
        with pytest.raises(jq.InputError, match="indicator of the censored rows is not a limit"):
            jq.fit("z ~ x", data, outcome="continuous", censor=(None, limit))
    with pytest.raises(jq.InputError, match="is not a limit"):
        jq.Model.from_arrays(data[["x"]], data.z, outcome="continuous", censor=(None, data.on))
    as_number = from_formula("z ~ x", data, outcome="continuous", censor=(None, data.on * 1))
    assert "upper limit is 0 or 1 in every row" in " ".join(as_number.notes)


@pytest.mark.parametrize("function", [jq.fit, jq.crosscheck])
def test_too_few_draws_for_a_design_are_refused_on_every_path(data, function):
    with pytest.raises(jq.InputError, match="A survey's errors need"):
        function("y ~ x", data, survey_weights=1, cluster="g", draws=4, chains=1)


@pytest.mark.slow
def test_crosscheck_and_optimize_warn_as_fit_does(data):
    with pytest.warns(jq.JaxqrorWarning, match="cluster-robust errors need"):
        jq.crosscheck("y ~ x", data, cluster="g", error="logistic", draws=4, chains=1, warmup=20)
    with pytest.warns(jq.JaxqrorWarning, match="lie beyond quantile 0.001"):
        jq.optimize("z ~ x", data, outcome="continuous", error="normal", quantile=0.001)


def test_fits_of_different_models_have_no_crossing(data, fits, tmp_path):
    for other in jq.fit("y ~ w + g", data, **QUICK), jq.fit("y ~ x + g", data.assign(y=3 - data.y), **QUICK):
        mixed = jq.Fits([fits[0.25], other])
        assert list(mixed.summary().index.unique("quantile")) == [0.25, 0.5]
        with pytest.raises(jq.InputError, match=r"0\.25 and 0\.5 are not of one model"):
            mixed.crossing()
    assert jq.Fits([fits[0.25], jq.fit("y ~ x + g", data, **QUICK)]).crossing() == 0


def test_fits_loses_no_fit(data, fits):
    with pytest.raises(jq.InputError, match=r"Two of these fits are at quantile 0\.25"):
        jq.Fits([fits[0.25], jq.fit("y ~ w + g", data, quantile=0.25, **QUICK)])
    with pytest.raises(jq.InputError, match="list of single fits"):
        jq.Fits(fits)


def test_fits_has_every_method_of_fit_with_the_same_arguments():
    def arguments(method):
        return [(each.name, each.kind) for each in inspect.signature(method).parameters.values()]

    for name, method in inspect.getmembers(jq.Fit, inspect.isfunction):
        if not name.startswith("_"):
            assert arguments(getattr(jq.Fits, name)) == arguments(method), name


def test_fits_gives_each_fits_own_result(fits):
    one = fits[0.75]
    assert_array_equal(fits.loo().loc[0.75], one.loo())
    assert_array_equal(fits.jackknife("g").loc[0.75], one.jackknife(cluster="g"))
    assert_array_equal(fits.predict_draws(draws=3).loc[0.75], one.predict_draws(draws=3))
    assert fits.predict_quantile(quantile=0.75)[0.75].tolist() == one.predict_quantile().tolist()


@pytest.mark.slow
def test_fits_of_a_continuous_outcome_give_intervals(data):
    fits = jq.fit("z ~ x", data, outcome="continuous", quantile=[0.25, 0.5], **QUICK)
    table = fits.predict_quantile(level=0.9)
    assert list(table) == [(end, share) for end in ("mean", "lower", "upper") for share in (0.25, 0.5)]
    assert_array_equal(table.xs(0.5, axis=1, level="quantile"), fits[0.5].predict_quantile(level=0.9))
    assert fits.share_below([0.5]).equals(fits[0.5].share_below([0.5]))


def test_subgroups_that_look_alike_are_both_kept(data, fits):
    fit = fits[0.25]
    near = fit.effects("x", by=np.where(data.on, 0.3, 0.1 + 0.2))
    assert list(near.index.unique("group"))[:2] == ["by=0.3", "by=0.30000000000000004"]
    assert_array_equal(near, fit.effects("x", by=~data.on.to_numpy()))
    assert len(fit.effects("x", at={"g": [0.3, 0.1 + 0.2]}).index.unique("group")) == 3
    assert len(fit.shares(np.where(data.on, 0.3, 0.1 + 0.2)).index.unique("group")) == 2
    levels = np.array([0, 0.3, 0.1 + 0.2])[data.g % 3]
    assert len(jq.fit("y ~ C(v)", data.assign(v=levels), **QUICK).effects().index.unique("contrast")) == 2


def test_the_advice_for_a_column_outside_the_model_keeps_the_design(data):
    data = data.assign(weight=1 + data.w**2)
    fit = jq.fit("y ~ x + g", data, survey_weights="weight", **QUICK)
    with pytest.raises(jq.InputError, match=r"by=data\['on'\]\. That keeps any weights") as caught:
        fit.probabilities("x", values=[0], by="on")
    assert "the data itself" not in str(caught.value)
    advised = fit.probabilities("x", values=[0], by=data["on"]).xs("on=True", level="group")
    on = data[data.on]
    assert_allclose(advised["mean"], np.average(fit.predict(on.assign(x=0)), axis=0, weights=on.weight))
    assert "se" in advised
