"""A short calibration, which catches gross faults. The full one is in `python -m experiments.exactness`."""

import numpy as np
import pytest
from scipy import stats

from experiments.exactness import calibration, wrong
from experiments.exactness.truth import small_world


@pytest.mark.parametrize(
    ("method", "replications"),
    [("imh", 60), *(pytest.param(name, 20, marks=pytest.mark.slow) for name in ("gibbs", "nuts"))],
)
def test_ranks_are_uniform(method, replications):
    result = calibration.run(method, small_world(30, 0.5), replications=replications, seed=4)
    assert result.ess.min() > calibration.KEPT
    assert result.p_value > 1e-4


@pytest.mark.slow
def test_ranks_are_uniform_with_a_scale_equation():
    assert calibration.run("imh", small_world(30, 0.25, scale=True), replications=60, seed=4).p_value > 1e-4


def test_a_dropped_jacobian_is_caught():
    # Few rows leave the prior, and so a lost Jacobian, much to say.
    world = small_world(10, 0.25)
    result = calibration.run("imh", world, believed=wrong.without_jacobian(world), replications=50, seed=4)
    assert result.p_value < 1e-4


def test_the_uniformity_test_holds_its_level_and_sees_a_wrong_centre_or_spread():
    random = np.random.default_rng(5)

    def p_value(centre, spread):
        draws = random.normal(centre, spread, (300, calibration.KEPT))
        return calibration.uniformity((draws < random.normal(size=(300, 1))).sum(axis=1))

    assert stats.kstest([p_value(0, 1) for _ in range(500)], "uniform").pvalue > 1e-4
    assert max(p_value(0.5, 1), p_value(0, 0.65), p_value(0, 1.6)) < 1e-3
