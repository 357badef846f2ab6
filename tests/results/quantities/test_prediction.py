from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxqror as jq
from jaxqror.data import prepare
from jaxqror.results.compute import intervals


def with_draws(fit, change):
    draws = {name: change(name, values) for name, values in fit.draws.items()}
    return jq.Fit(replace(fit.record, posterior=replace(fit.record.posterior, draws=draws)))


@pytest.fixture
def unclustered_fit(weighted_fit, poll_formula, poll):
    """The weighted fit without its clusters, so that its intervals are the posterior's."""
    data = prepare.from_formula(poll_formula, poll, weights="count")
    return jq.Fit(replace(weighted_fit.record, data=data))


@pytest.mark.parametrize("name", ["poll_fit", "unclustered_fit", "binary_fit"])
def test_probabilities_and_intervals_are_those_of_the_draws(request, name, brute_force, small_chunks):
    fit = request.getfixturevalue(name)
    found, expected = fit.predict(level=0.9), brute_force(fit, fit.model.X)
    assert list(found["mean"].columns) == fit.levels
    assert_allclose(found["mean"], expected.mean(axis=0), atol=1e-12)
    assert_allclose(found["lower"], np.quantile(expected, 0.05, axis=0), atol=1e-12)
    assert_allclose(found["upper"], np.quantile(expected, 0.95, axis=0), atol=1e-12)
    pd.testing.assert_frame_equal(found["mean"], fit.predict())


def test_a_long_run_gives_the_same_probabilities(binary_fit):
    long = with_draws(binary_fit, lambda _, values: np.concatenate([values] * 30))
    assert_allclose(long.predict(binary_fit.model.X[:11]), binary_fit.predict()[:11], rtol=1e-11)


def test_a_tiny_probability_keeps_its_digits(binary_fit):
    fit = with_draws(binary_fit, lambda name, values: np.abs(values) + 1 if name == "beta" else values)
    location = np.concatenate(fit.draws["beta"]) @ [1, -400]
    found = fit.predict([[1, -400]]).iloc[0, 1]
    assert found < 1e-20
    assert_allclose(found, np.mean(0.5 * np.exp(0.5 * location)), rtol=1e-10)


def test_new_data_goes_through_the_stored_design(poll_fit, poll, poll_matrix, brute_force):
    new = pd.DataFrame({"age": [20, 99], "region": "south", "income": [0.1, 7], "union": 1}, ["a", "a"])
    found = poll_fit.predict(new)
    assert list(found.index) == ["a", "a"]
    assert_allclose(found, brute_force(poll_fit, poll_matrix(new)).mean(axis=0), atol=1e-12)


def test_predictions_do_not_depend_on_how_the_rows_are_given(poll_fit, poll):
    expected = poll_fit.predict()
    reordered = poll.assign(region=pd.Categorical(poll["region"], ["south", "west", "north"]))
    for new in (poll, poll.iloc[[7]], poll.iloc[::-1, ::-1], reordered, poll.iloc[:0]):
        pd.testing.assert_frame_equal(poll_fit.predict(new), expected.loc[new.index], rtol=1e-13, atol=0)
    assert_allclose(poll_fit.predict(poll.iloc[7].to_dict()), expected.iloc[[7]], rtol=1e-13)


def test_a_row_with_a_missing_value_stays_in_place(poll_fit, poll):
    new = poll.head(3).assign(income=[1, np.nan, 2])
    for found in (poll_fit.predict(new, level=0.5), poll_fit.predict_draws(new, draws=2)):
        assert found.isna().all(axis=1).tolist() == found.isna().any(axis=1).tolist() == [False, True, False]
    assert poll_fit.predict_quantile(new).isna().tolist() == [False, True, False]


def test_bad_input_is_named(poll_fit, poll):
    with pytest.raises(jq.InputError, match="'west'"):
        poll_fit.predict(poll.assign(region="west"))
    with pytest.raises(jq.InputError, match=r"such as 0\.95"):
        poll_fit.predict(level=95)
    with pytest.raises(jq.InputError, match="fewer draws"):
        poll_fit.predict_draws(draws=10**9)


def test_the_quantile_category_is_where_the_cdf_reaches_the_quantile(poll_fits, brute_force):
    for quantile, fit in poll_fits.items():
        point = with_draws(fit, lambda _, values: values.mean(axis=(0, 1), keepdims=True))
        expected = np.argmax(brute_force(point, fit.model.X)[0].cumsum(axis=1) >= quantile, axis=1)
        found = poll_fits.predict_quantile()[quantile]
        assert found.cat.ordered and list(found.cat.categories) == fit.levels
        assert_array_equal(found.cat.codes, expected)


@pytest.mark.parametrize("quantile", [0.25, 0.75])
def test_predictive_draws_follow_the_probabilities(poll_fits, poll, quantile):
    fit, new = poll_fits[quantile], poll.iloc[[3] * 200]
    found = fit.predict_draws(new, draws=1200, seed=1)
    codes = np.array([column.cat.codes for _, column in found.items()])
    # Each posterior draw is used once, so only the error's own noise is left.
    assert_allclose(
        np.bincount(codes.ravel()) / codes.size, fit.predict(new).iloc[0], atol=2.5 / codes.size**0.5
    )
    assert fit.predict_draws(draws=3).equals(fit.predict_draws(draws=3))
    assert not fit.predict_draws(draws=3).equals(fit.predict_draws(draws=3, seed=1))


def test_quantiles_are_stacked_in_the_order_asked_for(poll_fits, poll):
    found = poll_fits.predict(poll.head(2))
    assert found.index.names == ["quantile", "id"]
    assert list(found.index.unique("quantile")) == [0.75, 0.5, 0.25]
    assert_array_equal(found.loc[0.25], poll_fits[0.25].predict(poll.head(2)))


def test_crossing_is_the_weighted_share_of_rows_out_of_order(weighted_fit, poll):
    upside_down = with_draws(weighted_fit, lambda name, v: v * [1, 1, 1, -1, 1, 1] if name == "beta" else v)
    model = replace(upside_down.model, spec=replace(upside_down.model.spec, quantile=np.array(0.9)))
    upside_down = jq.Fit(replace(upside_down.record, model=model))
    fits = jq.Fits([upside_down, weighted_fit])
    crosses = upside_down.predict_quantile() < weighted_fit.predict_quantile()
    assert 0 < crosses.mean() < 1
    assert fits.crossing() == pytest.approx(np.average(crosses, weights=poll["count"]))
    assert fits.crossing(poll.assign(age=poll["age"].mask(poll["town"] == 0))) == pytest.approx(
        crosses[poll["town"] > 0].mean()
    )


@pytest.mark.parametrize("width", [4, 37, 1001])
@pytest.mark.parametrize("tail", [1e-9, 0.025, 0.2, 0.499])
def test_intervals_are_numpys_quantiles_even_with_ties(width, tail):
    values = np.random.default_rng(width).normal(size=(6, width))
    values[0], values[1], values[2] = 1, values[1].round(), np.sort(values[2])
    assert_allclose(
        intervals.equal_tails(values, tail), np.quantile(values, [tail, 1 - tail], axis=1), atol=1e-13
    )
