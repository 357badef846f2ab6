import warnings

import pytest

import jaxqror as jq


@pytest.fixture(scope="session")
def fits():
    return jq.fit("y ~ x1 + x2", jq.datasets.load("study1"), quantile=[0.75, 0.25], draws=400)


@pytest.fixture(scope="session")
def hostile():
    """A fit in which every name that a user chooses is markup in some format."""
    data = jq.datasets.load("study1")
    levels = ["_low", "$5 to $\\bad{10$", "=1+1", "</td><script>alert(2)</script>"]
    columns = {"<script>": data.y.map(dict(enumerate(levels, 1))), "a_b & 50%": data.x1, "=1+1": data.x2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jq.JaxqrorWarning)
        return jq.fit("`<script>` ~ `a_b & 50%` + `=1+1`", columns, levels=levels, draws=50, method="imh")
