"""The likelihood with the intercepts integrated out, against SciPy's quadrature and finite differences."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxqror as jq
from experiments.exactness import truth
from jaxqror.model import coordinates
from jaxqror.model.evaluation.integrator import Integrator
from jaxqror.samplers.imh.marginal import Marginal

pytestmark = pytest.mark.usefixtures("x64")
SIZES = [1, 1, 2, 3, 5, 8, 8, 40, 900]
POINT = {"beta": [1.0, 1.2], "sigma": 0.5, "delta": [0.6], "scale": [0.3], "group_sd": 1.7}


def _model(error):
    random, group = np.random.default_rng(0), np.repeat(np.arange(len(SIZES)), SIZES)
    x = random.normal(size=len(group))
    y = np.searchsorted(
        [0, 3, 4.8], 3 + x + np.linspace(-2, 2, len(SIZES))[group] + 2 * random.normal(size=len(x))
    )
    # One group lies wholly at each end.
    y[group == 5], y[group == 6] = 0, 3
    weights = np.where(group == 4, 2, 1)
    options = {"quantile": 0.25, "error": error, "prior": "paper", "scale": x, "weights": weights}
    return jq.Model.from_arrays(np.c_[np.ones(len(x)), x], y, group=group, **options)


def _by_scipy(model, point, at):
    rows = model.rows.take(model.rows.group == at)
    cdf = {
        "normal": lambda x: special.ndtr(x + special.ndtri(0.25)),
        "logistic": lambda x: special.expit(x + special.logit(0.25)),
    }.get(model.spec.error, lambda x: truth.cdf(x, 0.25, point["gamma"]))
    edges, scale = np.array([-1e4, 0, 3, 3 + np.exp(0.6), 1e4]), 0.5 * np.exp(0.3 * rows.matrices["scale"])
    u = np.linspace(-14, 14, 1401 if len(rows) < 100 else 2801)
    low, high = (
        cdf(((edges[rows.y + side] - rows.X @ point["beta"])[:, None] - u) / scale) for side in (0, 1)
    )
    values = rows.weights @ np.log(np.maximum(high - low, 1e-300)) + stats.norm.logpdf(u, 0, 1.7)
    mass = integrate.simpson(density := np.exp(values - values.max()), x=u)
    mean = integrate.simpson(u * density, x=u) / mass
    return (
        values.max() + np.log(mass),
        mean,
        np.sqrt(integrate.simpson((u - mean) ** 2 * density, x=u) / mass),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("error", "gamma"), [("gal", 0.8), ("gal", -0.2), ("al", 0.0), ("logistic", 0.0)])
def test_each_groups_likelihood_and_intercept_are_scipys(error, gamma):
    model, point = _model(error), {**POINT, "gamma": gamma}
    wanted = np.array([_by_scipy(model, point, at) for at in range(len(SIZES))]).T
    assert_allclose(jax.jit(model.pointwise_log_likelihood)(point), wanted[0], atol=3e-4)
    integrator, count = Integrator(model), 400
    integrator.nodes = 24
    points = {name: np.repeat([value], count, axis=0) for name, value in point.items()}
    found = integrator.by_group(points, np.random.default_rng(1))
    assert_allclose([each[0] for each in found[:3]], wanted, atol=5e-3)
    standard = (found.intercepts - wanted[1]) / wanted[2]
    assert np.abs(standard.mean(axis=0)).max() < 4.5 / count**0.5
    assert abs(np.mean(standard**2) - 1) < 4.5 * np.std(standard**2) / standard.size**0.5


@pytest.mark.parametrize(("error", "gammas"), [("gal", (0.8, -0.2, 0.05)), ("normal", (0.0,))])
@pytest.mark.slow
def test_the_hessian_by_autodiff_is_the_change_in_the_gradient(error, gammas):
    model = _model(error)

    def total(vector):
        return model.log_likelihood(model.spec.unstack(vector))

    gradient, hessian = jax.jit(jax.grad(total)), jax.jit(jax.hessian(total))
    for gamma in gammas:
        at = model.spec.stack({**POINT, "gamma": gamma})
        changes = [(gradient(at + step) - gradient(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))]
        assert_allclose(hessian(at), changes, rtol=2e-3, atol=0.3)


@pytest.mark.slow
def test_the_proposals_curvature_is_that_of_its_density_even_with_few_nodes():
    model = _model("normal")
    marginal = Marginal(model)
    marginal.likelihood.nodes = 12
    point = {name: np.array([value]) for name, value in {**POINT, "sigma": 2.0, "gamma": 0.0}.items()}
    (theta,) = coordinates.theta_of(model.spec, marginal.frame, point)
    value, gradient, hessian = marginal.curvature(theta)
    marginal.likelihood.nodes, steps = 96, 1e-3 * np.eye(len(theta))

    def slope(at):
        return (marginal.log_densities(at + steps)[0] - marginal.log_densities(at - steps)[0]) / 2e-3

    assert_allclose(value, marginal.log_densities(theta[None])[0], atol=5e-3)
    assert_allclose(gradient, slope(theta), rtol=1e-3, atol=0.02)
    assert_allclose(
        hessian, [(slope(theta + s) - slope(theta - s)) / 2e-3 for s in steps], rtol=2e-3, atol=0.1
    )


def test_rows_are_split_into_parts_without_splitting_a_group():
    parts = list(_model("al").rows.parts(20))
    assert [sorted(set(part.group)) for part in parts] == [[0, 1, 2, 3, 4, 5], [6], [7], [8]]
    assert sum(map(len, parts)) == sum(SIZES)
