"""The proposal that starts from a sample of the rows, with the sizes scaled down, against the usual one."""

import numpy as np
import pytest

import jaxqror as jq
from experiments import surveys
from jaxqror.model.rows import Rows
from jaxqror.samplers.imh import subsample
from jaxqror.samplers.imh.marginal import Marginal

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
DATA = surveys.synthetic(20_000, 2, 4)
# With normal errors, gamma has a mode near each of its bounds at the median.
DATA["twin"] = np.digitize(DATA.x1 + np.random.default_rng(1).standard_normal(len(DATA)), [-1, 0, 1])


@pytest.fixture
def very_many(monkeypatch):
    monkeypatch.setattr("jaxqror.samplers.imh.sampler._VERY_MANY_ROWS", 10_000)
    monkeypatch.setattr(subsample, "SAMPLE", 2048)


# At the median gamma is near the kink ("y") or a bound ("twin"), where a small sample may not do.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "quantile", "sample_size"), [("y", 0.9, 2048), ("y", 0.5, 8192), ("twin", 0.5, 8192)]
)
def test_a_start_from_a_sample_gives_the_same_posterior_in_half_the_passes(
    outcome, quantile, sample_size, very_many, monkeypatch
):
    monkeypatch.setattr(subsample, "SAMPLE", sample_size)
    whole = []
    curvature = Marginal.curvature

    def counted(self, theta, expand=None):
        whole.append(expand is None)
        return curvature(self, theta, expand)

    monkeypatch.setattr(Marginal, "curvature", counted)
    short = jq.fit(f"{outcome} ~ x1 + x2", DATA, quantile=quantile, draws=400, method="imh")
    short_passes = sum(whole)
    usual = jq.fit(f"{outcome} ~ x1 + x2", DATA, quantile=quantile, draws=400, warmup=128, seed=1)
    usual_passes = sum(whole) - short_passes
    # A longer pilot would mean that the usual start took over, and is compared with itself below.
    assert short.sampler_info["pilot_draws"] == 64
    assert 0 < short_passes < usual_passes / 2
    assert jq.crosscheck({"short": short, "usual": usual}).verdict == "agree"
    # A mode that was missed would take its mass from the marginal likelihood.
    (one, error), (other, other_error) = (
        [fit.sampler_info[f"log_marginal_likelihood{part}"] for part in ("", "_error")]
        for fit in (short, usual)
    )
    assert abs(one - other) < 4.5 * np.hypot(error, other_error)


@pytest.mark.slow
@pytest.mark.parametrize("passes_trial", [False, True])
def test_a_poor_start_from_a_sample_is_dropped(very_many, monkeypatch, passes_trial):
    if passes_trial:
        monkeypatch.setattr("jaxqror.samplers.imh.sampler._EVEN_EFFICIENCY", 0)
    right = subsample.approximate
    monkeypatch.setattr(
        subsample, "approximate", lambda *args: (grid := right(*args))._replace(mode=grid.mode + 0.05)
    )
    info = jq.fit("y ~ x1 + x2", DATA, quantile=0.25, draws=100, method="imh").sampler_info
    assert info["pilot_draws"] > 64 and info["efficiency"] > 0.8


def test_a_sample_of_rows_follows_their_weights():
    weights = np.r_[np.zeros(10), np.full(100, 9.0), np.ones(900)]
    sample = Rows.new({"location": np.arange(1010.0)[:, None]}, weights).sample(100)
    assert sample.weights.sum() == 1800 and sample.X.min() >= 10 and np.sum(sample.X < 110) == 50
