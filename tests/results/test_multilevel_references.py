"""Multilevel fits of real data, against posteriors and estimates that were computed outside the project."""

import pytest

from experiments.validation import multilevel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")]


@pytest.mark.parametrize("case", multilevel.REFERENCES, ids=lambda case: case["data"])
def test_the_posterior_is_the_reference(case, data_folder):
    errors = multilevel.against_reference(case, draws=1500, warmup=500)
    assert errors["mean, in MC errors"] < 4.5
    assert errors["sd, relative"] < 0.1


@pytest.mark.parametrize("name", ["lmer_sleepstudy_slope", "exact_tvsfp_nested_logit"])
def test_slopes_are_near_those_of_maximum_likelihood(name, data_folder):
    assert multilevel.against_peer(name, draws=400, warmup=400)["gap, in se"] < 0.4
