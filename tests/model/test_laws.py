"""Every law against SciPy, and the two usual ordinal models against R's `clm`."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqror as jq
from experiments.validation import peers
from jaxqror.model import laws
from jaxqror.options.fitting import ERRORS

QUANTILE = 0.2
X = np.array([-30.0, -3, -0.4, 0, -stats.norm.ppf(QUANTILE), np.log(4), 2, 9, 30])
SCIPY = {
    "al": stats.laplace_asymmetric(np.sqrt(QUANTILE / (1 - QUANTILE)), scale=1 / 0.4),
    "normal": stats.norm(-stats.norm.ppf(QUANTILE)),
    "logistic": stats.logistic(-stats.logistic.ppf(QUANTILE)),
}
STUDY = jq.datasets.load("study1")


def law_of(name, gamma=0.7):
    law = laws.named(name)
    return law.at(np.array(QUANTILE), np.array(gamma * law.has_shape))


@pytest.mark.parametrize("name", SCIPY)
def test_a_law_is_scipys_far_into_both_tails(name, x64):
    law, expected = law_of(name), SCIPY[name]
    assert_allclose(law.log_density(X), expected.logpdf(X))
    assert_allclose(law.log_mass_beyond(X, np.False_), expected.logcdf(X), atol=1e-15)
    assert_allclose(law.log_mass_beyond(X, np.True_), expected.logsf(X), atol=1e-15)
    mass = np.where(X[1:] <= 0, np.diff(expected.cdf(X)), -np.diff(expected.sf(X)))
    assert_allclose(law.log_mass(X[:-1], X[1:]), np.log(mass))
    assert_allclose(law.log_mass_between(X[:-1], X[1:]), np.log(mass))
    assert_allclose(law.log_mass_between(X[1], X[-2]), np.log(mass[1:-1].sum()))
    assert_allclose([law.sd(), law.skewness()], [expected.std(), expected.stats("s")])


@pytest.mark.parametrize("name", ERRORS)
def test_the_parts_of_a_law_agree(name, x64):
    law, shares = law_of(name), np.array([1e-6, 0.1, QUANTILE, 0.7, 1 - 1e-6])
    points = jax.jit(type(law).inverse_cdf)(law, shares)
    assert_allclose(law.cdf(points), shares, rtol=1e-9)
    assert abs(points[2]) < 1e-12

    def density(x):
        return jax.numpy.exp(law.log_density(x))

    # X holds the points where each law's tail changes sides.
    assert_allclose(jax.jit(jax.vmap(jax.grad(law.cdf)))(X), density(X), atol=1e-14)
    assert_allclose(*(jax.jit(jax.vmap(f))(X) for f in (jax.hessian(law.cdf), jax.grad(density))), atol=1e-13)
    assert_allclose(jax.jit(law.cdf_and_density)(X), [law.cdf(X), density(X)], atol=1e-14)
    errors = law.draw(np.random.default_rng(0), 20_000)
    assert stats.kstest(errors, jax.jit(law.cdf)).pvalue > 1e-4
    assert abs(errors.var() - law.sd() ** 2) < 4.5 * stats.sem((errors - errors.mean()) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "clm_ordwarm2_logit",
        "clm_ordwarm2_probit",
        "clm_ordwarm2_logit_scale",
        "clm_ordwarm2_probit_scale",
        "clm_soup_probit_scale",
    ],
)
def test_maximum_likelihood_is_that_of_clm(name, data_folder, reference_folder):
    entry = json.loads((reference_folder / "peers.json").read_text())[name]
    found = peers.errors(entry, jq.read_table(data_folder / f"{entry['data']}.csv"))
    assert peers.passes(found), found


@pytest.fixture(scope="module")
def fits():
    return {name: jq.fit("y ~ x1 + x2", STUDY, error=name, quantile=QUANTILE) for name in SCIPY}


@pytest.mark.parametrize("name", ["normal", "logistic"])
def test_results_follow_the_law_and_survive_saving(name, fits, tmp_path):
    fits[name].save(tmp_path / "fit")
    fit = jq.load(tmp_path / "fit")
    draws = {key: np.concatenate(values) for key, values in fit.draws.items()}
    ends = (draws["cutpoints"][:, None] - (draws["beta"] @ fit.model.X.T)[..., None]) / draws["sigma"][
        :, None, None
    ]
    chances = np.diff(SCIPY[name].cdf(ends), prepend=0, append=1)
    assert_allclose(fit.predict(), chances.mean(axis=0), atol=1e-12)
    slopes = -SCIPY[name].pdf(ends).mean(axis=1) * (draws["beta"][:, 1] / draws["sigma"])[:, None]
    assert_allclose(fit.effects("x1")["mean"], np.diff(slopes, prepend=0, append=0).mean(axis=0))
    pointwise = np.log(chances[:, np.arange(300), fit.model.y])
    assert_allclose(fit.criteria()["p_waic"], pointwise.var(axis=0, ddof=1).sum())
    assert list(fit.summary().index) == ["Intercept", "x1", "x2", "sigma", "delta[1]"]
    assert fit.error == name and f"{name} errors (ordered" in repr(fit)
    pd.testing.assert_frame_equal(fit.jackknife(), fits[name].jackknife())
    assert json.loads(np.load(tmp_path / "fit")["manifest.json"])["version"] == 2


def test_compare_prefers_a_symmetric_law_where_the_errors_are(fits):
    assert jq.compare(fits).index[-1] == "al"


@pytest.mark.slow
def test_crosscheck_runs_the_samplers_that_apply_and_says_which():
    result = jq.crosscheck("y ~ x1 + x2", STUDY, error="logistic", draws=1000)
    assert (result.verdict, list(result.fits[0.5]), list(result.left_out)) == (
        "agree",
        ["imh", "nuts"],
        ["gibbs"],
    )
    assert "gibbs was not run: it has conditionals for GAL and AL errors only" in repr(result)
    with pytest.raises(jq.InputError, match=r"'gibbs' cannot fit this model.*Use method 'auto'"):
        jq.fit("y ~ x1 + x2", STUDY, error="normal", method="gibbs")
