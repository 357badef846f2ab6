import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from experiments.exactness import geweke, wrong
from experiments.exactness.truth import small_world
from jaxqror.samplers.gibbs import sweep, walks

SIZE = {"chains": 4000, "sweeps": 20, "seed": 1}
WORLD = small_world(5, 0.25, n_levels=5)


# First, so that the tests below would fail if its patch outlived it.
@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [
        wrong.without_truncation_constant,
        wrong.without_jacobian_of_stretches,
        wrong.without_jacobian_of_jump,
    ],
)
def test_a_move_that_drops_its_correction_is_caught(kernel):
    assert geweke.run(kernel, WORLD, **SIZE | {"chains": 12_000}).p_value < 1e-6


@pytest.mark.parametrize("quantile", [0.25, 0.95])
@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution(quantile):
    result = geweke.run(sweep.sweep, small_world(5, quantile, n_levels=5), **SIZE)
    assert result.p_value > 1e-4, result.errors.abs().nlargest(3)
    assert result.moved.min() > 0.2
    assert result.outside == 0


@pytest.mark.slow
def test_a_dropped_jacobian_is_caught():
    assert geweke.run(sweep.sweep, WORLD, believed=wrong.without_jacobian(WORLD), **SIZE).p_value < 1e-6


@pytest.mark.slow
def test_the_printed_order_does_not_keep_the_joint_distribution():
    result = geweke.run(sweep.printed_sweep, WORLD, **SIZE)
    assert np.isfinite(result.errors).all()
    assert result.p_value < 1e-6


def test_the_truncation_constant_is_the_integral_of_the_proposal(x64):
    import jax

    centres, lower, upper = np.array([[0.01, -0.38], [0.5, 1.0], [3.0, 2.85]]), -0.39, 2.9
    for rho in (-walks.LARGEST_CORRELATION, -0.3, 0.0, 0.8, walks.LARGEST_CORRELATION):
        root = np.array([[0.7, 0], [1.5 * rho, 1.5 * np.sqrt(1 - rho**2)]])
        steps = np.linspace(-centres[:, 0] / root[0, 0], 9, 20_001)
        gamma = stats.norm(centres[:, 1] + root[1, 0] * steps, root[1, 1])
        inside = stats.norm.pdf(steps) * (gamma.cdf(upper) - gamma.cdf(lower))
        found = jax.jit(walks.box_probability)(centres, root, lower, upper)
        assert_allclose(found, integrate.simpson(inside, x=steps, axis=0), atol=1e-7)


@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution_with_a_scale_equation():
    world = small_world(5, 0.25, n_levels=5, scale=True)
    result = geweke.run(sweep.sweep, world, **SIZE)
    assert result.p_value > 1e-4, result.errors.abs().nlargest(3)
    assert result.moved.min() > 0.15 and result.outside == 0
    assert geweke.run(wrong.with_one_scale_for_latents, world, **SIZE).p_value < 1e-6


@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution_with_thresholds():
    world = small_world(5, 0.25, n_levels=5, thresholds=True)
    result = geweke.run(sweep.sweep, world, **SIZE)
    assert result.p_value > 1e-4, result.errors.abs().nlargest(3)
    assert result.moved.min() > 0.15 and result.outside == 0


@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution_with_groups():
    world = small_world(5, 0.25, n_levels=5, groups=3)
    result = geweke.run(sweep.sweep, world, **SIZE)
    assert result.p_value > 1e-4, result.errors.abs().nlargest(3)
    assert result.moved.min() > 0.15 and result.outside == 0


@pytest.mark.parametrize("more", [{"limits": (0, 5)}, {"limits": (), "lasso": (3, 2)}], ids=str)
@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution_of_a_continuous_outcome(more):
    result = geweke.run(sweep.sweep, small_world(5, 0.25, **more), **SIZE)
    assert result.p_value > 1e-4, result.errors.abs().nlargest(3)
    assert result.moved.min() > 0.1 and result.outside == 0
