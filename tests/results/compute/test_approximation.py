"""Results on many rows against their exact values. The threshold is lowered, so that those are quick."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqror as jq
from jaxqror.commands.main import main
from jaxqror.results.assessment import jackknife, predictive_checks
from jaxqror.results.assessment.predictive_checks import replicated_shares
from jaxqror.results.compute import approximate_average, approximation
from jaxqror.results.posterior import criteria
from jaxqror.runtime import compilation

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
ROWS, MOST = 2000, 0.05
USUAL_LIMIT = approximation.AFFORDABLE
MOST_STATED = approximation.WORST_OF_MANY * approximation.TOLERANCE


@pytest.fixture(autouse=True)
def many_rows(monkeypatch):
    monkeypatch.setattr(approximation, "AFFORDABLE", 2**18)
    monkeypatch.setattr(jackknife, "_MANY_ROWS", 1000)
    monkeypatch.setattr(predictive_checks, "_MANY_ROWS", 1000)


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    x, region = random.standard_normal(ROWS), random.choice(list("abc"), ROWS, p=[0.6, 0.37, 0.03])
    union, income = random.integers(0, 2, ROWS), random.lognormal(0, 1, ROWS)
    latent = (
        x
        + 0.5 * union
        + (region == "c")
        + 0.3 * np.log(income)
        + np.exp(0.3 * x) * random.logistic(size=ROWS)
    )
    columns = {"x": x, "region": region, "union": union, "income": income, "w": random.uniform(1, 3, ROWS)}
    return pd.DataFrame({"y": np.digitize(latent, [-1, 0.5, 2]), "town": np.arange(ROWS) % 40, **columns})


@pytest.fixture(scope="module")
def fit(data):
    return jq.fit("y ~ x + region + union + np.log(income)", data, scale="x", quantile=0.25, draws=1000)


def assert_close(call, **options):
    quick, exact = call(**options), call(**options, exact=True)
    assert quick.index.equals(exact.index) and exact.attrs["added_error"] == 0
    stated = quick.attrs["added_error"]
    assert 0 < stated <= approximation.worst_of(len(quick)) * approximation.TOLERANCE
    assert 0 < (quick - exact).div(exact["sd"], axis=0).abs().max(axis=None) < MOST


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("effects", {}),
        ("effects", {"variable": "x", "change": 1, "by": "union", "merge": {"high": [2, 3]}}),
        ("effects", {"variable": "x", "by": "union", "ratio": True}),
        pytest.param("quantile_effects", {}, marks=pytest.mark.slow),
        ("quantile_effects", {"variable": "x", "change": 1, "part": "shift"}),
        ("probabilities", {"variable": "x", "values": [-2, 0]}),
    ],
    ids=str,
)
def test_an_average_is_within_a_twentieth_of_an_sd_of_the_exact_one(fit, name, options):
    assert_close(getattr(fit, name), **options)


@pytest.mark.slow
def test_so_is_a_surveys_with_its_design_based_errors(data):
    options = {"scale": "x", "survey_weights": "w", "cluster": "town", "draws": 500}
    assert_close(
        jq.fit("y ~ x + region + union + np.log(income)", data, **options).effects, variable=["x", "union"]
    )


def test_on_few_rows_effects_take_a_shortcut_with_no_program_of_its_own(monkeypatch):
    monkeypatch.setattr(approximation, "AFFORDABLE", USUAL_LIMIT)
    fit = jq.fit("PID ~ selfLR + age + educ + income", jq.datasets.load("anes96"), error="logistic")
    fit.effects("age", exact=True)
    programs = compilation.compiled.cache_info().misses
    assert_close(fit.effects, variable="age")
    assert compilation.compiled.cache_info().misses == programs


def test_the_stated_error_covers_a_large_table_as_often_as_a_small_one():
    def chance(count):
        """That so many independent normal errors are all within twice the stated one."""
        return (1 - 2 * stats.norm.sf(2 * approximation.worst_of(count))) ** count

    assert min(map(chance, [1, 28, 300, 10_000])) >= chance(6) > 0.94


def test_a_regression_with_no_draws_to_spare_is_not_trusted(fit):
    few = approximate_average.Sketch(
        fit.model.spec, fit.record.flat(), approximate_average.Effort(5, 32, False)
    )
    noise = np.random.default_rng(0).standard_normal((len(few._chosen) + 4000, 30))
    assert few.finish(noise, lambda draws: draws)[1] > 1


@pytest.mark.slow
def test_what_no_shortcut_can_bound_is_computed_exactly(fit, monkeypatch):
    monkeypatch.setattr(approximation, "TOLERANCE", 1e-12)
    for call in (lambda **exact: fit.effects("union", **exact), fit.predict, fit.jackknife):
        assert_allclose(found := call(), call(exact=True), rtol=1e-12)
        assert found.attrs["added_error"] == 0


def test_predictions_are_within_a_twentieth_of_an_sd_of_the_exact_ones(fit):
    quick, exact = fit.predict(), fit.predict(level=0.6827)
    assert 0 < quick.attrs["added_error"] <= MOST_STATED and exact.attrs["added_error"] == 0
    assert ((quick - exact["mean"]) / (exact["upper"] - exact["lower"]) * 2).abs().max(axis=None) < MOST
    assert_allclose(quick.sum(axis=1), 1)


def test_the_criteria_are_close_to_the_exact_ones(fit):
    quick, exact = fit.criteria(), fit.criteria(exact=True)
    assert 0 < quick.attrs["added_error"] <= approximation.TOLERANCE and exact.attrs["added_error"] == 0
    # The log-likelihood's posterior sd; a deviance's is twice that.
    sd, gaps = np.sqrt(exact["n_parameters"] / 2), (quick - exact).abs()
    assert 0 < gaps["elpd_loo"] < MOST * sd and gaps[["waic", "dic"]].max() < 2 * MOST * sd
    assert_allclose(fit.loo()["elpd"].sum(), quick["elpd_loo"])
    assert jq.compare({"one": fit, "other": fit}, exact=True)["elpd_loo"].tolist() == [exact["elpd_loo"]] * 2


def test_few_draws_leave_no_bias_that_adds_up_over_rows():
    block = 0.04 * np.random.default_rng(0).standard_normal((2000, 1024))
    few = approximation.Balanced(np.arange(1024), np.full((1024, 17), 1 / 1024))
    elpd = criteria._rebalanced(block, 1.0, few)[:, 3]
    # For a normal it is the mean less half the variance. The draws' skewness adds noise of sd 4e-5.
    gap = np.sum(elpd - block.mean(axis=1) + block.var(axis=1) / 2 * (1 - 1 / 1023))
    assert abs(gap) < 4.5 * 4e-5


@pytest.mark.parametrize("clustered", [False, True])
def test_the_jackknife_is_close_to_the_exact_one(fit, data, clustered, monkeypatch):
    # On so few rows the shortcut would be refused.
    monkeypatch.setattr(approximation, "TOLERANCE", 1)
    cluster = data.town if clustered else None
    quick, exact = fit.jackknife(cluster=cluster), fit.jackknife(cluster=cluster, exact=True)
    assert 0 < ((quick.se - exact.se) / exact.sd).abs().max() < 2.5 * quick.attrs["added_error"]


def test_the_jackknife_is_exact_when_gamma_has_a_small_second_mode(fit, monkeypatch):
    monkeypatch.setattr(approximation, "TOLERANCE", 1)
    record = fit.record
    gamma = record.posterior.draws["gamma"].copy()
    gamma[:, :5] -= 12 * gamma.std()
    posterior = replace(record.posterior, draws={**record.posterior.draws, "gamma": gamma})
    table, _ = jackknife.table(replace(record, posterior=posterior), None, 0.95, exact=False)
    assert table.attrs["added_error"] == 0 < fit.jackknife().attrs["added_error"]


def test_simulated_shares_have_the_same_mean_and_spread(fit, monkeypatch):
    quick = replicated_shares(fit.record)
    monkeypatch.setattr(predictive_checks, "_MANY_ROWS", ROWS)
    exact = replicated_shares(fit.record)
    error = exact.std(axis=0) / np.sqrt(len(exact))
    assert np.all(np.abs(quick.mean(axis=0) - exact.mean(axis=0)) < 4.5 * error)
    assert np.all(np.abs(quick.std(axis=0) - exact.std(axis=0)) < 4.5 * error)


def test_a_cheap_result_is_exact(fit, monkeypatch):
    monkeypatch.setattr(approximation, "AFFORDABLE", USUAL_LIMIT)
    found = fit.effects("union", draws=2500)
    assert found.equals(fit.effects("union", draws=2500, exact=True))
    assert "shortcut" not in jq.table(found, format="text", plain=False)
    # Quantile effects have a higher limit.
    assert fit.effects("union").attrs["added_error"] > 0 == fit.quantile_effects("union").attrs["added_error"]


def test_the_choice_follows_the_cost_and_not_the_number_of_rows(fit, monkeypatch):
    # The rows are the same in all three. Fewer draws, or rows that repeat, make the exact result cheap.
    monkeypatch.setattr(approximation, "AFFORDABLE", 2**21)
    assert fit.effects("x").attrs["added_error"] > 0
    assert fit.effects("x", draws=1000).attrs["added_error"] == 0
    assert fit.effects("x", data=pd.concat([fit.record.data.frame[:20]] * 100)).attrs["added_error"] == 0


@pytest.mark.slow
def test_tables_and_commands_state_the_error(fit, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("JAXQROR_CACHE", "off")
    assert "shortcut" in jq.table(fit.effects("union"), format="latex", plain=False)
    assert "shortcut" in jq.table(fit, criteria=True, format="text", plain=False)
    assert "shortcut" not in jq.table(fit, criteria=True, exact=True, format="text", plain=False)
    fit.save(path := str(tmp_path / "fit.jq"))

    def run(*words):
        assert main([words[0], path, *words[1:]]) == 0
        return capsys.readouterr()

    for words in (
        ("effects", "union"),
        ("predict",),
        ("compare", str(tmp_path / "fit.jq"), "--names", "a", "b"),
    ):
        assert json.loads(run(*words, "--json").out)["added_error"] > 0
        assert json.loads(run(*words, "--json", "--exact").out)["added_error"] == 0
    assert "shortcut" in run("predict").err and "shortcut" in run("summary", "--criteria").out
    assert json.loads(run("summary", "--criteria", "--json", "--exact").out)["fits"][0]["added_error"] == 0


def test_exact_is_true_or_false(fit):
    with pytest.raises(jq.InputError, match="Give True or False"):
        fit.effects(exact="no")


def test_a_terminal_gets_a_bar_for_a_long_call(fit, capsys, monkeypatch):
    monkeypatch.setattr("jaxqror.runtime.waiting._QUIET_SECONDS", -1)
    fit.effects("union")
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    fit.effects("union")
    assert "effects, quantile 0.25" in capsys.readouterr().err
