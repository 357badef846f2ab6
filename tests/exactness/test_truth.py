"""The second copy of the model, which the other tests here trust, against outside values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from experiments.exactness import truth


def test_density_and_cdf_match_quadrature(reference_folder):
    points = pd.read_csv(reference_folder / "gal_values.csv")
    arguments = points["x"].to_numpy(), points["quantile"].to_numpy(), points["gamma"].to_numpy()
    assert_allclose(truth.log_pdf(*arguments), points["logpdf"], rtol=1e-7)
    assert_allclose(truth.cdf(*arguments), np.exp(points["logcdf"]), atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"error": "al"}, {"cutpoint": None}])
def test_simulated_answers_have_the_probabilities_of_the_cdf(options):
    world, random = truth.small_world(1, 0.25, **options), np.random.default_rng(0)
    params = world.draw_params(random, 50_000)
    y = world.outcome(params, world.draw_latents(random, params).z)
    assert stats.chisquare(np.bincount(y[:, 0]), world.probabilities(params).sum(axis=(0, 1))).pvalue > 1e-4
    assert (
        min(stats.kstest(shares, "uniform").pvalue for shares in world.prior_shares(params).values()) > 1e-5
    )
