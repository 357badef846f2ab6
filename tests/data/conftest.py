import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def survey():
    """A small table with one of each kind of column."""
    rng = np.random.default_rng(5)
    n = 120
    return pd.DataFrame(
        {
            "y": rng.integers(1, 5, n),
            "x": rng.normal(size=n),
            "age": rng.integers(18, 90, n),
            "g": rng.choice(["north", "south", "west"], n),
            "h": rng.choice(["u", "v"], n),
            "k": rng.integers(1, 4, n),
            "flag": rng.random(n) < 0.5,
        }
    )
