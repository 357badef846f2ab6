import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from jaxqror.model import laws
from jaxqror.results.compute.mixture_quantile import mixture_quantile

SCALES = np.array([1e-8, 0.01, 0.2, 0.5, 1, 3, 100, 1e6])


def quantiles(error, quantile, share, gamma=0.0):
    law = laws.named(error).at(np.array(quantile), np.full((1, 1), gamma))
    return jax.jit(mixture_quantile)(np.array(share), law, SCALES[:, None], np.ones((1, 1)))[:, 0]


@pytest.mark.parametrize("share", [1e-4, 0.005, 0.3, 0.5, 0.99])
def test_a_normal_error_gives_a_normal_sum(x64, share):
    expected = np.hypot(1, SCALES) * stats.norm.ppf(share)
    assert np.allclose(quantiles("normal", 0.5, share), expected, rtol=1e-6, atol=1e-6 * SCALES.clip(1))


@pytest.mark.parametrize(("quantile", "share"), [(0.5, 0.005), (0.05, 0.05), (0.05, 0.999), (0.9, 0.5)])
def test_a_skewed_error_against_adaptive_quadrature(x64, quantile, share):
    def cdf(at, scale):
        def below(u):
            e = (at - u) / scale
            tail = quantile * np.exp((1 - quantile) * e) if e < 0 else (1 - quantile) * np.exp(-quantile * e)
            return (tail if e < 0 else 1 - tail) * np.exp(-u * u / 2) / np.sqrt(2 * np.pi)

        bends = np.clip(at + scale * np.array([-300, -30, -3, 0, 3, 30, 300]), -9, 9)
        return integrate.quad(below, -9, 9, points=bends, limit=200, epsabs=1e-12)[0]

    for scale, found in zip(SCALES, quantiles("al", quantile, share), strict=True):
        spread = np.hypot(1, scale / min(quantile, 1 - quantile))
        root = optimize.brentq(lambda at, scale=scale: cdf(at, scale) - share, -30 * spread, 30 * spread)
        assert abs(found - root) < 0.002 * spread, scale
