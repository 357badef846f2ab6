"""A short calibration, which catches gross faults. The full one is in `python -m experiments.exactness`."""

import numpy as np
import pytest
from scipy import stats

from experiments.exactness import calibration, wrong
from experiments.exactness.truth import small_world

# Few rows leave the prior, and so a lost Jacobian, much to say.
WORLD = small_world(10, 0.25)


@pytest.mark.parametrize(("method", "replications"), [("imh", 60), ("gibbs", 24), ("nuts", 24)])
def test_ranks_are_uniform_unless_the_jacobian_is_dropped(method, replications):
    size = {"replications": replications, "seed": 4}
    right = calibration.run(method, WORLD, **size)
    assert right.ess.min() > calibration.KEPT
    assert right.p_value > 1e-4
    assert calibration.run(method, WORLD, believed=wrong.without_jacobian(WORLD), **size).p_value < 1e-4


def test_the_uniformity_test_holds_its_level_and_sees_a_wrong_centre_or_spread():
    random = np.random.default_rng(5)

    def p_value(centre, spread):
        draws = random.normal(centre, spread, (300, calibration.KEPT))
        return calibration.uniformity((draws < random.normal(size=(300, 1))).sum(axis=1))

    assert stats.kstest([p_value(0, 1) for _ in range(500)], "uniform").pvalue > 1e-4
    assert max(p_value(0.5, 1), p_value(0, 0.65), p_value(0, 1.6)) < 1e-3
