import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments.exactness import conditionals, wrong

CASES = list(conditionals.situations((0.02, 0.75), (-0.99, 0.0, 0.5), (-1000.0, -1.0, 2.0, 1000.0)))


@pytest.mark.parametrize("name", conditionals.NAMES)
def test_draws_follow_their_own_density_far_tails_included(name):
    table = conditionals.run(name, CASES, draws=5000, seed=2)
    assert conditionals.p_value(table) > 1e-4, table.nsmallest(3, "p")


@pytest.mark.parametrize("name", ["z | y", "h | z, nu", "z | y, h, nu"])
def test_draws_by_inversion_hit_their_quantile(name):
    share = np.linspace(1e-6, 1 - 1e-6, 5000)
    for at in CASES:
        if conditionals.applies(name, at):
            found = conditionals.shares_below(name, at, conditionals.draw(name, at, share, share))
            assert_allclose(found, share, atol=2e-5, err_msg=str(at))


@pytest.mark.parametrize("kernel", wrong.CONDITIONALS)
def test_a_wrong_conditional_is_caught(kernel):
    name, fault = wrong.CONDITIONALS[kernel]
    central = list(conditionals.situations((0.25,), (0.5,), (-1.0, 2.0, 6.0)))
    assert conditionals.p_value(conditionals.run(name, central, draws=5000, seed=3, fault=fault)) < 1e-6
