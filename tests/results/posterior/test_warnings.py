import numpy as np
from numpy.testing import assert_allclose

from jaxqror.results.posterior import warnings
from jaxqror.samplers.chain_statistics import diagnose

RANDOM = np.random.default_rng(0)


def notes(draws):
    return warnings.convergence_notes(["a"], diagnose(draws[..., None]), "nuts")


def test_chains_that_disagree_drift_or_stick_are_not_trusted():
    good = RANDOM.standard_normal((4, 1000))
    assert notes(good) == notes(good[:1]) == []
    for bad in [good + np.arange(4)[:, None], good[:1] + np.linspace(0, 2, 1000), np.ones((4, 1000))]:
        assert "cannot be trusted" in notes(bad)[0]


def test_two_modes_are_found_with_their_shares():
    draws = np.r_[RANDOM.normal(-2, 0.3, 1500), RANDOM.normal(1, 0.5, 8500)]
    places, shares = np.transpose(warnings.modes(draws, 10_000))
    assert_allclose(places, [-2, 1], atol=0.2)
    assert_allclose(shares, [0.15, 0.85], atol=0.001)


def test_noise_alone_makes_no_second_mode():
    for size in [100, 1000, 10_000] * 10:
        for draws in [RANDOM.random(size), RANDOM.standard_t(3, size), RANDOM.exponential(size=size)]:
            assert len(warnings.modes(draws, size)) == 1
