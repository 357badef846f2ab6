import numpy as np
import pytest
from scipy import stats

from jaxqror import datasets
from jaxqror.errors import InputError


def test_bundled_data():
    assert datasets.load("anes96").shape == (944, 10)
    assert np.bincount(datasets.load("study1")["y"])[1:].tolist() == [42, 81, 99, 78]
    assert np.bincount(datasets.load("study2")["y"])[1:].tolist() == [74, 110, 65, 51]


@pytest.mark.parametrize(
    ("simulate", "beta", "cuts", "error"),
    [
        (datasets.simulate_study1, (2, -3, 4), (0, 2, 4), stats.logistic()),
        (datasets.simulate_study2, (3, -7, 5), (0, 3, 6), stats.chi2(4, loc=-4)),
    ],
)
def test_simulators_follow_the_papers_designs(simulate, beta, cuts, error):
    data = simulate(100_000, seed=1)
    mean = beta[0] + beta[1] * data["x1"] + beta[2] * data["x2"]
    for level, cut in enumerate(cuts, 1):
        p = error.cdf(cut - mean)
        for x in (1, data["x1"], data["x2"]):
            assert abs(np.sum(x * ((data["y"] <= level) - p))) < 4.5 * np.sqrt(np.sum(x**2 * p * (1 - p)))
    assert simulate().equals(simulate(300, 0))
    assert not simulate().equals(simulate(300, 1))


@pytest.mark.parametrize("arguments", [(0, 0), (2.5, 0), (10, -1)])
def test_bad_arguments(arguments):
    with pytest.raises(InputError, match="whole number"):
        datasets.simulate_study1(*arguments)
