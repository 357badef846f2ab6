import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxqror import Model, datasets
from jaxqror.data.prepare import from_formula

DATA = datasets.simulate_study2(60, seed=3).assign(g=list("abc") * 20, w=[1, 2, 3, 1] * 15)
POINT = {"beta": np.array([1.0, -1.5, 2.0, 0.3, -0.2]), "sigma": 1.2, "gamma": 0.3, "delta": np.array([0.4])}
log_posterior = jax.jit(lambda model: model.log_posterior(POINT))


def density(data, **options):
    prepared = from_formula("y ~ scale(x1) + x2 + g", data, weights="w", **options)
    with jax.enable_x64(True):
        return float(log_posterior(Model.from_arrays(prepared.X, prepared.y, weights=prepared.weights)))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.permutations(range(len(DATA))),
    st.lists(st.integers(-1000, 1000), min_size=4, max_size=4, unique=True).map(sorted),
    st.permutations(["None", "a few", "Many", "all"]),
)
def test_row_order_and_recoding_leave_the_posterior_density_alone(order, codes, words):
    expected = pytest.approx(density(DATA), rel=1e-11)
    shuffled = DATA.iloc[list(order)]
    assert density(shuffled) == expected
    assert density(shuffled.assign(y=np.take(codes, shuffled["y"] - 1) / 2)) == expected
    assert density(shuffled.assign(y=np.take(words, shuffled["y"] - 1)), levels=words) == expected


def test_reversing_the_outcome_does_change_it():
    assert abs(density(DATA.assign(y=-DATA["y"])) - density(DATA)) > 1
