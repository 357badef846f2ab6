"""Cut-points that depend on covariates, against references, cross-tabs and the definition in NumPy."""

import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special, stats

import jaxqror as jq
from experiments import surveys
from jaxqror.data import prepare
from jaxqror.model import coordinates
from jaxqror.report import recipe
from jaxqror.samplers.imh.marginal import Marginal

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
slow = pytest.mark.slow
ANES = jq.datasets.load("anes96")
FORMULA = "PID ~ selfLR + educ"
COUNTS = np.array([[300, 100, 250, 150, 200], [150, 350, 60, 240, 200]])
CROSS_TAB = pd.DataFrame({"x": np.repeat([0, 1], 5), "y": np.tile(np.arange(5), 2), "n": COUNTS.ravel()})


def survey(name):
    if name == "anes96":
        return ANES
    if "JAXQROR_DATA" not in os.environ:
        pytest.skip("needs JAXQROR_DATA")
    return pd.read_csv(Path(os.environ["JAXQROR_DATA"], f"{name}.csv"))


@pytest.fixture(scope="module")
def fit():
    return jq.fit(FORMULA, ANES, thresholds="educ", error="logistic", draws=128)


def cutpoints_by_hand(fit, educ):
    """As (draw, row, cut-point)."""
    shared = np.concatenate(fit.draws["cutpoints"])[:, None]
    kappa = np.concatenate(fit.draws["kappa"])
    gaps = np.diff(shared) * np.exp((np.asarray(educ) - ANES["educ"].mean())[:, None] * kappa)
    own = np.cumsum(np.insert(gaps, 0, 0, axis=-1), axis=-1)
    return own - own.mean(axis=-1, keepdims=True) + shared.mean(axis=-1, keepdims=True)


def probabilities_by_hand(fit, data):
    """As (draw, row, answer)."""
    beta, sigma, scale = (np.concatenate(fit.draws[name]) for name in ("beta", "sigma", "scale"))
    location = beta @ np.c_[np.ones(len(data)), data["selfLR"], data["educ"]].T
    spread = sigma[:, None] * np.exp(scale * (data["educ"].to_numpy() - ANES["educ"].mean()))
    below = special.expit((cutpoints_by_hand(fit, data["educ"]) - location[..., None]) / spread[..., None])
    return np.diff(below, prepend=0, append=1)


def test_the_summary_shows_every_gap_and_criteria_count_the_free_ones(fit):
    gaps = [f"gap{at}[educ]" for at in range(1, 6)]
    assert list(fit.summary().index[-6:]) == ["scale[educ]", *gaps]
    assert_allclose(fit.draws["kappa"][:, :, 0], fit.draws["thresholds"] @ linalg.helmert(5), atol=1e-14)
    assert_allclose(fit.summary().loc[gaps, "mean"], fit.draws["kappa"].mean(axis=(0, 1))[0])
    assert fit.criteria()["n_parameters"] == 3 + 1 + 4 + 1 + 4


def test_predictions_and_the_likelihood_follow_the_definition(fit):
    expected = probabilities_by_hand(fit, ANES)
    assert_allclose(fit.predict(), expected.mean(axis=0), rtol=1e-9)
    of_answers = np.log(expected[:, np.arange(len(ANES)), ANES["PID"]])
    assert_allclose(np.concatenate(fit.to_datatree()["log_likelihood"]["y"].values), of_answers, rtol=1e-9)
    point = {name: draws[0, 0] for name, draws in fit.draws.items()}
    with jax.enable_x64(True):
        assert_allclose(jax.jit(fit.model.pointwise_log_likelihood)(point), of_answers[0], rtol=1e-9)


def test_effects_move_a_variable_in_all_three_equations(fit):
    def mean(step):
        return probabilities_by_hand(fit, ANES.assign(educ=ANES["educ"] + step)).mean(axis=(0, 1))

    assert_allclose(fit.effects("educ", change=1)["mean"], mean(1) - mean(0), atol=1e-12)
    assert_allclose(fit.effects("educ")["mean"], (mean(1e-4) - mean(-1e-4)) / 2e-4, atol=1e-8)


def test_a_predicted_quantile_uses_the_rows_own_cutpoints(fit):
    people = pd.DataFrame({"selfLR": np.tile(np.linspace(1, 7, 200), 2), "educ": np.repeat([1, 7], 200)})
    medians = (np.cumsum(probabilities_by_hand(fit, people).mean(axis=0), axis=1) < 0.5).sum(axis=1)
    # The two differ only next to a cut-point, since one is at the posterior mean and the other its average.
    assert np.mean(fit.predict_quantile(people).to_numpy() == medians) > 0.97


def test_a_saved_fit_and_the_reports_call_give_the_same_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.jq")
    assert jq.load(tmp_path / "fit.jq").effects().equals(fit.effects())
    names = {"data": ANES}
    exec(recipe.python_call([fit]), names)
    assert_array_equal(names["fit"].draws["kappa"], fit.draws["kappa"])


@pytest.mark.parametrize(
    ("scale", "thresholds", "joined"),
    [
        (None, "educ", ["educ"]),
        ("age + educ", "educ + income", ["age", "educ", "income"]),
        ("age", True, ["age", "selfLR", "educ"]),
        ("educ", "age * educ - educ", ["educ", "age", "age:educ"]),
        ("age:educ", "educ:age", ["age:educ"]),
        ("C(vote)", "vote + age", ["C(vote)[T.1]", "age"]),
        ("age + educ", "poly(age, 2)", ["educ", "poly(age, 2)[1]", "poly(age, 2)[2]"]),
    ],
)
def test_the_terms_join_the_scale_equation_after_its_own(scale, thresholds, joined):
    data = prepare.from_formula(FORMULA, ANES, scale=scale, thresholds=thresholds)
    assert list(data.predictors["scale"].columns) == [f"scale[{term}]" for term in joined]


def test_arrays_give_the_model_of_the_formula(fit):
    X = ANES[["selfLR", "educ"]].assign(one=1.0)[["one", "selfLR", "educ"]]
    model = jq.Model.from_arrays(X, ANES["PID"], thresholds=ANES["educ"], error="logistic")
    for ours, theirs in zip(jax.tree.leaves(model), jax.tree.leaves(fit.model), strict=True):
        assert_allclose(ours, theirs, atol=1e-12)
    data = prepare.from_arrays(X, ANES["PID"], scale=ANES[["age"]], thresholds=ANES[["educ", "income"]])
    assert data.predictors["scale"].columns == ("scale[age]", "scale[educ]", "scale[income]")
    assert data.predictors["thresholds"].columns == ("thresholds[educ]", "thresholds[income]")


def test_with_three_answers_the_terms_only_join_the_scale():
    data = prepare.from_formula(FORMULA, ANES, thresholds="age", levels=[[0, 1], [2, 3, 4], [5, 6]])
    assert {name: each.text for name, each in data.side_predictors.items()} == {"scale": "age"}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("vote ~ educ", {}, "Two answers have one cut-point"),
        ("age ~ educ", {"outcome": "continuous"}, "no cut-points to estimate"),
        (FORMULA, {"brackets": range(6)}, "no cut-points to estimate"),
        (FORMULA, {"method": "gibbs-printed"}, "cannot fit this model"),
        (FORMULA, {"thresholds": "edcu"}, "In thresholds='edcu'"),
        (FORMULA, {"thresholds": "PID"}, "In thresholds='PID': It uses the outcome"),
        (FORMULA, {"scale": "age + I(2 * age)"}, r"In scale='age \+ I.*collinear"),
    ],
)
def test_what_cannot_have_thresholds_is_refused_by_name(formula, options, message):
    with pytest.raises(jq.InputError, match=message):
        jq.fit(formula, ANES, **{"thresholds": "educ", **options})


def test_a_level_that_never_gives_an_answer_is_warned_of():
    def notes(data):
        return prepare.from_formula("y ~ x", data, weights="n", thresholds=True).notes

    assert notes(CROSS_TAB) == ()
    (note,) = notes(CROSS_TAB.drop(7))
    assert note.startswith("Nobody answers 2 where 'x' is 1.")


@slow
@pytest.mark.parametrize("case", surveys.wider_cases("thresholds"), ids=lambda case: str(case["options"]))
def test_the_posterior_matches_its_reference(case):
    fit = jq.fit(case["formula"], survey(case["data"]), prior="paper", **case["options"])
    ours = fit.summary()
    theirs = pd.DataFrame(case["parameters"]).T
    assert list(ours.index) == list(theirs.index)
    assert (abs(ours["mean"] - theirs["mean"]) < 4.5 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.08)
    assert abs(fit.criteria()["log_marginal_likelihood"] - case["log_marginal_likelihood"]) < 0.05


@slow
@pytest.mark.parametrize("error", ["logistic", "normal"])
def test_maximum_likelihood_is_that_of_clm_with_nominal_effects(error):
    estimate = jq.optimize(
        "warm ~ yr89", survey("ordwarm2"), thresholds=True, error=error, objective="likelihood"
    )
    assert estimate.log_likelihood == pytest.approx(-2957.28794, abs=1e-4)
    gaps = estimate.summary().loc[["gap1[yr89]", "gap2[yr89]"]]
    assert_allclose(gaps.iloc[0][["estimate", "se"]] * [-1, 1], gaps.iloc[1][["estimate", "se"]])


@slow
@pytest.mark.parametrize("error", ["gal", "al", "normal", "logistic"])
def test_the_effects_of_a_lone_factor_are_those_of_the_cross_tab(error):
    data = survey("cces2016")
    shares = pd.crosstab(data["female"], data["pid7na"], normalize="index").to_numpy()
    effects = jq.fit("pid7na ~ female", data, thresholds=True, error=error).effects()
    assert (abs(effects["mean"] - (shares[1] - shares[0])) < 0.3 * effects["sd"]).all()


@slow
def test_a_designs_errors_of_a_lone_factor_are_those_of_the_counted_shares():
    rows = CROSS_TAB.loc[CROSS_TAB.index.repeat(CROSS_TAB["n"])].reset_index(drop=True)
    effects = jq.fit("y ~ x", rows, thresholds=True, error="logistic", survey_weights=1).effects()
    shares = COUNTS / 1000
    assert_allclose(effects["se"], np.sqrt(np.sum(shares * (1 - shares), axis=0) / 1000), rtol=0.08)


@slow
@pytest.mark.parametrize("group", [None, ANES["income"]], ids=["no groups", "groups"])
def test_the_fast_path_has_the_exact_value_and_gradient(group):
    X = ANES[["selfLR", "educ"]].assign(one=1.0)
    model = jq.Model.from_arrays(
        X, ANES["PID"], thresholds=ANES[["educ", "age"]], group=group, error="logistic"
    )
    with jax.enable_x64(True):
        marginal = Marginal(model)
        theta = marginal.frame.start + 0.05 * np.random.default_rng(0).normal(size=marginal.size)
        value, gradient, _ = marginal.curvature(theta)
        exact = jax.jit(jax.value_and_grad(coordinates.log_density, 2))(model, marginal.frame, theta)
        assert_allclose([value, marginal.log_densities(theta[None])[0][0]], exact[0], atol=1e-3)
        assert_allclose(gradient, exact[1], rtol=1e-3, atol=1e-2)


@slow
def test_three_samplers_agree():
    result = jq.crosscheck("y ~ x1 + x2", jq.datasets.load("study1"), thresholds="x1", error="al")
    assert result.verdict == "agree" and not result.left_out


def test_a_kind_of_row_has_its_own_cutpoints(fit):
    table = fit.cutpoints(at={"educ": [2, 6]})
    assert_allclose(table["mean"], cutpoints_by_hand(fit, [2, 6]).mean(axis=0).ravel(), atol=1e-12)
    assert table.index[0] == ("at educ=2", "0 | 1")
    assert_allclose(fit.cutpoints(at={"selfLR": 2}), fit.cutpoints(), atol=1e-12)


def test_simulated_answers_use_the_rows_own_cutpoints(fit):
    people = pd.DataFrame({"selfLR": 4, "educ": np.full(400, 1)})
    simulated = fit.predict_draws(people, draws=512).to_numpy(int)
    expected = probabilities_by_hand(fit, people[:1]).mean(axis=(0, 1))
    error = np.sqrt(expected * (1 - expected) / simulated.size)
    assert (abs(np.bincount(simulated.ravel()) / simulated.size - expected) < 4.5 * error).all()


def test_a_joint_test_is_walds_on_the_free_parameters(fit):
    table = fit.joint_test("educ")
    assert table["df"].to_dict() == {
        ("educ", "location"): 1,
        ("educ", "scale"): 1,
        ("educ", "thresholds"): 4,
        ("educ", "all"): 6,
    }
    kappa = np.concatenate(fit.draws["kappa"])[:, 0, :-1]
    wald = kappa.mean(axis=0) @ np.linalg.solve(np.cov(kappa.T), kappa.mean(axis=0))
    assert_allclose(table.loc[("educ", "thresholds"), ["statistic", "p"]], [wald, stats.chi2.sf(wald, 4)])
    with pytest.raises(jq.InputError, match="no term 'edu'"):
        fit.joint_test("edu")


@slow
def test_under_a_design_a_joint_test_is_an_f_test():
    design = {"survey_weights": 1, "cluster": ANES.index % 30}
    fit = jq.fit("PID ~ selfLR + C(educ)", ANES, error="logistic", **design)
    table = fit.joint_test().droplevel("equation")
    assert table[["df", "df_denominator"]].to_numpy().tolist() == [[1, 29], [6, 24]]
    t = fit.summary().loc["selfLR", "mean"] / fit.summary().loc["selfLR", "se"]
    assert_allclose(table.loc["selfLR", ["statistic", "p"]], [t**2, 2 * stats.t.sf(t, 29)], rtol=1e-6)


@slow
def test_tables_exports_and_robust_errors_show_every_gap(tmp_path):
    fit = jq.fit(FORMULA, ANES, thresholds="educ", error="logistic", cluster=ANES.index % 40)
    names = list(fit.summary().index)
    assert list(fit.jackknife().index) == list(jq.table(fit).index) == names
    assert_allclose(fit.jackknife()["se"], fit.summary()["se"], rtol=0.2)
    assert list(fit.to_datatree()["posterior"]["threshold_term"].values) == names[-5:]
    assert jq.table(fit, labels={"educ": "School"}).index[-1] == "gap5[School]"
    jq.write_report(fit, tmp_path / "report.html")
    assert "gap5[educ]" in (tmp_path / "report.html").read_text()
