"""Every result of a fit with a scale equation, against a computation from its draws in SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jaxqror as jq

SCALE, SHARES = "np.log(income) + region + town", (0.1, 0.25, 0.5, 0.75, 0.9)


@pytest.fixture(scope="module")
def fits(fit_quietly, poll_formula, poll, tmp_path_factory):
    """Saved and loaded, so that every test here also shows that its result survives that."""
    path = tmp_path_factory.mktemp("scale") / "fits"
    fit_quietly(poll_formula, poll, scale=SCALE, weights="count", quantile=[0.25, 0.5], draws=100).save(path)
    assert json.loads(np.load(path)["manifest.json"])["version"] == 2
    return jq.load(path)


@pytest.fixture(scope="module")
def fit(fits):
    return fits[0.5]


@pytest.fixture(scope="module")
def poll_matrix(poll):
    """With scale(age) learned from the rows that the weights stand for."""
    ages = poll["age"].repeat(poll["count"])

    def matrix(frame):
        age, south = (frame["age"] - ages.mean()) / ages.std(), frame["region"] == "south"
        columns = [np.ones(len(frame)), age, south, np.log(frame["income"]), frame["union"], age * south]
        return np.column_stack(columns).astype(float)

    return matrix


@pytest.fixture(scope="module")
def chances(brute_force, poll_matrix, poll):
    def matrix(frame):
        return np.column_stack([np.log(frame["income"]), frame["region"] == "south", frame["town"]])

    centre = np.average(matrix(poll), 0, poll["count"])

    def of(fit, frame, in_scale=None):
        return brute_force(fit, poll_matrix(frame), matrix(frame if in_scale is None else in_scale) - centre)

    return of


def interpolated(chances, shares=SHARES):
    """As (draws, rows, quantiles)."""
    edges = np.insert(chances.cumsum(axis=-1), 0, 0, axis=-1)
    return np.apply_along_axis(lambda below: np.interp(shares, below, range(len(below))), -1, edges)


def mean(values, frame):
    return np.average(values, 1, frame["count"])


def assert_summarises(table, draws, atol=1e-10):
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)]
    assert_allclose(table[["mean", "sd", "lower", "upper"]].T, expected, atol=atol)


def test_the_fit_names_its_scale(fit):
    assert list(fit.summary().index[-3:]) == [
        "scale[np.log(income)]",
        "scale[region[T.south]]",
        "scale[town]",
    ]
    assert fit.scale == SCALE and f"Scale      {SCALE}" in repr(fit)
    assert_array_equal(fit.to_datatree()["posterior"]["scale"], fit.draws["scale"])


def test_predictions_and_criteria_use_each_rows_scale(fit, chances, poll):
    expected = chances(fit, poll)
    assert_allclose(fit.predict(poll), expected.mean(axis=0), atol=1e-12)
    pointwise = np.log(expected[:, np.arange(len(poll)), fit.model.y])
    assert_allclose(fit.criteria()["p_waic"], pointwise.var(axis=0, ddof=1) @ poll["count"])
    codes = fit.predict_draws(poll.iloc[[0] * 50], draws=400).apply(lambda column: column.cat.codes)
    shares = (codes.to_numpy()[..., None] == range(4)).mean(axis=0)
    errors = np.sqrt((expected[:, 0] * (1 - expected[:, 0])).mean(axis=0) / codes.size)
    assert np.all(np.abs(shares.mean(axis=0) - expected[:, 0].mean(axis=0)) < 4.5 * errors)


@pytest.mark.parametrize(
    "name", ["income", "town", "age"], ids=["both equations", "scale alone", "location alone"]
)
@pytest.mark.filterwarnings("ignore:The spread does not depend")
def test_a_derivative_moves_the_variable_wherever_it_stands(name, fit, chances, poll, small_chunks):
    up, down = (chances(fit, poll.assign(**{name: poll[name] + step})) for step in (1e-7, -1e-7))
    assert_summarises(fit.effects(name), mean(up - down, poll) / 2e-7, atol=1e-7)
    slopes = mean(interpolated(up) - interpolated(down), poll) / 2e-7
    assert_summarises(fit.quantile_effects(name), np.c_[slopes, slopes[:, -1] - slopes[:, 0]], atol=1e-4)


def test_quantile_effects_are_changes_of_the_interpolated_quantile(fit, chances, poll):
    shares = [0.8, 0.02, 0.5]
    south, north = (interpolated(chances(fit, poll.assign(region=at)), shares) for at in ("south", "north"))
    table, change = fit.quantile_effects("region", quantiles=shares), mean(south - north, poll)
    assert_summarises(table, np.c_[change, change[:, 0] - change[:, 1]])
    assert table.index.names == ["variable", "contrast", "quantile"]
    assert list(table.index.get_level_values(2)) == [*shares, "0.8 - 0.02"]


@pytest.mark.parametrize("kind", ["values", "change", "between", "derivative"])
def test_a_shift_moves_the_location_alone_and_the_shape_is_the_rest(kind, fit, chances, poll, small_chunks):
    rows = poll.head(20)
    step = 1e-7 if kind == "derivative" else 1
    first = rows.assign(income=2) if kind == "values" else rows
    second = first.assign(income=first["income"] + step)
    options = {"variable": "income", "data": rows} | {
        "values": {"values": (2, 3)},
        "change": {"change": 1},
        "between": {"variable": None, "data": None, "between": (first, second)},
        "derivative": {},
    }[kind]
    before, shifted, after = (
        mean(interpolated(chances(fit, *frames)), rows) / step
        for frames in ([first], [second, first], [second])
    )
    for part, expected in {"shift": shifted - before, "shape": after - shifted}.items():
        found = fit.quantile_effects(part=part, weights="count", draws=True, **options)
        assert_allclose(found[:5].T, expected, atol=1e-4 if kind == "derivative" else 1e-10)


@pytest.mark.filterwarnings("ignore:The spread does not depend")
def test_a_variable_in_one_equation_has_only_that_part(fits):
    assert not fits.quantile_effects("town", part="shift").any(axis=None)
    assert not fits.quantile_effects(["age", "union"], part="shape").any(axis=None)


def test_a_part_needs_frames_that_pair_up(fit, poll):
    with pytest.raises(jq.InputError, match=r"part='shift' pairs .*between.* 10 and 200 rows"):
        fit.quantile_effects(between=(poll[:10], poll), part="shift")
    with pytest.raises(jq.InputError, match="no weight in only one"):
        pair = poll[:2].assign(count=[0, 1]), poll[:2].assign(count=[1, 0])
        fit.quantile_effects(between=pair, weights="count", part="shape")
    with pytest.raises(jq.InputError, match="Did you mean 'shape'"):
        fit.quantile_effects(part="shapes")


def test_on_several_fits_each_quantile_comes_from_its_own(fits):
    table = fits.quantile_effects("region").to_numpy()
    own = np.vstack([fits[at].quantile_effects("region", quantiles=at) for at in (0.25, 0.5)])
    assert_allclose(table[:2], own)
    assert_allclose(table[2, 0], own[1, 0] - own[0, 0])
    # The correlation of 400 independent pairs has an sd of 0.05.
    assert abs((np.sum(own[:, 1] ** 2) - table[2, 1] ** 2) / (2 * own[:, 1].prod())) < 4.5 * 0.05
    with pytest.raises(jq.InputError, match=r"no fit at quantile 0\.9"):
        fits.quantile_effects(quantiles=[0.25, 0.9])


def test_quantile_effects_say_when_the_model_has_decided_them(fit, poll_fit):
    with pytest.warns(jq.JaxqrorWarning, match="does not depend on 'union'.*scale=") as caught:
        fit.quantile_effects(["union", "region"], draws=20)
    assert caught[0].filename == __file__
    with pytest.warns(jq.JaxqrorWarning, match="does not depend on 'age', 'region'"):
        poll_fit.quantile_effects(draws=20)


def test_any_quantile_is_predicted_from_one_fit_and_none_cross(fit, poll, poll_matrix, brute_cdf):
    draws = {name: np.concatenate(values) for name, values in fit.draws.items()}
    found = fit.predict_quantile(poll, quantile=[0.1, 0.5, 0.85])
    scales = draws["sigma"] * np.exp(fit.model.rows.matrices["scale"] @ draws["scale"].T)
    for share, column in found.items():
        errors = [
            optimize.brentq(lambda x, at=at, share=share: brute_cdf(x, 0.5, at) - share, -500, 500)
            for at in draws["gamma"]
        ]
        latent = (poll_matrix(poll) @ draws["beta"].T + scales * errors).mean(axis=1)
        assert_array_equal(column.cat.codes, np.searchsorted(draws["cutpoints"].mean(axis=0), latent))
    assert (found[0.1] < found[0.85]).any() and (found[0.1] <= found[0.5]).all()
    pd.testing.assert_series_equal(found[0.5], fit.predict_quantile(poll), check_names=False)


def test_effects_by_subgroup_at_set_values_with_merged_answers(fit, chances, poll):
    merge = {"ever": ["rarely", "always"]}
    table = fit.effects("region", by="union", at={"age": 40}, merge=merge)
    changes = []
    for _, rows in poll.assign(age=40).groupby("union"):
        change = mean(
            chances(fit, rows.assign(region="south")) - chances(fit, rows.assign(region="north")), rows
        )
        changes.append(np.c_[change[:, 0], change[:, 1] + change[:, 3], change[:, 2]])
    assert_summarises(table, np.hstack([*changes, changes[1] - changes[0]]))
    assert list(table.index.unique("group")) == ["union=0", "union=1", "union=1 minus union=0"]
    assert list(table.index.unique("level")) == ["never", "ever", "often"]
    rows = poll.assign(member=poll["union"]).drop(columns="age")
    for options in ({"by": poll["union"]}, {"by": "member", "data": rows, "weights": "count"}):
        assert_allclose(fit.effects("region", at={"age": 40}, merge=merge, **options), table, atol=1e-12)


def test_several_set_values_are_subgroups(fit):
    table = fit.effects("income", at={"age": [30, 60], "region": "south"}, draws=50)
    young, old = (fit.effects("income", at={"age": age, "region": "south"}, draws=50) for age in (30, 60))
    assert_allclose(table["mean"], np.r_[young["mean"], old["mean"], old["mean"] - young["mean"]])
    assert list(table.index.unique("group")) == ["at age=30", "at age=60", "at age=60 minus at age=30"]


def test_merged_predictions_are_sums_within_each_draw(fit, chances, poll):
    each = chances(fit, poll.head(3))
    found = fit.predict(poll.head(3), level=0.9, merge={"ends": ["never", "always"]})
    assert list(found["mean"].columns) == ["ends", "rarely", "often"]
    assert_allclose(found["upper", "ends"], np.quantile(each[..., 0] + each[..., 3], 0.95, axis=0))


def test_curves_are_average_probabilities_at_each_value(fit, chances, poll):
    table = fit.probabilities("income", values=[0.5, 4], by="region")
    parts = [
        mean(chances(fit, rows.assign(income=at)), rows)
        for _, rows in poll.groupby("region")
        for at in (0.5, 4)
    ]
    assert_summarises(table, np.hstack(parts))
    grid = fit.probabilities("income", draws=5).index.unique("value")
    assert 15 < len(grid) <= 25 and grid.isin(poll["income"]).all() and grid.is_monotonic_increasing


def test_hypotheses_and_cutpoints_summarise_the_draws(fit):
    beta, slopes = (np.concatenate(fit.draws[name]) for name in ("beta", "scale"))
    asked = {
        "-union + 2 * np.log(income) / 4 - 1e-1": -beta[:, 4] + beta[:, 3] / 2 - 0.1,
        "scale[region[T.south]] < scale[town]": slopes[:, 2] - slopes[:, 1],
        "scale(age):region[T.south] = -(scale(age) - `union`) * 3": beta[:, 5]
        + 3 * (beta[:, 1] - beta[:, 4]),
    }
    table, draws = fit.hypothesis(list(asked)), np.column_stack(list(asked.values()))
    assert_summarises(table, draws)
    assert_allclose(table["p_positive"], (draws > 0).mean(axis=0))
    assert_summarises(fit.cutpoints(), np.concatenate(fit.draws["cutpoints"]))
    assert fit.cutpoints().index[2] == "often | always"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.hypothesis("unoin"), "no parameter 'unoin'. Did you mean 'union'"),
        (lambda fit: fit.hypothesis("union / 0"), "not finite"),
        (lambda fit: fit.hypothesis("0 < union < 1"), "Cannot read"),
        (lambda fit: fit.hypothesis("2 union"), "Cannot read"),
        (lambda fit: fit.effects(merge={"top": ["often", "alway"]}), "levels are"),
        (lambda fit: fit.effects(merge={"a": ["often"], "b": ["often"]}), "twice"),
        (lambda fit: fit.predict(merge={"never": ["often", "always"]}), "another level"),
        (lambda fit: fit.predict(merge=["often"]), "name and its levels"),
        (lambda fit: fit.effects(by="income"), "Group them first"),
        (lambda fit: fit.effects(by="count"), "did not keep"),
        (lambda fit: fit.effects(by=[1, 2]), "one value for each row"),
        (lambda fit: fit.effects(at={"agee": 1}), "Did you mean 'age'"),
        (lambda fit: fit.effects(at={"region": "east"}), "no level 'east'"),
        (lambda fit: fit.effects(at=40), "each variable's value"),
        (lambda fit: fit.effects(between=({}, {}), by="union"), "whole comparison"),
        (lambda fit: fit.quantile_effects(quantiles=[10, 90]), "such as 0.1"),
        (lambda fit: fit.probabilities("age", at={"age": 3}), "runs along"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_question_is_named(fit, call, message):
    with pytest.raises(jq.InputError, match=message):
        call(fit)


def test_arrays_take_the_scale_as_a_matrix(fit_quietly, poll, poll_matrix, brute_force, x64):
    X = poll_matrix(poll)
    W = np.c_[X[:, 3], X[:, 2], poll["town"]]
    fit = fit_quietly(X, poll["answer"], scale=W, function=jq.fit_arrays, draws=50)

    def chances(step):
        return brute_force(fit, X + step * np.eye(6)[3], W + step * np.eye(3)[0] - W.mean(axis=0))

    assert_allclose(fit.predict(np.c_[X, poll["town"]]), chances(0).mean(axis=0), atol=1e-12)
    assert_summarises(fit.effects("x3"), (chances(1e-6) - chances(-1e-6)).mean(axis=1) / 2e-6, atol=1e-8)
    point = {name: draws[0, 0] for name, draws in fit.draws.items()}
    model = jq.Model.from_arrays(X, fit.model.y, scale=W, prior="paper")
    assert_allclose(model.pointwise_log_likelihood(point), np.log(chances(0)[0, range(200), model.y]))
    plain = jq.Model.from_arrays(X, fit.model.y, prior="paper")
    assert_allclose(model.log_prior(point) - plain.log_prior(point), stats.norm.logpdf(point["scale"]).sum())
    with pytest.raises(jq.InputError, match=r"In scale: Column 'scale\[0\]' is constant"):
        jq.Model.from_arrays(X, fit.model.y, scale=X)


def test_the_default_prior_of_the_scale_follows_any_linear_recoding(poll, poll_matrix, x64):
    X, recode = poll_matrix(poll), np.array([[1000, 3], [0, -1.0]])
    one, other = (
        jq.Model.from_arrays(X, poll["answer"].cat.codes, scale=W)
        for W in (X[:, 1:3], X[:, 1:3] @ recode + 7)
    )
    point = {
        "beta": np.ones(6),
        "sigma": 1.0,
        "gamma": 0.2,
        "delta": np.zeros(1),
        "scale": np.array([0.3, -0.5]),
    }
    moved = {**point, "scale": np.linalg.solve(recode, point["scale"])}
    assert_allclose(other.log_posterior(moved) - one.log_posterior(point), np.log(1000))


@pytest.mark.slow
def test_slopes_are_those_of_an_uncentred_scale_times_a_constant():
    random = np.random.default_rng(4)
    x = random.normal(size=400)
    w = random.uniform(1, 3, 400)
    y = np.digitize(2 * x + np.exp(0.4 * w) * random.logistic(size=400), [-1, 1])

    def deviance(point):
        """Of the model as clm states it."""
        slope, of_scale, *cuts = point
        below = stats.logistic.cdf((np.array(cuts) - slope * x[:, None]) / np.exp(of_scale * w)[:, None])
        return -np.log(np.diff(below, prepend=0, append=1)[np.arange(400), y]).sum()

    slope, of_scale, *_ = optimize.minimize(deviance, [2, 0.4, -1, 1]).x
    options = {"scale": "w", "cutpoint": None, "error": "logistic", "objective": "likelihood"}
    found = jq.optimize("y ~ x", {"y": y, "x": x, "w": w}, **options).params
    assert_allclose(found["scale"], of_scale, rtol=1e-3)
    assert_allclose(found["beta"][1], slope * np.exp(-w.mean() * of_scale), rtol=1e-3)
