import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxqror as jq
from jaxqror.data import prepare
from jaxqror.results.quantities import counterfactual


def summarised(draws):
    return np.vstack(
        [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)]
    ).T


@pytest.fixture(scope="module")
def average(poll_fit, poll_matrix, brute_force):
    return lambda frame: brute_force(poll_fit, poll_matrix(frame)).mean(axis=1)


def test_all_default_effects_match_brute_force(poll_fit, poll, average, small_chunks):
    found = poll_fit.effects()
    assert list(found.index.droplevel("level").unique()) == [
        ("age", "per unit"),
        ("region", "north to south"),
        ("income", "per unit"),
        ("union", "0 to 1"),
    ]
    assert list(found["mean"].unstack().columns) == poll_fit.levels
    assert_allclose(found["mean"].groupby("variable").sum(), 0, atol=1e-14)
    for name, (one, other) in {"region": ("north", "south"), "union": (0, 1)}.items():
        expected = average(poll.assign(**{name: other})) - average(poll.assign(**{name: one}))
        assert_allclose(found.loc[name], summarised(expected), atol=1e-12)
    for name, step in {"age": 1e-4, "income": 1e-6}.items():
        up, down = (average(poll.assign(**{name: poll[name] + move})) for move in (step, -step))
        assert_allclose(found.loc[name], summarised((up - down) / (2 * step)), rtol=1e-6, atol=1e-9)


def test_a_step_two_values_and_two_frames_match_brute_force(poll_fit, poll, average):
    some, young, old = poll.head(30), poll.head(30).assign(age=30), poll.head(30).assign(age=60.5)
    stepped = poll_fit.effects("age", change=-10, data=some)
    assert_allclose(
        stepped, summarised(average(some.assign(age=some["age"] - 10)) - average(some)), atol=1e-12
    )
    assert stepped.index[0] == ("age", "down by 10", "never")
    expected = summarised(average(old) - average(young))
    assert_allclose(
        poll_fit.effects("age", values=(30, 60.5), data=some.drop(columns="age")), expected, atol=1e-12
    )
    assert_allclose(poll_fit.effects(between=(young, old)), expected, atol=1e-12)
    assert_allclose(
        poll_fit.effects(between=(some, poll)), summarised(average(poll) - average(some)), atol=1e-12
    )


def test_thinning_uses_evenly_spaced_draws(poll_fit, poll, average):
    expected = average(poll.assign(union=1)) - average(poll.assign(union=0))
    assert_allclose(poll_fit.effects("union", draws=100), summarised(expected[::12]), atol=1e-12)


def test_the_draws_of_an_effect_and_a_probability_match_brute_force(poll_fit, poll, average):
    without, within = (average(poll.assign(union=value)) for value in (0, 1))
    found = poll_fit.effects("union", draws=True)
    assert found.index.equals(poll_fit.effects("union", draws=False).index)
    pd.testing.assert_index_equal(found.columns, pd.RangeIndex(1200, name="draw"))
    assert_allclose(found.T, within - without, atol=1e-12)
    assert_allclose(poll_fit.probabilities("union", draws=True).T, np.c_[without, within], atol=1e-12)


@pytest.mark.filterwarnings("ignore:The spread does not depend")
@pytest.mark.parametrize("method", ["effects", "quantile_effects", "probabilities"])
def test_the_draws_of_several_fits_average_to_their_table(poll_fits, method):
    call = getattr(poll_fits, method)
    found = call("union", by="region", draws=True)
    assert found.columns.name == "draw"
    pd.testing.assert_series_equal(found.mean(axis=1), call("union", by="region")["mean"], check_names=False)


def test_risk_ratios_match_brute_force(poll_fit, poll, average):
    found = poll_fit.effects(ratio=True)
    assert list(found.index.unique("contrast")) == ["up by 1", "north to south", "0 to 1"]
    older = poll.assign(age=poll["age"] + 1)
    assert_allclose(found.loc["age"], summarised(average(older) / average(poll)))
    between = poll_fit.effects(between=(poll[:30], older), ratio=True, draws=True)
    assert_allclose(between.T, average(older) / average(poll[:30]))


def test_a_later_subgroups_ratio_is_divided_by_the_firsts(poll_fit, poll, average):
    merge = {"low": ["never", "rarely"], "high": ["often", "always"]}
    found = poll_fit.effects("age", values=(30, 60), by="region", merge=merge, ratio=True)
    adding = np.repeat(np.eye(2), 2, axis=0)
    north, south = (
        (average(rows.assign(age=60)) @ adding) / (average(rows.assign(age=30)) @ adding)
        for _, rows in poll.groupby("region")
    )
    assert found.index[-1] == ("age", "30 to 60", "region=south over region=north", "high")
    assert_allclose(found, summarised(np.c_[north, south, south / north]))


def test_weights_count_as_repeated_rows(weighted_fit, expanded_fit, poll):
    expected = expanded_fit.effects()
    pd.testing.assert_frame_equal(weighted_fit.effects(), expected, atol=1e-11)
    # Rows that are passed in are fixed, so their sampling adds nothing to a cluster-robust error.
    given = weighted_fit.effects(data=poll, weights="count")
    pd.testing.assert_frame_equal(given[["mean", "sd"]], expected[["mean", "sd"]], atol=1e-11)
    repeated = poll.loc[poll.index.repeat(poll["count"])]
    pd.testing.assert_frame_equal(given, expanded_fit.effects(data=repeated), atol=1e-11)
    with pytest.warns(jq.JaxqrorWarning, match="counts once"):
        weighted_fit.effects("union", data=poll)


def test_a_matrix_has_an_effect_for_each_column_that_varies(binary_fit, brute_force):
    X, found = binary_fit.model.X, binary_fit.effects()
    up, down = (brute_force(binary_fit, X + np.array([0, step])).mean(axis=1) for step in (1e-6, -1e-6))
    assert list(found.index.unique("variable")) == ["x1"]
    assert_allclose(found, summarised((up - down) / 2e-6), rtol=1e-6)
    assert_allclose(binary_fit.effects(data=X, weights=np.full(len(X), 0.5)), found)


def test_incomplete_rows_leave_both_sides_of_a_comparison(poll_fit, poll):
    after = poll.assign(age=(poll["age"] + 5).mask(poll["town"] == 0))
    with pytest.warns(jq.JaxqrorWarning, match="leaves out 8 rows"):
        found = poll_fit.effects(between=(poll, after))
    assert_allclose(found, poll_fit.effects("age", change=5, data=poll[poll["town"] > 0]), atol=1e-13)


@pytest.mark.parametrize(
    ("terms", "x", "slopes"),
    [
        ("x + I(x**2)", np.linspace(1970, 2020, 51), lambda x: [1 + 0 * x, 2 * x]),
        ("np.log(x)", np.geomspace(1e-9, 1e9, 51), lambda x: [1 / x]),
        ("np.log(x - 17.99)", np.linspace(18, 90, 51), lambda x: [1 / (x - 17.99)]),
        ("scale(x)", np.r_[-25:0, 1e-14, 0:25], lambda x: [0 * x + 1 / x.std(ddof=1)]),
        ("np.sin(x)", np.linspace(0, 5000, 51), lambda x: [np.cos(x)]),
        ("np.abs(x)", np.linspace(-25, 25, 51), lambda x: [np.sign(x)]),
    ],
)
def test_the_derivative_goes_through_any_transform(terms, x, slopes):
    data = prepare.from_formula(f"y ~ {terms}", {"y": np.arange(51) % 3, "x": x})
    columns, found = counterfactual.derivative(
        counterfactual.fitted(data), "x", x.std(), np.ptp(data.X, axis=0)
    )
    assert 0 not in columns
    assert_allclose(found, np.transpose(slopes(x)), rtol=1e-9)


@pytest.fixture(scope="module")
def awkward_fit(fit_quietly, poll):
    formula = "answer ~ I(age >= 50) + bs(income, df=3) + I(town > 12.5)"
    return fit_quietly(formula, poll, missing={"age": [90]}, error="al")


@pytest.mark.parametrize("name", ["age", "town"])
def test_a_variable_used_in_steps_goes_between_its_quartiles(awkward_fit, poll, name):
    low, high = np.quantile(poll[name], [0.25, 0.75], method="inverted_cdf")
    with pytest.warns(jq.JaxqrorWarning, match=f"no derivative.* {low} to {high}"):
        found = awkward_fit.effects(name)
    pd.testing.assert_frame_equal(found, awkward_fit.effects(name, values=(low, high)))


def test_a_splines_derivative_is_the_limit_of_small_steps(awkward_fit):
    step = awkward_fit.effects("income", change=1e-6)["mean"].to_numpy()
    assert_allclose(awkward_fit.effects("income")["mean"], step / 1e-6, rtol=1e-4)


def test_a_step_may_land_on_a_code_for_missing(awkward_fit, poll):
    found = awkward_fit.effects("age", change=50, data=poll.assign(age=40))
    assert_allclose(found, awkward_fit.effects("age", values=(40, 60)), atol=1e-13)


def test_quantiles_are_the_outer_level(poll_fits):
    found = poll_fits.effects("union")
    assert found.index.names == ["quantile", "variable", "contrast", "level"]
    assert_allclose(found.loc[0.25], poll_fits[0.25].effects("union"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "agee"}, "Did you mean 'age'"),
        ({"variable": "scale(age)"}, "a column of the design"),
        ({"variable": "region", "change": 1}, "not a number"),
        ({"variable": "region", "values": ("north", "west")}, "no level 'west'"),
        ({"variable": "age", "values": (1, "old")}, "finite number"),
        ({"variable": "age", "values": (1, np.nan)}, "two values"),
        ({"variable": "age", "values": (1, 2), "change": 1}, "not both"),
        ({"values": (1, 2)}, "needs its variable"),
        ({"variable": "age", "change": 0}, "change is 0"),
        ({"variable": "income", "change": -5}, "undefined"),
        ({"variable": "age", "between": ({}, {})}, "whole comparison"),
        ({"between": {"age": 1}}, "pair of data frames"),
        ({"variable": "union", "values": (1e5, 0), "ratio": True}, "cannot be told from zero"),
        ({"ratio": "yes"}, "ratio is 'yes'"),
        ({"weights": "count"}, "rows of data"),
        ({"data": {"age": np.nan, "region": "north", "income": 1, "union": 0}}, "no complete row"),
    ],
)
def test_bad_options_are_named(poll_fit, options, message):
    with pytest.raises(jq.InputError, match=message):
        poll_fit.effects(**options)


def test_two_groups_of_one_size_each_keep_their_own_complete_rows(poll_fit, poll):
    first, second = poll[:50].reset_index(drop=True), poll[50:100].reset_index(drop=True)
    gappy = first.assign(age=first["age"].mask(first.index < 10))

    def between(*pair):
        return poll_fit.effects(between=pair, draws=50)

    with pytest.warns(jq.JaxqrorWarning, match="leaves out 10 rows"):
        pd.testing.assert_frame_equal(between(gappy, second), between(first[10:], second))
        pd.testing.assert_frame_equal(between(second, gappy), between(second, first[10:]))
        # The same respondents are compared on the rows that are complete in both.
        older = first.assign(age=70)
        pd.testing.assert_frame_equal(between(gappy, older), between(first[10:], older[10:]))


def test_an_effect_that_enters_an_empty_cell_is_left_out_unless_it_was_asked_for(fit_quietly, poll):
    rows = poll[(poll["region"] == "north") | (poll["union"] == 0)]
    fit = fit_quietly("answer ~ region * C(union) + age + income + town", rows)
    with pytest.warns(jq.JaxqrorWarning, match="The effect of '(region|union)' .* is left out"):
        assert list(fit.effects(draws=20).index.unique("variable")) == ["age", "income", "town"]
    with pytest.raises(jq.InputError, match="No row of the fit has"):
        fit.effects("region")
