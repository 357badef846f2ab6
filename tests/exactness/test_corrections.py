"""Formulas as the paper prints them, against the mixture that they are meant to describe."""

import numpy as np
import pytest
from scipy import integrate, special

import jaxqror as jq
from experiments.exactness import truth
from experiments.exactness.truth import Params

Y = np.linspace(-400, 400, 80_001)


def expectation(values, quantile, gamma):
    return integrate.simpson(values * np.exp(truth.log_pdf(Y, quantile, gamma)), x=Y)


@pytest.mark.parametrize("gamma", [0.4, -0.4])
def test_the_printed_mgf_holds_only_for_positive_alpha(gamma):
    p, _, _, alpha = truth.mixture(0.5, gamma)
    plus, minus = p - (alpha > 0), p - (alpha < 0)

    def printed(t):
        ratio = 2 * p * (1 - p) * (plus - minus) / ((minus - t) * (plus - t))
        return ratio * np.exp((alpha * t) ** 2 / 2) * special.ndtr(abs(alpha) * t)

    t, actual = 0.1, expectation(np.exp(0.1 * Y), 0.5, gamma)
    laplace = p * (1 - p) / ((p - t) * (1 - p + t))
    assert laplace * np.exp((alpha * t) ** 2 / 2) * 2 * special.ndtr(alpha * t) == pytest.approx(actual)
    assert printed(0) == pytest.approx(np.sign(alpha))
    assert (abs(printed(t)) == pytest.approx(actual)) == (alpha > 0)


@pytest.mark.parametrize("gamma", [0.4, -0.4])
def test_the_printed_mean_holds_only_for_positive_alpha(gamma):
    _, A, _, alpha = truth.mixture(0.5, gamma)
    actual = expectation(Y, 0.5, gamma)
    assert A + alpha * np.sqrt(2 / np.pi) == pytest.approx(actual)
    assert (A + abs(alpha) * np.sqrt(2 / np.pi) == pytest.approx(actual)) == (alpha > 0)


@pytest.mark.filterwarnings("ignore:One scale is not enough")
def test_the_likelihood_at_the_posterior_mean_misleads_with_several_modes(data_folder):
    data = jq.read_table(data_folder / "tax_policy.csv")
    X, y = data.drop(columns="y").to_numpy(float), data["y"].to_numpy() - 1
    options = {"quantile": 0.25, "prior": "paper"}
    with pytest.warns(jq.JaxqrorWarning, match="several modes"):
        gal = jq.fit_arrays(X, y, **options)
    world = truth.World(X, 3, 0.25, jq.Prior())

    def log_likelihoods(fit):
        """At the posterior mean, and the best of 200 draws."""
        draws = Params(*(np.concatenate(fit.draws[name]) for name in Params._fields[:4]))
        at_mean = world.log_likelihood(Params(*(leaf.mean(axis=0)[None] for leaf in draws[:4])), y)
        return at_mean.item(), world.log_likelihood(Params(*(leaf[::50] for leaf in draws[:4])), y).max()

    gal_mean, gal_best = log_likelihoods(gal)
    al_mean, _ = log_likelihoods(jq.fit_arrays(X, y, error="al", **options))
    assert (gal_mean, al_mean) == (pytest.approx(-1178, abs=3), pytest.approx(-1156, abs=1))
    assert gal_best > gal_mean + 15
