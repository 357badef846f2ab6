import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxqror import arviz_calls

DRAWS = np.random.default_rng(0).standard_normal((2, 4, 500))


@pytest.fixture
def helper(monkeypatch):
    monkeypatch.setattr(arviz_calls, "_helper", None)
    arviz_calls.start_helper()
    with arviz_calls._helper as process:
        yield process


def test_the_helper_gives_the_same_answer_and_ends_with_its_input(helper, monkeypatch):
    expected = arviz_calls._here("ess", DRAWS, {"method": "bulk"})
    monkeypatch.setattr(arviz_calls, "_here", None)
    assert_array_equal(arviz_calls.call("ess", DRAWS, method="bulk"), expected)
    helper.stdin.close()
    assert helper.wait(60) == 0


def test_a_dead_helper_does_no_harm(helper):
    helper.kill()
    assert_array_equal(arviz_calls.call("rhat", DRAWS), arviz_calls._here("rhat", DRAWS, {}))
    assert arviz_calls._helper is None
