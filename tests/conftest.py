import gc
import os
from pathlib import Path

import pytest

# JAX's caches hold millions of objects, which the collector would search again and again.
gc.set_threshold(1_000_000)


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real surveys that cannot be redistributed with the project."""
    folder = os.environ.get("JAXQROR_DATA")
    if not folder:
        pytest.skip("JAXQROR_DATA is not set, and this survey cannot be bundled")
    return Path(folder)


@pytest.fixture
def x64():
    """Float64, with implicit rank promotion as an error, for tests that call JAX themselves."""
    import jax

    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture(scope="session")
def reference_folder():
    return Path(__file__).parent / "reference"
