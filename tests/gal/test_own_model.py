"""The probability of an ordinal answer, and the NumPyro distributions."""

import doctest

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxqror as jq

numpyro = pytest.importorskip("numpyro")
import jaxqror.numpyro as ours  # noqa: E402

CUTS = np.array([-1.0, 0.5, 2.0])
LAW = (0.25, 0.8, 0.3, 1.4)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def test_each_probability_is_the_integral_of_the_density():
    ends = [-np.inf, *CUTS, np.inf]
    wanted = [
        integrate.quad(lambda x: float(jq.gal.pdf(x, *LAW)), ends[at], ends[at + 1])[0] for at in range(4)
    ]
    assert_allclose(np.exp(jq.gal.ordered_logpmf(np.arange(4), CUTS, *LAW)), wanted, rtol=1e-6)


@pytest.mark.parametrize("loc", [-900.0, 900.0])
def test_it_keeps_its_digits_far_in_either_tail(loc):
    # The AL's tails are exponential, with rates p and 1 - p.
    rate, mass, near = (0.25, 0.75, CUTS[0]) if loc < 0 else (0.75, 0.25, CUTS[1])
    wanted = np.log(mass) - rate * abs(near - loc) + np.log1p(-np.exp(-1.5 * rate))
    assert jq.gal.ordered_logpmf(1, CUTS, 0.25, 0.0, loc) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("y", range(4))
def test_its_gradient_matches_differences(y):
    def value(point):
        return jq.gal.ordered_logpmf(y, point[:3], *point[3:])

    point = np.r_[CUTS, LAW]
    wanted = [(value(point + step) - value(point - step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    assert_allclose(jax.grad(value)(point), wanted, atol=1e-7)


def test_each_row_may_have_its_own_cutpoints_and_what_is_invalid_gives_nan():
    cuts = np.array([CUTS, CUTS + 1, CUTS[::-1]])
    found = jq.gal.ordered_logpmf(np.array([[1], [4], [-1], [1.5]]), cuts, 0.25, 0.8)
    assert found[0, 1] == pytest.approx(float(jq.gal.ordered_logpmf(1, CUTS, 0.25, 0.8, -1.0)))
    assert np.isfinite(found).tolist() == [[True, True, False], *[[False] * 3] * 3]


@pytest.mark.parametrize("make", [ours.GAL, lambda *law: ours.OrderedGAL(np.tile(CUTS, (3, 1)), *law)])
@pytest.mark.slow
def test_batch_shapes_broadcast_and_survive_jit_and_expand(make):
    law = make(np.array([[0.25], [0.5]]), 0.3, np.zeros(3), 2.0)
    draws = law.sample(jax.random.key(0), (5,))
    assert (law.batch_shape, law.event_shape, draws.shape) == ((2, 3), (), (5, 2, 3))
    assert law.support(draws).all() and law.mean.shape == law.variance.shape == (2, 3)
    assert_allclose(jax.jit(lambda each: each.log_prob(draws))(law), law.log_prob(draws))
    assert law.expand((4, 2, 3)).log_prob(draws[0]).shape == (4, 2, 3)


def test_values_and_parameters_outside_the_support_are_seen():
    answers = ours.OrderedGAL(CUTS, *LAW, validate_args=True)
    assert answers.support(np.array([-1, 0, 3, 4, 0.5])).tolist() == [False, True, True, False, False]
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert answers.log_prob(np.array(4)) == -np.inf
    with pytest.raises(ValueError, match="cutpoints"):
        ours.OrderedGAL(CUTS[::-1], *LAW, validate_args=True)
    with pytest.raises(ValueError, match="scale"):
        ours.GAL(0.5, 0.0, scale=-1.0, validate_args=True)


def test_samples_follow_the_cdf():
    law = ours.GAL(*LAW)
    draws = law.sample(jax.random.key(1), (20_000,))
    assert stats.kstest(draws, lambda x: np.asarray(law.cdf(x))).pvalue > 1e-4
    assert abs(draws.mean() - law.mean) < 4 * np.sqrt(law.variance / len(draws))
    answers = ours.OrderedGAL(CUTS, *LAW)
    shares = np.diff(law.cdf(CUTS), prepend=0, append=1)
    assert_allclose(answers.probs, shares)
    assert (
        stats.chisquare(np.bincount(answers.sample(jax.random.key(2), (20_000,))), 20_000 * shares).pvalue
        > 1e-4
    )


@pytest.mark.slow
def test_the_examples_of_the_distributions_run():
    result = doctest.testmod(ours)
    assert result.attempted and not result.failed


@pytest.mark.slow
def test_a_numpyro_model_gives_our_posterior_on_study_1():
    from numpyro import distributions, infer
    from numpyro.diagnostics import effective_sample_size

    data = jq.datasets.load("study1")
    fit = jq.fit("y ~ x1 + x2", data, quantile=0.25, prior="paper", cutpoint=2)
    lower, upper = jq.gal.bounds(0.25)

    def model():
        beta = numpyro.sample("beta", distributions.Normal(0, 10**0.5).expand([3]))
        sigma = numpyro.sample("sigma", distributions.InverseGamma(2.5, 4))
        gamma = lower + (upper - lower) * numpyro.sample("share", distributions.Beta(4, 4))
        delta = numpyro.sample("delta", distributions.Normal())
        cutpoints = jnp.array([0, 2, 2 + jnp.exp(delta)])
        numpyro.deterministic("all", jnp.concatenate([beta, jnp.array([sigma, gamma, delta])]))
        numpyro.sample(
            "y", ours.OrderedGAL(cutpoints, 0.25, gamma, fit.model.X @ beta, sigma), obs=fit.model.y
        )

    run = infer.MCMC(infer.NUTS(model, dense_mass=True), num_warmup=500, num_samples=4000, progress_bar=False)
    run.run(jax.random.key(0))
    draws = np.asarray(run.get_samples()["all"])
    summary = fit.summary()
    errors = np.hypot(summary["mcse"], draws.std(axis=0) / np.sqrt(effective_sample_size(draws[None])))
    assert (np.abs(draws.mean(axis=0) - summary["mean"]) < 4.5 * errors).all()
    assert_allclose(draws.std(axis=0), summary["sd"], rtol=0.1)
