import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxqror import gal

pytestmark = pytest.mark.usefixtures("x64")
LOGS = ["logpdf", "logcdf", "logsf"]
SHAPES = [(0.25, 1.14), (0.25, -0.3), (0.5, 0.05), (0.75, -2.5), (0.95, 0.03), (0.1, 7.0)]


@pytest.fixture(scope="module")
def values(reference_folder):
    return pd.read_csv(reference_folder / "gal_values.csv")


@pytest.fixture(scope="module")
def moments(reference_folder):
    return pd.read_csv(reference_folder / "gal_moments.csv")


def columns(table, *names):
    return [table[name].to_numpy(float) for name in names]


@pytest.mark.parametrize("name", LOGS)
def test_logs_match_quadrature_at_every_reference_point(values, name):
    got = getattr(gal, name)(*columns(values, "x", "quantile", "gamma"))
    expected = values[name].to_numpy(float)
    assert len(expected) == 432
    assert np.max(np.abs(got - expected) / np.maximum(1, np.abs(expected))) < 1e-9


@pytest.mark.parametrize("name", LOGS)
def test_gradients_are_finite_at_every_reference_point(values, name):
    gradient = jax.jit(jax.vmap(jax.grad(getattr(gal, name), (0, 1, 2))))
    assert np.isfinite(gradient(*columns(values, "x", "quantile", "gamma"))).all()


def test_moments_bounds_and_conversions_match_the_reference(moments):
    quantile, gamma = columns(moments, "quantile", "gamma")
    for name in ["mean", "variance", "skewness"]:
        assert_allclose(getattr(gal, name)(quantile, gamma), moments[name], rtol=1e-9, atol=1e-12)
    assert_allclose(gal.bounds(quantile), columns(moments, "lower", "upper"), rtol=1e-12)
    assert_allclose(gal.to_p_alpha(quantile, gamma), columns(moments, "p", "alpha"), rtol=1e-9)
    assert_allclose(gal.from_p_alpha(*columns(moments, "p", "alpha")), [quantile, gamma], rtol=1e-9)


@pytest.mark.parametrize("name", [*LOGS, pytest.param("ppf", marks=pytest.mark.slow)])
def test_gradients_and_hessians_match_finite_differences(name):
    function = jax.jit(lambda v: getattr(gal, name)(*v))
    gradient, hessian = jax.jit(jax.grad(function)), jax.jit(jax.hessian(function))
    steps = 1e-6 * np.eye(5)
    for quantile, gamma in SHAPES:
        for x in [0.02, 0.4, 0.97] if name == "ppf" else [-9.0, -0.4, 0.35, 2.0, 60.0]:
            point = np.array([x, quantile, gamma, 0.1, 1.3])
            for derivative, of in [(gradient, function), (hessian, gradient)]:
                expected = np.array([(of(point + h) - of(point - h)) / 2e-6 for h in steps])
                assert_allclose(derivative(point), expected, atol=2e-6 * max(1, np.abs(expected).max()))


def test_gamma_zero_is_the_asymmetric_laplace():
    x, p = np.linspace(-30, 30, 41), 0.3
    laplace = stats.laplace_asymmetric(np.sqrt(p / (1 - p)), scale=1 / np.sqrt(p * (1 - p)))
    for name in ["pdf", "cdf", "sf"]:
        assert_allclose(getattr(gal, name)(x, p, 0.0), getattr(laplace, name)(x), rtol=1e-12)


def test_ppf_inverts_the_reference_tails(values):
    usable = values[(values["logcdf"] > -600) & (values["logsf"].astype(float) > -8)]
    x, quantile, gamma, logcdf = columns(usable, "x", "quantile", "gamma", "logcdf")
    assert_allclose(gal.ppf(np.exp(logcdf), quantile, gamma), x, rtol=1e-8, atol=1e-8)
    assert_allclose(gal.ppf(np.array([0, 1, -0.1, 1.1]), 0.3, 0.5), [-np.inf, np.inf, np.nan, np.nan])


@pytest.mark.parametrize(("quantile", "gamma"), SHAPES[:4])
def test_mgf_is_the_integral_for_either_sign_of_alpha(quantile, gamma):
    p = float(gal.to_p_alpha(quantile, gamma)[0])
    x = np.linspace(-4000, 4000, 400_001)
    logpdf = gal.logpdf(x, quantile, gamma, 0.5, 2.0)
    for t in [0.1 * (p - 1), 0.0, 0.1 * p]:
        expected = integrate.simpson(np.exp(t * x + logpdf), x=x)
        assert_allclose(gal.mgf(t, quantile, gamma, 0.5, 2.0), expected, rtol=1e-6)
    assert gal.mgf(p, quantile, gamma, 0.5, 2.0) == np.inf


@pytest.mark.parametrize(("quantile", "gamma"), SHAPES)
def test_samples_follow_the_cdf(quantile, gamma):
    draws = gal.sample(jax.random.key(3), quantile, gamma, 1.0, 2.0, shape=20_000)
    assert stats.kstest(np.asarray(gal.cdf(draws, quantile, gamma, 1.0, 2.0)), "uniform").pvalue > 1e-4


def test_a_numpy_integer_is_a_size():
    assert gal.sample(jax.random.key(3), 0.25, 0.5, shape=np.int64(3)).shape == (3,)


@pytest.mark.slow
def test_parameters_out_of_range_give_nan():
    quantile = np.array([0.25, 0.25, 0.0, 1.2, 0.25, 0.25, 0.25])
    gamma = np.array([2.91, -0.4, 0.0, 0.0, np.nan, np.inf, 0.0])
    scale = np.array([1, 1, 1, 1, 1, 1, -1.0])
    for name in [*LOGS, "pdf", "cdf", "sf", "ppf", "mgf"]:
        assert np.isnan(getattr(gal, name)(0.1, quantile, gamma, 0.0, scale)).all()
        assert np.isnan(getattr(gal, name)(np.nan, 0.25, 0.5))
    assert np.isnan(gal.sample(jax.random.key(0), quantile, gamma, 0.0, scale)).all()
    assert np.isnan(gal.bounds(1.5)).all()


def test_infinite_arguments_give_the_limits_and_finite_gradients():
    x = np.array([-np.inf, np.inf])
    for gamma in [-0.2, 0.0, 1.0]:
        assert_allclose(gal.cdf(x, 0.25, gamma), [0, 1])
        assert_allclose(gal.sf(x, 0.25, gamma), [1, 0])
        assert_allclose(gal.pdf(x, 0.25, gamma), [0, 0])
    assert_allclose(jax.grad(lambda v: gal.cdf(x, 0.25, *v).sum())(np.array([1.0, 0.0, 2.0])), 0)


def test_every_argument_broadcasts_and_float32_stays_float32():
    shapes = [(2, 1, 1, 1, 1), (3, 1, 1, 1), (4, 1, 1), (5, 1), (6,)]
    result = gal.logcdf(*(jnp.full(shape, 0.4, jnp.float32) for shape in shapes))
    assert (result.shape, result.dtype) == ((2, 3, 4, 5, 6), jnp.float32)
    assert_allclose(result, float(gal.logcdf(0.4, 0.4, 0.4, 0.4, 0.4)), rtol=1e-5)
    single = jnp.float32([-50, 0.5, 50])
    assert_allclose(gal.logsf(single, 0.25, 1.0), gal.logsf(np.float64(single), 0.25, 1.0), 1e-5, 1e-7)
    assert np.isfinite(jax.grad(lambda g: gal.logsf(single, 0.25, g).sum())(jnp.float32(0)))


def test_the_papers_six_skewness_figures_follow_from_its_gammas():
    quantile = np.array([0.25, 0.5, 0.75, 0.25, 0.5, 0.75])
    gamma = np.array([1.14, -0.06, -1.18, 0.0, -0.49, -1.33])
    assert_allclose(gal.skewness(quantile, gamma), [0.01, 0.20, 0.04, 1.64, 1.31, 0.16], atol=0.0051)
