"""Data whose parts differ greatly in size, or that sets no bound on a parameter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqror as jq
from jaxqror.data.prepare import from_formula
from jaxqror.data.sample.weights import weighted_quantiles
from jaxqror.results.posterior.warnings import data_notes

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")


@pytest.fixture(scope="module")
def far_apart():
    """The groups' sd is 100, and the error's is 1."""
    random = np.random.default_rng(1)
    g = np.arange(240) % 30
    x, error = random.normal(size=(2, 240))
    return pd.DataFrame({"z": x + 100 * random.normal(size=30)[g] + error, "x": x, "g": g})


def sd_within(data):
    design = np.column_stack([data["x"], np.eye(30)[data["g"]]])
    return np.sqrt(np.linalg.lstsq(design, data["z"])[1][0] / (len(data) - 31))


def test_the_prior_of_sigma_follows_the_spread_within_groups(far_apart):
    X = far_apart.assign(one=1, of_group=far_apart["g"] % 2)[["one", "x", "of_group"]]
    model = jq.Model.from_arrays(
        X, far_apart["z"], group=far_apart["g"], outcome="continuous", error="normal"
    )
    # The prior is an inverse gamma of shape 2, whose mean is its scale.
    assert model.spec.priors["sigma"].scale == pytest.approx(sd_within(far_apart) / 2, rel=0.1)


@pytest.mark.slow
def test_groups_that_lie_far_apart(far_apart):
    fit = jq.fit("z ~ x + (1 | g)", far_apart, outcome="continuous", error="normal", draws=1000)
    sigma = fit.summary().loc["sigma"]
    # The prior moves it by 0.2 of its sd at most.
    assert abs(sigma["mean"] - sd_within(far_apart)) < 0.2 * sigma["sd"] + 4.5 * sigma["mcse"]
    shares = [0.005, 0.25, 0.5, 0.9]
    found = fit.predict_quantile({"x": [0.0]}, quantile=shares).iloc[0]
    sd = np.hypot(fit.draws["group_sd"], fit.draws["sigma"]).ravel()
    each = fit.draws["beta"][..., 0].reshape(-1, 1) + np.outer(sd, stats.norm.ppf(shares))
    # The prediction uses 256 of the draws.
    assert (np.abs(found - each.mean(axis=0)) < 4.5 * each.std(axis=0) / 16).all()


@pytest.mark.parametrize(
    ("formula", "rows", "is_unbounded"),
    [("z ~ x + f", 2, True), ("z ~ x + f", 3, False), ("z ~ x + w + f", 3, True), ("z ~ f", 2, False)],
)
def test_a_level_that_the_location_can_fit_exactly_has_no_scale(formula, rows, is_unbounded):
    x, w, z = np.random.default_rng(0).normal(size=(3, 100))
    data = {"z": z, "x": x, "w": w, "f": np.where(np.arange(100) < rows, "rare", "usual")}
    notes = " ".join(data_notes(from_formula(formula, data, outcome="continuous", scale=True)))
    assert ("do not bound the scale where 'f' is 'rare'" in notes) == is_unbounded


@pytest.mark.parametrize("seed", range(5))
def test_weighted_quantiles_are_those_of_repeated_values(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=9)
    counts = random.integers(1, 5, 9)
    shares = np.r_[0, random.random(6), 1]
    assert_allclose(weighted_quantiles(values, counts, shares), np.quantile(values.repeat(counts), shares))


@pytest.mark.slow
@pytest.mark.parametrize("censor", [(0, None), None])
def test_results_take_weights_as_repeated_rows(censor):
    random = np.random.default_rng(2)
    x, error = random.normal(size=(2, 200))
    z = x + error
    data = pd.DataFrame({"z": z.clip(0) if censor else z, "x": x, "count": 1 + 3 * (z > 1)})
    options = {"outcome": "continuous", "censor": censor, "error": "logistic", "draws": 200}
    weighted = jq.fit("z ~ x", data, weights="count", **options)
    repeated = jq.fit("z ~ x", data.loc[data.index.repeat(data["count"])], **options)
    pd.testing.assert_frame_equal(weighted.check(), repeated.check(), rtol=1e-3)
    if censor:
        assert weighted.shares("x").index.equals(repeated.shares("x").index)
        assert weighted.probabilities("x").index.equals(repeated.probabilities("x").index)


@pytest.mark.slow
def test_a_mean_between_modes_is_named_under_a_design(data_folder):
    data = pd.read_csv(data_folder / "nhanes_health.csv")
    design = {"survey_weights": "WTMEC4YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
    formula = "health ~ age + sex + race + poverty"
    fits = {error: jq.fit(formula, data, error=error, **design) for error in ("gal", "logistic")}
    with pytest.warns(jq.JaxqrorWarning) as caught:
        jq.compare(fits)
    poor = [str(each.message) for each in caught if "mean is a poor point" in str(each.message)]
    assert [note.partition(":")[0] for note in poor] == ["For 'gal'"]
