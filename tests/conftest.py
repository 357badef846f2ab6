import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real surveys that cannot be redistributed with the project."""
    folder = os.environ.get("JAXQROR_DATA")
    if not folder:
        pytest.skip("JAXQROR_DATA is not set, and this survey cannot be bundled")
    return Path(folder)
