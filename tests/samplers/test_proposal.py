import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqror as jq
from jaxqror.model import coordinates
from jaxqror.samplers.imh import importance, on_host, profile, proposal
from jaxqror.samplers.imh import sampler as imh
from jaxqror.samplers.settings import Settings

PROFILE = profile.Profile(
    u=np.array([-2.0, -0.5, 0.0, 1.5]),
    peak=np.array([-3.0, 0.0, -1.0, -1.0]),
    mode=np.array([[0, 0], [0.5, 0.2], [0.3, 0], [0, -0.4]]),
    root=np.array([[[1, 0], [0.3, 0.8]]] * 2 + [[[0.7, 0], [-0.2, 1.1]]] * 2),
)


@pytest.mark.parametrize("caution", [1, 0.25])
def test_the_proposals_density_is_that_of_its_draws(caution):
    fitted = proposal.from_profile(PROFILE)._replace(caution=caution)
    thetas, log_density = proposal.draw(np.random.default_rng(0), fitted, 600_000)
    assert_allclose(proposal.log_density(fitted, thetas), log_density)
    # Importance weights to any density average 1, also for one that lies beyond the last node.
    for centre in [0.0, 3.0]:
        weights = np.exp(stats.norm([0, 0, centre], 0.7).logpdf(thetas).sum(axis=1) - log_density)
        assert abs(weights.mean() - 1) < 4.5 * stats.sem(weights) < 0.3


def test_the_accept_pass_turns_proposals_into_the_target():
    random = np.random.default_rng(1)
    offered = random.integers(0, 3, 90_000)
    target = np.array([0.1, 0.3, 0.6])
    moves = on_host.accept(-np.inf, np.log(target)[offered], np.log(random.random(len(offered))))
    chain = offered[np.maximum.accumulate(np.where(moves, np.arange(len(moves)), 0))]
    # The chain forgets its state with probability 1 / 1.8 a step, so every 30th draw is independent.
    assert stats.chisquare(np.bincount(chain[::30]), target * 3000).pvalue > 1e-4


def test_the_check_tells_a_narrow_proposal_from_a_wide_one():
    x = np.random.default_rng(2).standard_normal(50_000)
    wide, narrow = (importance.check(stats.norm(0, sd).logpdf(x) - stats.norm.logpdf(x)) for sd in (0.8, 5))
    assert wide.complaint() == ""
    assert abs(wide.log_marginal_likelihood) < 4.5 * wide.log_marginal_likelihood_error
    assert narrow.pareto_k > 0.6
    assert narrow.complaint()


def test_one_proposals_points_tell_the_efficiency_of_another():
    x = np.random.default_rng(3).normal(0, 2, 200_000)
    own, other = (stats.norm.logpdf(x) - stats.norm(0, sd).logpdf(x) for sd in (2, 1.2))
    # For a normal proposal of sd s it is sqrt(2 s^2 - 1) / s^2. The Monte Carlo error is under 0.002.
    assert_allclose(importance.efficiency(own + 7, other + 7), np.sqrt(2 * 1.44 - 1) / 1.44, atol=0.009)


def test_only_a_posterior_that_is_near_normal_gets_lighter_tails():
    data = jq.datasets.load("study1")
    X = np.c_[np.ones(300), data.x1, data.x2]
    many, few = (
        imh.pilot(jq.Model.from_arrays(X[:n], data.y[:n], quantile=0.25, weights=[weight] * n), Settings())
        for n, weight in ((300, 50), (12, 1))
    )
    assert many.proposal.caution < few.proposal.caution == 1


def test_an_indefinite_hessian_is_repaired():
    root = profile.positive_root(np.diag([4.0, -9.0]))
    assert_allclose(root @ root.T, np.diag([4, 9]))


@pytest.mark.parametrize(
    ("height", "most_found"),
    [
        (lambda u: -((u - 0.3) ** 2) / 0.02, 22),
        (lambda u: -(u**2) - 5 * np.abs(u), 30),
        (lambda u: np.logaddexp(-((u - 1) ** 2) / 0.1, -((u + 1.3) ** 2) / 0.3), 35),
    ],
    ids=["narrow", "kink", "two modes"],
)
def test_the_profile_follows_the_density_between_the_nodes_that_were_found(height, most_found):
    data = jq.datasets.load("study1")
    model = jq.Model.from_arrays(np.c_[np.ones(300), data.x1], data.y)
    found = set()

    def curvature(theta):
        found.add(theta[-1])
        offset = theta[:-1] - np.sin(theta[-1])
        return height(theta[-1]) - offset @ offset / 2, -offset, -np.eye(len(offset))

    grid = profile.profile(profile.Surface(model.spec, coordinates.frame(model), curvature))
    u = np.linspace(-3, 3, 6001)
    u = u[height(u) > height(u).max() - 1]
    assert_allclose(np.interp(u, grid.u, grid.peak), height(u), atol=0.1)
    assert_allclose(np.interp(u, grid.u, grid.mode[:, 0]), np.sin(u), atol=0.05)
    assert len(found) <= most_found and len(found) < len(grid.u)


@pytest.mark.parametrize("weight", [1, 10_000])
def test_the_grid_finds_the_mass_however_concentrated(weight):
    data = jq.datasets.load("study2")
    model = jq.Model.from_arrays(
        np.c_[np.ones(300), data.x1, data.x2], data.y, quantile=0.75, weights=[weight] * 300
    )
    assert imh.pilot(model, Settings()).efficiency > 0.6
