import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import signal

from jaxqror.samplers import chain_statistics
from jaxqror.samplers.imh import importance


@pytest.mark.parametrize("rho", [0, 0.3, 0.6, 0.7, 0.8, 0.9])
def test_the_ess_is_arvizs_whether_or_not_its_sequence_ends_in_the_first_lags(rho):
    series = signal.lfilter([1], [1, -rho], np.random.default_rng(1).standard_normal((4, 2000)))
    assert_allclose(chain_statistics.diagnose(series[..., None]).ess_bulk, array_stats.ess(series))


@pytest.mark.parametrize(
    ("chains", "length"), [(4, 1000), (2, 301), (3, 9), (2, 4), (2, 7), (1, 500), (1, 41)]
)
def test_the_statistics_are_arvizs(chains, length, monkeypatch):
    monkeypatch.setattr("jaxqror.runtime.chunks._CELLS_AT_ONCE", 9000)
    noise = np.random.default_rng(length).standard_normal((chains, length))
    series = [signal.lfilter([1], [1, -rho], noise) for rho in (0, 0.6, 0.995, -0.7)]
    series += [noise.round(), noise + np.arange(chains)[:, None], np.exp(3 * noise), 0 * noise + 2]
    draws, series = np.stack(series, axis=-1), np.array(series)
    found, half = chain_statistics.diagnose(draws), length // 2
    compared = series if chains > 1 else series[..., : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        assert_allclose(found.ess_bulk, array_stats.ess(series, method="bulk"))
        assert_allclose(found.ess_tail, array_stats.ess(series, method="tail", prob=(0.05, 0.95)))
        assert_allclose(found.r_hat, array_stats.rhat(compared))
        assert_allclose(chain_statistics.error_of_mean(draws), array_stats.mcse(series))
        expected = array_stats.mcse(series, method="quantile", prob=0.05)
        assert_allclose(chain_statistics.error_of_quantile(draws, 0.05), expected)


@pytest.mark.parametrize("size", [60, 1024, 10_000])
def test_pareto_k_is_arvizs(size):
    log_weights = np.random.default_rng(size).standard_exponential(size) * 0.6
    assert_allclose(importance.pareto_k(log_weights), array_stats.psislw(-log_weights)[1])
