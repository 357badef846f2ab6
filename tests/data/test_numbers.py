"""`Model.from_arrays` takes its censoring limits as plain numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxqror as jq

Y = np.array([-2.0, 0.2, 0.5, 0.9, 3.0])
X = np.ones((5, 1))


def censored(y, censor):
    return jq.Model.from_arrays(X, y, outcome="continuous", censor=censor, error="normal")


@pytest.mark.parametrize(
    "censor",
    [
        (np.zeros(1), [1.0]),
        (pd.Series(np.zeros(5), name="limit"), pd.Series(np.ones(5), name="limit")),
        (pd.Series(np.zeros(5)), pd.Series(np.ones(5), index=[4, 3, 2, 1, 0])),
    ],
    ids=["length one", "same name", "other index"],
)
def test_limits_are_broadcast_by_position(censor):
    assert_array_equal(censored(Y, censor).y, [0, 0.2, 0.5, 0.9, 1])


@pytest.mark.usefixtures("x64")
def test_a_value_just_inside_its_limit_is_not_censored():
    y = np.array([1, 1 + 1e-9, 2, 3, 4])
    found = censored(y, (1, None)).pointwise_log_likelihood({"beta": np.zeros(1), "sigma": 1.0})
    assert_allclose(found, [stats.norm.logcdf(1), *stats.norm.logpdf(y[1:])])


@pytest.mark.parametrize("limit", [np.nan, [0, 0, np.nan, 0, 0]])
def test_a_missing_limit_is_refused(limit):
    with pytest.raises(jq.InputError, match="missing limit"):
        censored(Y, (limit, None))
