import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxqror as jq
from jaxqror.runtime import compilation
from jaxqror.samplers.chain_statistics import error_of_mean

FORMULA, STUDY = "y ~ x1 + x2", jq.datasets.load("study1")


@contextmanager
def jax_work():
    """The names of all that JAX traces or compiles meanwhile, eager operations included."""
    seen = []

    def listen(event, seconds, **details):
        if event.endswith(("jaxpr_trace_duration", "backend_compile_duration")):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="module")
def fit():
    return jq.fit(FORMULA, STUDY, quantile=0.25)


@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
@pytest.mark.parametrize(
    "method", ["auto", *(pytest.param(name, marks=pytest.mark.slow) for name in ("gibbs", "nuts"))]
)
def test_another_quantile_seed_prior_or_sample_compiles_nothing(method):
    options = {"method": method, "draws": 50, "warmup": 50}
    compilation.compiled.cache_clear()
    jax.clear_caches()
    with jax_work() as first:
        jq.fit(FORMULA, STUDY, **options)
    with jax_work() as later:
        jq.fit(FORMULA, STUDY, quantile=np.arange(1, 10) / 10, **options)
        jq.fit(FORMULA, STUDY, seed=3, prior=jq.Prior(beta_cov=np.eye(3) + 1), cutpoint=1, **options)
        jq.fit(FORMULA, jq.datasets.simulate_study2(290, seed=1), prior="paper", **{**options, "draws": 70})
    assert first
    assert later == []


def test_a_first_fit_compiles_its_own_programs_alone_and_leaves_jax_as_it_was():
    code = f"""
import sys, jaxqror as jq
assert "jax" not in sys.modules and "pandas" not in sys.modules
import jax
before, compiled = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **details: event.endswith("backend_compile_duration") and compiled.append(details)
)
fit = jq.fit({FORMULA!r}, jq.datasets.load("study1"))
repr(fit)
# An XLA that does not know one of our options refuses at once, and is asked again without it.
names = sorted({{details["fun_name"][len("jit(jaxqror_") : -1] for details in compiled}})
assert jq.runtime.compilation.compiled.cache_info().misses == len(names)
assert names == ["in_coordinates", "log_likelihoods", "row_derivatives"], names
assert fit.draws["beta"].dtype == "float64"
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
assert not {{"optax", "blackjax", "matplotlib", "scipy.stats"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_fit_inside_the_users_float64_is_the_same_and_leaves_it_on(fit, x64):
    assert_array_equal(jq.fit(FORMULA, STUDY, quantile=0.25).draws["beta"], fit.draws["beta"])
    assert jax.numpy.ones(1).dtype == "float64"


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (STUDY.assign(x1=STUDY.x1 * 1e6), {}),
        (STUDY.assign(x2=STUDY.x2 + 2020), {}),
        (STUDY, {"cutpoint": 0.01}),
    ],
    ids=["units", "origin", "cutpoint"],
)
def test_under_the_default_prior_units_origin_and_cutpoint_change_no_probability(data, options):
    def probabilities(fit):
        """Cumulative, in five rows, by the public cdf, with Monte Carlo errors."""
        draws = fit.draws
        location = (draws["beta"] @ fit.model.X[:5].T)[..., None]
        with jax.enable_x64(True):
            shape = draws["gamma"][..., None, None], location, draws["sigma"][..., None, None]
            values = np.asarray(jq.gal.cdf(draws["cutpoints"][:, :, None], 0.25, *shape)).reshape(4, 2500, -1)
        return values.mean(axis=(0, 1)), error_of_mean(values)

    fits = (
        jq.fit("y ~ x1 * x2", STUDY, quantile=0.25),
        jq.fit("y ~ x1 * x2", data, quantile=0.25, seed=1, **options),
    )
    (one, one_error), (other, other_error) = map(probabilities, fits)
    assert np.all(np.abs(one - other) < 4.5 * np.hypot(one_error, other_error))


def test_several_quantiles_are_the_single_fits(fit):
    fits = jq.fit(FORMULA, STUDY, quantile=[0.1 + 0.2, 0.25])
    assert isinstance(fits, jq.Fits)
    assert fits[0.3].quantile == 0.1 + 0.2
    assert 0.5 not in fits
    pd.testing.assert_frame_equal(fits.summary().loc[0.25], fit.summary(), check_names=False)


def test_arrays_give_the_formulas_draws(fit):
    arrays = jq.fit_arrays(np.c_[np.ones(300), STUDY.x1, STUDY.x2], STUDY.y.to_numpy(), quantile=0.25)
    assert_array_equal(arrays.draws["beta"], fit.draws["beta"])


def test_a_formula_sees_the_callers_functions(fit):
    def double(x):
        return 2 * x

    doubled = jq.fit("y ~ double(x1) + x2", STUDY, quantile=0.25)
    assert_allclose(double(doubled.draws["beta"][..., 1]), fit.draws["beta"][..., 1], rtol=1e-6)


def test_the_summary_is_arvizs(fit):
    import arviz

    summary, gamma = fit.summary(level=0.9), np.array(fit.draws["gamma"])
    assert list(summary.index) == ["Intercept", "x1", "x2", "sigma", "gamma", "delta[1]"]
    tail = min(arviz.ess(gamma, method="quantile", prob=prob) for prob in (0.05, 0.95))
    expected = {
        "mean": gamma.mean(), "sd": gamma.std(ddof=1), "lower": np.quantile(gamma, 0.05),
        "upper": np.quantile(gamma, 0.95), "mcse": arviz.mcse(gamma), "ess_bulk": arviz.ess(gamma),
        "ess_tail": tail, "r_hat": arviz.rhat(gamma), "inefficiency": 10_000 / arviz.ess(gamma),
    }  # fmt: skip
    assert list(summary.columns) == list(expected)
    assert_allclose(summary.loc["gamma"], np.array(list(expected.values()), float), rtol=1e-3)


def test_a_printed_fit_reads_like_a_regression_table():
    data = STUDY.rename(columns={"x1": "<b>\x1b[2J"}).assign(x2=STUDY.x2.mask(STUDY.index < 3))
    fit = jq.fit("y ~ .", data, prior="paper")
    text, counts = repr(fit), data.y[3:].value_counts()
    for part in [
        "GAL errors",
        "297 used; 3 dropped (x2: 3)",
        f"1 ({counts[1]}) < 2",
        "N(0, 10 I)",
        "imh",
        "Skewness",
    ]:
        assert part in text
    assert f"{fit.draws['sigma'].mean():.3f}" in text
    assert "\x1b" not in text
    assert "<b>" not in fit._repr_html_()
    assert (fit.nobs, fit.levels, fit.warnings) == (297, [1, 2, 3, 4], [])


def test_fixed_parameters_are_in_the_draws_but_not_the_summary():
    fit = jq.fit(FORMULA, STUDY.assign(y=STUDY.y > 2), error="al", chains=1)
    assert list(fit.summary().index) == ["Intercept", "x1", "x2"]
    assert fit.cutpoint is None
    assert (fit.draws["sigma"] == 1).all() and (fit.draws["gamma"] == 0).all()
    assert np.isfinite(fit.summary()).all().all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (STUDY, {"draws": 20}, "cannot be trusted.*too few effective draws"),
        (STUDY.assign(x1=(STUDY.y == 4) & (STUDY.index % 2 == 0)), {"method": "imh"}, "do not bound 'x1"),
        (STUDY.assign(x1=STUDY.y == 1), {"method": "imh"}, "separated by 'x1"),
        (STUDY.assign(x2=STUDY.x2.mask(STUDY.index == 1, 999)), {}, "'x2' has the value 999"),
        (STUDY, {"prior": jq.Prior(beta_cov=0.1)}, "pulling against the data"),
    ],
)
def test_a_doubtful_fit_warns_in_plain_words_at_the_callers_line(data, options, message):
    with pytest.warns(jq.JaxqrorWarning) as caught:
        fit = jq.fit(FORMULA, data, **options)
    assert re.search(message, "\n".join(fit.warnings))
    assert caught[0].filename == __file__
    assert [str(warning.message) for warning in caught] == fit.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 0}, "strictly between 0 and 1"),
        ({"quantile": 25}, "such as 0.25"),
        ({"quantile": [0.5, np.nan]}, "strictly between"),
        ({"quantile": "0.5"}, "strictly between"),
        ({"quantile": 1e-9}, "too near"),
        ({"quantile": []}, "empty"),
        ({"quantile": [0.5, 0.5]}, "repeats"),
        ({"error": "GAL"}, "Did you mean 'gal'"),
        ({"method": "gibs"}, "Did you mean 'gibbs'"),
        ({"prior": "flat"}, "'paper'"),
        ({"prior": jq.Prior(beta_mean=[0, 0])}, "3 coefficient"),
        ({"cutpoint": -1}, "above 0"),
        ({"draws": 10.5}, "whole number"),
        ({"draws": 10**10}, "fewer draws"),
        ({"warmup": 10**10}, "limit"),
        ({"chains": 0}, "1 or more"),
        ({"seed": -1}, "0 or more"),
        ({"tuning": (1, 1)}, "for the Gibbs samplers"),
        ({"tuning": 1, "method": "gibbs"}, "two factors"),
        ({"weights": np.full(300, 10**7), "method": "gibbs"}, "would not fit in memory"),
        ({"formula": "y ~ x3"}, "x3"),
        ({"data": STUDY.assign(y=STUDY.y.map(dict(enumerate("abcde"))))}, "levels"),
        ({"data": STUDY.assign(x1=STUDY.x1.mask(STUDY.index == 0, np.inf))}, "infinite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_refused_before_anything_compiles(options, message, monkeypatch):
    monkeypatch.setattr(compilation, "compiled", None)
    with pytest.raises(jq.InputError, match=message):
        jq.fit(**{"formula": FORMULA, "data": STUDY, **options})


def test_a_misspelt_option_fails_type_checking(tmp_path):
    code = "import jaxqror as jq\njq.fit('y ~ x', {}, draws=9).loo()\njq.fit('y ~ x', {}, drawz=9)\njq.fitt"
    code += "\nfit = jq.fit('y ~ x', {})\nfit.effects(by='x')\nfit.effects(bye='x')"
    code += "\njq.plots.effects(fit, bye='x')"
    flags = ["--config-file=", "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
    command = [sys.executable, "-m", "mypy", *flags, "--cache-dir", tmp_path, "-c", code]
    done = subprocess.run(command, cwd=Path(jq.__file__).parents[1], capture_output=True, text=True)
    assert set(re.findall(r"^<string>:(\d): error", done.stdout, re.M)) == {"3", "4", "7", "8"}, done.stdout


def test_every_public_name_resolves_and_is_documented():
    assert all(getattr(jq, name).__doc__ for name in jq.__all__)
    with pytest.raises(AttributeError):
        jq.fits  # noqa: B018


@pytest.mark.parametrize("variances", [1e-8, [10, 1e-8, 10], [1e-8, 10, 10]], ids=str)
def test_a_prior_that_pins_coefficients_is_no_harder_to_sample(variances):
    mean = np.array([2, -1, 5])
    fit = jq.fit(FORMULA, STUDY, prior=jq.Prior(beta_mean=mean, beta_cov=variances))
    pinned = np.broadcast_to(variances, 3) < 1
    summary = fit.summary()[:3][pinned]
    assert fit.method == "imh"
    assert np.all(np.abs(summary["mean"] - mean[pinned]) < 4.5 * summary["mcse"])
    assert_allclose(summary["sd"], 1e-4, rtol=4.5 / np.sqrt(2 * summary["ess_bulk"].min()))
