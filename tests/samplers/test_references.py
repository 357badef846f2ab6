"""Every sampler on study 1 and study 2, which share their compiled code."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import jaxqror as jq
from experiments import surveys
from experiments.validation import mixing, references
from jaxqror.samplers import evidence
from jaxqror.samplers.imh import importance
from jaxqror.samplers.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
CASES = {(case["data"], case["quantile"], case["error"]): case for case in surveys.reference_cases()}
FORMULA, STUDY = "y ~ x1 + x2", jq.datasets.load("study1")
METHODS = ["imh", "gibbs", pytest.param("nuts", marks=pytest.mark.slow)]
PAPER = {"quantile": 0.25, "prior": "paper", "cutpoint": 2.0}


@pytest.mark.parametrize(
    ("label", "options"),
    [
        (("study1", 0.25, "gal"), {}),
        (("study2", 0.25, "gal"), {}),
        (("study2", 0.75, "al"), {}),
        (("anes96", 0.75, "gal"), {}),
        pytest.param(("study2", 0.75, "gal"), {"method": "gibbs", "thin": 4}, marks=pytest.mark.slow),
        pytest.param(("study1", 0.5, "gal"), {"method": "nuts"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_posterior_matches_the_reference(label, options):
    found = references.errors(CASES[label], jq.datasets.load(label[0]), **options)
    assert references.passes(found), found


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", surveys.wider_cases("scale equation")[::2], ids=lambda case: f"{case['data']} {case['options']}"
)
def test_the_posterior_with_a_scale_equation_matches_the_reference(case, request):
    if case["data"] != "anes96":
        request.getfixturevalue("data_folder")
    found = references.errors(case, surveys.load(case["data"]))
    assert references.passes(found), found


@pytest.mark.slow
def test_three_samplers_agree_with_a_scale_equation():
    result = jq.crosscheck(FORMULA, STUDY, scale="x1", error="al", draws=1500, **PAPER)
    assert result.verdict == "agree" and "scale[x1]" in result.differences.index.unique("parameter")
    assert "scale equation" in " ".join(repr(result.fits[0.25]["gibbs"]).split())
    with pytest.raises(jq.InputError, match="none for a scale equation"):
        jq.fit(FORMULA, STUDY, scale="x1", method="gibbs-printed")


@pytest.mark.slow
def test_the_tax_posterior_matches_and_its_modes_are_reported(data_folder):
    case, data = CASES["tax_policy", 0.25, "gal"], jq.read_table(data_folder / "tax_policy.csv")
    assert references.passes(references.errors(case, data))
    with pytest.warns(jq.JaxqrorWarning, match="gamma has several modes"):
        jq.fit(case["formula"], data, quantile=0.25, prior="paper")


def test_the_reference_check_fails_under_another_cutpoint():
    assert not references.passes(references.errors({**CASES["study1", 0.25, "gal"], "cutpoint": 2.05}, STUDY))


@pytest.mark.slow
def test_three_samplers_agree_and_another_prior_does_not():
    result = jq.crosscheck(FORMULA, STUDY, **PAPER)
    assert result.verdict == "agree"
    assert list(result.ess_per_second.columns) == ["gibbs", "imh", "nuts"]
    assert "Verdict: agree" in repr(result)
    fits = result.fits[0.25]
    other = jq.fit(FORMULA, STUDY, **{**PAPER, "prior": jq.Prior(beta_cov=5)})
    assert jq.crosscheck({**fits, "imh": other}).verdict == "disagree"
    short = jq.fit(FORMULA, STUDY, method="gibbs", draws=50, **PAPER)
    assert jq.crosscheck({**fits, "gibbs": short}).verdict == "too few effective draws"
    assert fits["nuts"].sampler_info["mean_tree_depth"] > 1


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_the_same_draws_and_chains_differ(method):
    first, again, other = (
        jq.fit(FORMULA, STUDY, method=method, draws=60, warmup=70, seed=seed) for seed in (5, 5, 6)
    )
    shapes = {name: array.shape for name, array in first.draws.items()}
    assert shapes == {
        "beta": (4, 60, 3),
        "sigma": (4, 60),
        "gamma": (4, 60),
        "delta": (4, 60, 1),
        "cutpoints": (4, 60, 3),
    }
    assert_array_equal(first.draws["beta"], again.draws["beta"])
    assert not np.allclose(first.draws["beta"], other.draws["beta"])
    assert not np.allclose(first.draws["beta"][0], first.draws["beta"][1])


@pytest.mark.parametrize("method", METHODS)
def test_thinning_keeps_every_third_draw_of_the_same_run(method):
    full, thinned = (
        jq.fit(FORMULA, STUDY, method=method, draws=300 // thin, warmup=70, thin=thin) for thin in (1, 3)
    )
    assert_array_equal(thinned.draws["gamma"], full.draws["gamma"][:, 2::3])


def test_tuning_adapts_to_a_third_accepted_unless_it_is_fixed():
    adapted = jq.fit(FORMULA, STUDY, method="gibbs", **PAPER).sampler_info
    # The last Robbins-Monro steps leave an sd of about 0.015 in the mean rate of four chains.
    assert_allclose([adapted["acceptance_scale_and_shape"], adapted["acceptance_cutpoints"]], 0.33, atol=0.07)
    fixed = jq.fit(FORMULA, STUDY, method="gibbs", tuning=(0.2, 0.3), draws=500, **PAPER).sampler_info
    assert_allclose([fixed["tuning_scale_and_shape"], fixed["tuning_cutpoints"]], [0.2, 0.3])
    assert fixed["acceptance_cutpoints"] > 0.8


@pytest.mark.slow
def test_gibbs_honours_weights():
    half = STUDY.iloc[:150].assign(count=2)
    fits = {
        method: jq.fit(FORMULA, half, weights="count", method=method, thin=thin, **PAPER)
        for method, thin in [("imh", 1), ("gibbs", 4)]
    }
    assert jq.crosscheck(fits).verdict == "agree"


def test_a_lone_gibbs_chain_does_not_start_in_a_trap_beyond_the_kink():
    from jaxqror.samplers.gibbs import sampler as gibbs

    fit = jq.fit(FORMULA, STUDY, quantile=0.1)
    chains, _ = gibbs.start(fit.model, Settings(chains=1))
    assert fit.summary().lower["gamma"] < chains.state.params["gamma"][0] < fit.summary().upper["gamma"]


def test_the_printed_sweep_draws_beta_afresh_and_ours_overrelaxes_it(x64):
    from jaxqror.samplers import driver
    from jaxqror.samplers.gibbs import sampler as gibbs
    from jaxqror.samplers.gibbs import sweep

    model, keys = jq.fit(FORMULA, STUDY, draws=10).model, jax.random.split(jax.random.key(0), 4000)
    for printed, expected in ((True, 0), (False, -0.8)):
        chains, (units, tuning, _) = gibbs.start(model, Settings(), printed=printed)

        def step(state, key, units=units, tuning=tuning):
            params = sweep.draw_coefficients(key, state, units, tuning)
            return state._replace(params=params), params["beta"][1]

        draws = jax.lax.scan(step, driver.pick(chains.state, 0), keys)[1][50:]
        # The Monte Carlo error is 0.016 at most.
        assert_allclose(np.corrcoef(draws[1:], draws[:-1])[0, 1], expected, atol=0.07)


@pytest.mark.slow
def test_nuts_leaves_the_trap_in_the_education_data(data_folder):
    case = CASES["education", 0.5, "gal"]
    fit = jq.fit(case["formula"], surveys.load("education"), prior="paper", method="nuts", draws=200)
    assert fit.summary()["r_hat"].max() < 1.05


@pytest.mark.slow
def test_auto_falls_back_to_nuts_and_says_why(monkeypatch):
    assert jq.fit(FORMULA, STUDY).method == "imh"
    monkeypatch.setattr(importance, "LEAST_EFFICIENCY", 0.999)
    fit = jq.fit(FORMULA, STUDY, draws=100, warmup=100)
    assert fit.method == "nuts"
    assert "the imh proposal was poor" in " ".join(repr(fit).split())
    with pytest.warns(jq.JaxqrorWarning, match="covers this posterior poorly"):
        jq.fit(FORMULA, STUDY, method="imh")


@pytest.mark.slow
def test_bridge_sampling_finds_the_reference_marginal_likelihood(monkeypatch):
    fit = jq.fit(FORMULA, STUDY, method="nuts", draws=1000, **PAPER)
    monkeypatch.setattr(importance, "LEAST_EFFICIENCY", 0.999)
    found = evidence.log_marginal_likelihood(fit.model, fit.record.posterior, seed=0)
    assert found.error < 0.02
    # The reference has an error of about 0.002 of its own.
    assert abs(found.value - CASES["study1", 0.25, "gal"]["log_marginal_likelihood"]) < 4.5 * np.hypot(
        found.error, 0.002
    )


@pytest.mark.parametrize("objective", ["posterior", "likelihood"])
def test_the_optimum_and_its_errors_match_scipy_and_finite_differences(objective, x64):
    options = PAPER if objective == "posterior" else {"quantile": 0.25, "cutpoint": 2.0}
    estimate = jq.optimize(FORMULA, STUDY, objective=objective, **options)
    density = getattr(estimate.model, f"log_{objective}")
    loss = jax.jit(
        jax.value_and_grad(lambda v: -density({"beta": v[:3], "sigma": v[3], "gamma": v[4], "delta": v[5:]}))
    )
    bounds = [(None, None)] * 3 + [(0.1, 3), (0.1, 2.5), (None, None)]
    best = optimize.minimize(loss, [1, -3, 4, 0.6, 1, 0.7], jac=True, bounds=bounds, tol=1e-14).x
    assert_allclose(estimate.summary()["estimate"], best, atol=1e-3)
    hessian = [(loss(best + h)[1] - loss(best - h)[1]) / 2e-6 for h in 1e-6 * np.eye(6)]
    assert_allclose(estimate.summary()["se"], np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=0.01)
    assert_allclose(estimate.log_likelihood, estimate.model.log_likelihood(estimate.params))
    assert "gamma" in repr(estimate)


@pytest.mark.slow
def test_no_posterior_draw_is_higher_than_the_optimum(x64):
    data = jq.datasets.load("anes96").assign(y=lambda frame: frame.PID // 2).sample(300, random_state=0)
    for quantile in [0.25, 0.75]:
        estimate = jq.optimize("y ~ selfLR + income", data, quantile=quantile)
        draws = jax.tree.map(
            np.concatenate, jq.fit("y ~ selfLR + income", data, quantile=quantile, draws=500).draws
        )
        best_draw = jax.jit(jax.vmap(jq.Model.log_posterior, (None, 0)))(estimate.model, draws).max()
        assert estimate.model.log_posterior(estimate.params) >= best_draw


@pytest.mark.parametrize(("name", "quantile"), [("study1", 0.25), ("study2", 0.75)])
@pytest.mark.slow
def test_gibbs_needs_few_sweeps_for_an_effective_draw(name, quantile):
    # The paper's moves alone need 50 or more. This figure is about 10, with a Monte Carlo error of 1.
    found = mixing.measure(name, quantile, 20_000)
    assert found["sweeps"] < found["allowed"] and found["jumps"] > 0.4


@pytest.mark.slow
def test_gibbs_jumps_between_the_modes_of_gamma(data_folder):
    case, data = CASES["tax_policy", 0.25, "gal"], jq.read_table(data_folder / "tax_policy.csv")
    found = references.errors(case, data, method="gibbs", thin=8)
    assert references.passes(found), found


@pytest.mark.slow
def test_the_printed_sweep_makes_only_the_papers_moves():
    made = {
        method: {
            name for name in jq.fit(FORMULA, STUDY, method=method, draws=20).sampler_info if "accept" in name
        }
        for method in ("gibbs-printed", "gibbs")
    }
    assert made["gibbs-printed"] == {"acceptance_scale_and_shape", "acceptance_cutpoints"}
    assert made["gibbs"] - made["gibbs-printed"] == {"acceptance_unit", "acceptance_jump"}
