import warnings

import numpy as np
import pandas as pd
import pytest

import jaxqror as jq

# The fits here have six columns and four categories where they can, so that they share compiled code.


@pytest.fixture(scope="session")
def fit_quietly():
    def fit(*args, function=jq.fit, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jq.JaxqrorWarning)
            return function(*args, **{"method": "imh", "draws": 300, **options})

    return fit


@pytest.fixture(scope="session")
def poll():
    random, rows = np.random.default_rng(5), 200
    age, region = random.integers(18, 90, rows), random.choice(["north", "south"], rows)
    income, union = random.lognormal(0, 1, rows), random.integers(0, 2, rows)
    latent = 0.03 * age * (region == "south") + 0.6 * np.log(income) + union + random.logistic(size=rows)
    answer = pd.Categorical.from_codes(
        np.searchsorted([0, 1.3, 2.6], latent), ["never", "rarely", "often", "always"], ordered=True
    )
    columns = {"answer": answer, "age": age, "region": region, "income": income, "union": union}
    return pd.DataFrame(columns, pd.Index([f"r{row}" for row in range(rows)], name="id")).assign(
        town=np.arange(rows) % 25, count=random.integers(1, 4, rows)
    )


@pytest.fixture(scope="session")
def poll_formula():
    return "answer ~ scale(age) * region + np.log(income) + union"


@pytest.fixture(scope="session")
def poll_matrix(poll):
    """The design of `poll_formula`, written out."""

    def matrix(frame):
        age, south = (frame["age"] - poll["age"].mean()) / poll["age"].std(), frame["region"] == "south"
        columns = [np.ones(len(frame)), age, south, np.log(frame["income"]), frame["union"], age * south]
        return np.column_stack(columns).astype(float)

    return matrix


@pytest.fixture(scope="session")
def poll_fits(fit_quietly, poll_formula, poll):
    return fit_quietly(poll_formula, poll, quantile=[0.75, 0.5, 0.25])


@pytest.fixture(scope="session")
def poll_fit(poll_fits):
    """At the median gamma takes both signs, so both reflections are tried."""
    assert poll_fits[0.5].draws["gamma"].min() < 0 < poll_fits[0.5].draws["gamma"].max()
    return poll_fits[0.5]


@pytest.fixture(scope="session")
def weighted_fit(fit_quietly, poll_formula, poll):
    return fit_quietly(poll_formula, poll, weights="count", cluster="town", error="al", quantile=0.3)


@pytest.fixture(scope="session")
def expanded_fit(weighted_fit, poll_formula, poll):
    """The weighted fit's draws, with its rows written out one for each observation."""
    from dataclasses import replace

    from jaxqror.data import prepare
    from jaxqror.model.rows import Rows

    data = prepare.from_formula(poll_formula, poll.loc[poll.index.repeat(poll["count"])], cluster="town")
    model = replace(weighted_fit.model, rows=Rows.of(data))
    return jq.Fit(replace(weighted_fit.record, data=data, model=model))


@pytest.fixture(scope="session")
def binary_fit(fit_quietly, poll):
    X = np.column_stack([np.ones(len(poll)), np.log(poll["income"])])
    return fit_quietly(X, (poll["answer"] > "rarely").to_numpy(), function=jq.fit_arrays, error="al")


@pytest.fixture(scope="session")
def brute_cdf():
    """From the paper's mixture, in SciPy's functions."""
    from scipy.special import erfcx, log_ndtr, ndtr

    def cdf(y, quantile, gamma):
        flip = gamma < 0
        y, p = np.where(flip, -y, y), np.where(flip, 1 - quantile, quantile) / erfcx(abs(gamma) / 2**0.5)
        q, alpha = 1 - p, np.maximum(abs(gamma) / (1 - p), 1e-300)
        t, a = np.clip(y, 0, 100 * alpha) / alpha, alpha * p
        above = 2 * p * np.exp(q * np.minimum(y, t * alpha) + (alpha * q) ** 2 / 2 + log_ndtr(-t - alpha * q))
        below = 2 * q * np.exp(a * a / 2 - p * np.maximum(y, 0)) * (ndtr(t - a) - ndtr(-a))
        value = 2 * ndtr(t) - 1 - below + above
        return np.where(flip, 1 - value, value)

    return cdf


@pytest.fixture(scope="session")
def brute_force(brute_cdf):
    """Probabilities as (draws, rows, categories)."""

    def probabilities(fit, X, W=None):
        draws = {name: np.concatenate(values) for name, values in fit.draws.items()}
        ends = draws["cutpoints"][:, None, :] - (draws["beta"] @ X.T)[:, :, None]
        if W is not None:
            ends = ends / np.exp(draws["scale"] @ W.T)[:, :, None]
        below = brute_cdf(ends / draws["sigma"][:, None, None], fit.quantile, draws["gamma"][:, None, None])
        return np.diff(below, prepend=0, append=1)

    return probabilities


@pytest.fixture(scope="session")
def brute_log_likelihood(brute_force):
    return lambda fit: np.log(brute_force(fit, fit.model.X)[:, np.arange(len(fit.model.y)), fit.model.y])


@pytest.fixture
def small_chunks(monkeypatch):
    """So that a small sample crosses the edges of chunks."""
    monkeypatch.setattr("jaxqror.runtime.chunks._CELLS_AT_ONCE", 400)
