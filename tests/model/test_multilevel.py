"""The density of a multilevel model, and its coordinates, against SciPy and autodiff."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqror as jq
from jaxqror.data.prepare import from_formula
from jaxqror.model import coordinates
from jaxqror.model.groups.correlations import LKJ
from jaxqror.model.model import Model
from jaxqror.results import fitting

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": np.arange(24) % 3,
        "x": RANDOM.normal(size=24),
        "w": RANDOM.normal(size=24),
        "id": np.arange(24) // 6,
    }
).assign(item=np.arange(24) % 2, z=RANDOM.normal(size=24))


def model_of(formula, data=DATA, prior="paper", **options):
    prepared = from_formula(formula, data, **options)
    return fitting.models(prepared, 0.5, {"error": "normal", "prior": prior, "cutpoint": 3.0})[0]


@pytest.mark.slow
def test_the_density_is_that_of_the_definition(x64):
    model = model_of("z ~ x + (1 + x | id) + (1 | item)", outcome="continuous")
    effects = RANDOM.normal(size=10)
    point = {"beta": [0.2, 0.5], "sigma": 1.3, "group_sd": [0.7, 0.4, 0.9], "group_cor": [-0.6]}
    point = {name: np.array(value) for name, value in point.items()} | {"effects": effects}
    of_id = effects[:8].reshape(2, 4).T
    location = 0.2 + of_id[DATA.id, 0] + (0.5 + of_id[DATA.id, 1]) * DATA.x + effects[8:][DATA.item]
    assert_allclose(model.pointwise_log_likelihood(point), stats.norm.logpdf(DATA.z, location, 1.3))
    covariance = np.outer([0.7, 0.4], [0.7, 0.4]) * [[1, -0.6], [-0.6, 1]]
    expected = [
        stats.multivariate_normal.logpdf(of_id, cov=covariance),
        stats.norm.logpdf(effects[8:], 0, 0.9),
        stats.halfnorm.logpdf([0.7, 0.4, 0.9], 0, 10**0.5),
        stats.beta.logpdf(-0.6, 2, 2, -1, 2),
        stats.norm.logpdf([0.2, 0.5], 0, 10**0.5),
        stats.invgamma.logpdf(1.3, 2.5, scale=4),
    ]
    with jax.numpy_rank_promotion("allow"):
        assert_allclose(model.log_prior(point), sum(map(np.sum, expected)))
    with pytest.raises(jq.InputError, match="no 'effects'"):
        model.log_likelihood({name: point[name] for name in point.keys() - {"effects"}})


def test_the_prior_of_correlations_is_normalised():
    prior = LKJ(np.array(2.0), (3,))
    points = np.random.default_rng(1).uniform(-1, 1, (200_000, 3))
    inside = prior.contains(points)
    densities = np.zeros(len(points))
    densities[inside] = 8 * np.exp(prior.log_kernel(points[inside]) + prior.log_normaliser())
    assert abs(densities.mean() - 1) < 4.5 * stats.sem(densities)
    real = RANDOM.normal(size=(5, 7))
    both = LKJ(np.array(2.0), (4, 1, 2))
    assert_allclose(both.to_real(both.from_real(real)[0]), real)


@pytest.mark.slow
@pytest.mark.parametrize("is_whitened", [True, False])
def test_the_jacobian_of_the_coordinates(is_whitened):
    model = model_of("y ~ x + (1 + x + w | id) + (1 | item)", scale="w")
    frame = coordinates.frame(model)
    spec = model.spec.with_sampled_groups(is_whitened=is_whitened)
    theta = RANDOM.normal(0, 0.5, len(frame.start) + spec.groups.count)

    def values(theta):
        params, log_jacobian = coordinates.locate_with_effects(Model(model.rows, spec), frame, theta)
        parts = [params[name].ravel() for name in [*(block.name for block in spec.free), "effects"]]
        return jax.numpy.concatenate(parts), log_jacobian

    with jax.enable_x64(True):
        jacobian, stated = jax.jit(jax.jacfwd(values, has_aux=True))(theta)
    assert_allclose(stated, np.linalg.slogdet(np.asarray(jacobian))[1])


def test_the_default_prior_follows_a_slopes_unit():
    one, other = (model_of("y ~ (1 + x | id)", DATA.assign(x=DATA.x * unit), None) for unit in (1, 1000))
    assert_allclose(other.spec.priors["group_sd"].scale * [1, 1000], one.spec.priors["group_sd"].scale)
