"""Results of a fit with a random intercept, against sums over a fine grid of intercepts."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import special

import jaxqror as jq
from experiments import surveys
from experiments.validation import peers, references

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
FORMULA, OPTIONS = "y ~ x + (1 | id)", {"error": "al", "quantile": 0.3, "scale": "x", "draws": 150}
DATA = surveys.panel(24, 5, 1.5).assign(id=lambda data: "g" + data.id.astype(str).str.zfill(2))
GRID = np.linspace(-6, 6, 161)
PRIOR = special.softmax(-(GRID**2) / 2)


@pytest.fixture(scope="module")
def fit():
    return jq.fit(FORMULA, DATA, **OPTIONS)


def _chances(fit, x):
    """As (draw, intercept, row, level)."""
    draws, x = fit.record.flat(), np.asarray(x)
    location = (draws["beta"][:, :1] + draws["beta"][:, 1:] * x)[:, None] + np.outer(draws["group_sd"], GRID)[
        ..., None
    ]
    scale = draws["sigma"][:, None] * np.exp(draws["scale"] * (x - DATA.x.mean()))
    error = (draws["cutpoints"][:, None, None] - location[..., None]) / scale[:, None, :, None]
    below = np.where(
        error < 0, 0.3 * np.exp(0.7 * np.minimum(error, 0)), 1 - 0.7 * np.exp(-0.3 * np.abs(error))
    )
    return np.diff(below, prepend=0, append=1)


@pytest.fixture(scope="module")
def joint(fit):
    """Each group's log density with its intercept, as (draw, intercept, group)."""
    own = [_chances(fit, part.x)[:, :, range(5), part.y] for _, part in DATA.groupby("id")]
    return np.stack([np.log(each + 1e-300).sum(axis=2) for each in own], axis=2) + np.log(PRIOR)[:, None]


@pytest.mark.slow
def test_the_groups_effects_are_their_posteriors(fit, joint):
    weights, u = special.softmax(joint, axis=1) / 600, np.outer(fit.draws["group_sd"], GRID)[..., None]
    mean, table = np.sum(weights * u, axis=(0, 1)), fit.group_effects(level=0.8)
    assert_allclose(table["mean"], mean, atol=0.01)
    assert_allclose(table["sd"], np.sqrt(np.sum(weights * (u - mean) ** 2, axis=(0, 1))), rtol=0.01)
    below = np.sum(weights * (u < table["lower"].to_numpy()), axis=(0, 1))
    assert np.abs(below - 0.1).max() < 4.5 * np.sqrt(0.09 / 600)
    assert table.index[0] == "g00" and table.index.name == "id" and set(table.nobs) == {5}
    (axes,) = jq.plots.group_effects(fit).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == list(table["mean"].sort_values().index)


def test_a_known_group_gets_its_own_intercept_and_any_other_the_population(fit, joint):
    new = pd.DataFrame({"x": 0.5, "id": ["g03", "g20", "elsewhere", None]})
    with pytest.warns(jq.JaxqrorWarning, match="no id 'elsewhere'"):
        found = fit.predict(new)
    chances = _chances(fit, [0.5])[:, :, 0]
    for row, group in enumerate((3, 20)):
        weights = special.softmax(joint[..., group], axis=1)[..., None]
        mean = np.sum(weights * chances, axis=1).mean(axis=0)
        noise = np.sqrt(np.sum(weights * (chances - mean) ** 2, axis=1).mean(axis=0) / 300)
        assert np.all(np.abs(found.iloc[row] - mean) < 4.5 * noise)
    population = (PRIOR @ chances).mean(axis=0)
    for table in (found.iloc[2:], fit.predict({"x": [0.5]}), fit.predict(new, group=False)):
        assert_allclose(table, np.tile(population, (len(table), 1)), atol=2e-4)
    assert_allclose(fit.predict({"x": [0.5]}, group="g20"), found.iloc[1:2])
    assert_frame_equal(fit.predict(), fit.predict(DATA))
    shares = [0.05, 0.3, 0.6, 0.9]
    assert (
        fit.predict_quantile(new, quantile=shares).iloc[3].tolist()
        == np.searchsorted(population.cumsum(), shares).tolist()
    )
    own = DATA.x * fit.draws["beta"][..., 1].mean() + fit.group_effects()["mean"][DATA.id].to_numpy()
    wanted = np.searchsorted(fit.cutpoints()["mean"], own + fit.draws["beta"][..., 0].mean())
    assert np.mean(fit.predict_quantile().to_numpy(int) == wanted) > 0.9


def test_the_rows_of_one_new_group_share_its_intercept(fit):
    new = pd.DataFrame({"x": 0.0, "id": ["new", "new", "other", None, None, "g23"]})
    drawn = fit.predict_draws(new, draws=4800).to_numpy(int)
    tolerance = 4.5 / 4800**0.5
    # Two rows covary by the variance of their mean answer, given what they share.
    means = _chances(fit, [0.0])[:, :, 0] @ np.arange(4)
    by_draw = means @ PRIOR
    of_one_group = np.mean(means**2 @ PRIOR) - by_draw.mean() ** 2
    expected = np.array([of_one_group, by_draw.var(), by_draw.var()]) / drawn[:5].var()
    assert expected[0] > expected[1] + 2 * tolerance
    assert_allclose(np.corrcoef(drawn)[[0, 0, 3], [1, 2, 4]], expected, atol=tolerance)
    errors = drawn.mean(axis=1) - fit.predict(new) @ np.arange(4)
    assert np.abs(errors / drawn.std(axis=1)).max() < tolerance


def test_effects_average_over_the_population_of_groups(fit):
    rows = DATA.head(4)
    before, after = _chances(fit, rows.x), _chances(fit, rows.x + 1)
    assert_allclose(
        fit.effects("x", change=1, data=rows)["mean"],
        (PRIOR @ (after - before).mean(axis=2)).mean(axis=0),
        atol=2e-4,
    )
    slope = (_chances(fit, rows.x + 0.01) - _chances(fit, rows.x - 0.01)).mean(axis=(0, 2)) / 0.02
    assert_allclose(fit.effects("x", data=rows)["mean"], PRIOR @ slope, atol=2e-4)
    first, second = (
        np.clip((0.8 - each.cumsum(axis=-1) + each) / (each + 1e-300), 0, 1).sum(axis=-1)
        for each in (before, after)
    )
    found = fit.quantile_effects("x", quantiles=0.8, change=1, data=rows)["mean"]
    assert_allclose(found, (second - first).mean(axis=(0, 2)) @ PRIOR, atol=2e-3)


def test_criteria_and_the_jackknife_take_a_whole_group_as_the_unit(fit, joint):
    by_group, criteria = special.logsumexp(joint, axis=1), fit.criteria()
    waic = -2 * np.sum(special.logsumexp(by_group, axis=0) - np.log(600) - by_group.var(axis=0, ddof=1))
    assert criteria["waic"] == pytest.approx(waic, abs=0.15) and criteria.name == "leaving out each id"
    assert list(fit.loo().index) == sorted(set(DATA.id))
    assert_allclose(fit.to_datatree()["log_likelihood"]["y"].to_numpy().reshape(600, 24), by_group, atol=0.05)
    draws, halves = np.concatenate(fit.record.stacked()), (slice(300), slice(300, None))
    first, second = (np.cov(by_group[half].T, draws[half].T)[:24, 24:] for half in halves)
    variance = 24 / 23 * np.sum((first - first.mean(axis=0)) * (second - second.mean(axis=0)), axis=0)
    assert_allclose(fit.jackknife().se, np.sqrt(variance), rtol=0.02)
    with pytest.raises(jq.InputError, match="lies in several clusters"):
        fit.jackknife(cluster=np.arange(120) % 7)

    plain = jq.fit("y ~ x", DATA, **OPTIONS)
    rows = np.log(plain.predict().to_numpy()[range(120), DATA.y])
    table = jq.compare({"plain": plain, "groups": fit})
    assert list(table.index) == ["groups", "plain"] and table.columns.name == "leaving out each id"
    # Leaving out five rows that are alike costs more than leaving out one.
    assert table.elpd_loo["plain"] < plain.criteria()["elpd_loo"] < rows.sum()


@pytest.mark.slow
def test_a_saved_fit_gives_the_same_results_and_a_report(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = jq.load(tmp_path / "fit")
    assert_frame_equal(loaded.predict(DATA.tail(7), level=0.9), fit.predict(DATA.tail(7), level=0.9))
    assert repr(loaded) == repr(fit) and "24 of id, with 5 observations each" in repr(fit)
    jq.write_report(loaded, tmp_path / "page.html")
    assert "The intercept of each id" in (tmp_path / "page.html").read_text()
    latex = jq.table(fit, format="latex")
    assert (
        r"{\sigma}" in latex
        and "SD of intercepts, by id" in latex
        and r"\scale" not in latex
        and r"\sd" not in latex
    )


def test_arrays_and_the_order_of_the_rows_give_the_same_fit(fit):
    data = DATA.iloc[::-1]
    other = jq.fit_arrays(np.c_[np.ones(120), data.x], data.y, group=data.id, **{**OPTIONS, "scale": data.x})
    assert_allclose(other.summary()["mean"], fit.summary()["mean"], atol=1e-6)
    assert_array_equal(other.group_effects().index, fit.group_effects().index)


@pytest.mark.slow
def test_groups_that_do_not_differ_are_said_not_to():
    data = DATA.assign(y=np.tile([0, 1, 2, 3, 1], 24))
    assert any("sd may be zero" in note for note in jq.fit(FORMULA, data, **OPTIONS).warnings)
    found = jq.optimize(FORMULA, data, objective="likelihood", error="logistic")
    plain = jq.optimize("y ~ x", data, objective="likelihood", error="logistic")
    assert any("estimated at zero" in note for note in found.warnings)
    assert_allclose(found.summary().iloc[:-1, :2], plain.summary().iloc[:, :2], atol=1e-3)


def test_a_rule_that_stays_too_rough_is_warned_of(monkeypatch):
    monkeypatch.setattr("jaxqror.model.evaluation.group_evaluator.RULES", (4, 4, 24))
    assert any(
        "even with 4 nodes" in note for note in jq.fit(FORMULA, DATA, method="imh", **OPTIONS).warnings
    )


@pytest.mark.slow
def test_three_samplers_agree():
    result = jq.crosscheck(FORMULA, DATA, **{**OPTIONS, "draws": 1000})
    assert result.verdict == "agree" and set(result.fits[0.3]) == {"gibbs", "imh", "nuts"}
    with pytest.raises(jq.InputError, match="none for groups"):
        jq.fit(FORMULA, DATA, method="gibbs-printed")
    with pytest.raises(jq.InputError, match="has no groups"):
        jq.fit("y ~ x", DATA, **OPTIONS).group_effects()


@pytest.mark.slow
def test_the_nimh_panel_matches_its_reference(data_folder):
    data = jq.read_table(data_folder / "nimh_schizophrenia.csv")
    found = references.errors(surveys.wider_cases("groups")[0], data, draws=1000)
    assert references.passes(found), found


@pytest.mark.slow
def test_maximum_likelihood_is_that_of_clmm(reference_folder, data_folder):
    data = jq.read_table(data_folder / "nimh_schizophrenia.csv")
    found = peers.errors(json.loads((reference_folder / "peers.json").read_text())["clmm_nimh_probit"], data)
    assert peers.passes(found), found
