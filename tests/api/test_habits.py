"""What Python programs do around a fit: fork, use threads, press Ctrl-C, and pass labelled or JAX values."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import jaxqror as jq

FORMULA, STUDY = "y ~ x1 + x2", jq.datasets.load("study1")


def run(code):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_forked_worker_is_told_to_spawn_at_once():
    printed = run("""
import multiprocessing, jaxqror as jq
data = jq.datasets.load("study1")
fit = jq.fit("y ~ x1", data, error="al", draws=50)
calls = [lambda: jq.fit("y ~ x1", data), lambda: jq.optimize("y ~ x1", data)]
calls += [fit.predict, fit.effects, lambda: fit.check()]
def work(at):
    try:
        calls[at]()
    except jq.InputError as error:
        return str(error)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(work, range(5)).get(60), sep="\\n")
""")
    assert printed.count("get_context('spawn')") == 5


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
@pytest.mark.slow
def test_a_forked_worker_can_summarise_a_saved_fit(tmp_path):
    printed = run(f"""
import multiprocessing, jaxqror as jq
fit = jq.fit("y ~ x1", jq.datasets.load("study1"))
fit.save({str(tmp_path / "fit")!r})
def work(path):
    return jq.load(path).summary()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work, [{str(tmp_path / "fit")!r}]).get(60).equals(fit.summary()))
""")
    assert printed.strip() == "True"


@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
def test_fits_in_threads_leave_the_warnings_and_blas_as_they_were():
    def work(seed):
        return jq.fit(FORMULA, STUDY, draws=200, seed=seed % 2).summary()

    work(0)
    with threadpool_limits(2):
        before = list(warnings.filters), threadpool_info()
        for _ in range(3):
            with ThreadPoolExecutor(8) as pool:
                summaries = list(pool.map(work, range(8)))
            assert (warnings.filters, threadpool_info()) == before
    pd.testing.assert_frame_equal(summaries[0], summaries[6])


@pytest.mark.slow
@pytest.mark.parametrize("module", ["jax._src.core", "pandas.core.frame"])
def test_ctrl_c_in_the_middle_of_an_import_leaves_the_next_fit_able_to_run(module):
    printed = run(f"""
import signal, sys, jaxqror as jq
# A job in the background starts with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
class Press:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Press())
for _ in range(2):
    try:
        print(jq.fit("y ~ x1", jq.datasets.load("study1"), error="logistic", draws=50).nobs)
    except KeyboardInterrupt:
        print("stopped")
""")
    assert printed.split() == ["stopped", "300"]


def test_jax_scalars_are_numbers():
    fits = jq.fit(FORMULA, STUDY, quantile=jnp.array([0.1, 0.3]))
    assert list(fits) == [0.1, 0.3] and fits[jnp.asarray(0.3)] is fits[np.float32(0.3)] is fits[0.3]
    expected = fits[0.1].effects("x1", change=0.1, draws=9)
    pd.testing.assert_frame_equal(
        fits[0.1].effects("x1", change=jnp.asarray(0.1), draws=jnp.asarray(9)), expected
    )
    found = fits[0.1].effects("x1", values=jnp.array([0.0, 0.1]), draws=9)
    assert_allclose(found, fits[0.1].effects("x1", values=(0, 0.1), draws=9), atol=1e-8)


def prior_of(**fields):
    X = pd.DataFrame({"Intercept": 1.0, "x1": STUDY.x1, "x2": STUDY.x2})
    prior = jq.Model.from_arrays(X, STUDY.y, prior=jq.Prior(**fields)).spec.priors["beta"]
    return prior.mean, prior.covariance()


def test_a_prior_with_labels_is_matched_by_name_in_any_order():
    names, covariance = ["Intercept", "x1", "x2"], np.array([[4, 1, 0.5], [1, 2, -0.3], [0.5, -0.3, 1]])
    mean, frame = pd.Series([1.0, 5, -2], names), pd.DataFrame(covariance, names, names)
    random = np.random.default_rng(0)
    for _ in range(10):
        first, second, third = (random.permutation(names) for _ in range(3))
        found = prior_of(beta_mean=mean[first], beta_cov=frame.loc[second, third])
        assert_array_equal(found[0], mean)
        assert_allclose(found[1], covariance)
    fit = jq.fit(
        FORMULA,
        STUDY,
        prior=jq.Prior(beta_mean=pd.Series({"x1": 5.0, "Intercept": 0.0}), beta_cov={"x1": 1e-8}),
    )
    assert abs(fit.summary()["mean"]["x1"] - 5) < 1e-3 and fit.summary()["sd"]["Intercept"] > 0.1


def test_what_a_prior_does_not_name_keeps_its_default_and_a_wrong_name_is_refused():
    mean, covariance = prior_of(beta_mean={"x2": 3}, beta_cov=pd.Series({"x1": 2.0}))
    assert_allclose([mean, np.diag(covariance)], [[0, 0, 3], [10, 2, 10]])
    assert_array_equal(prior_of(beta_mean=pd.Series([1, 2, 3]))[0], [1, 2, 3])
    with pytest.raises(jq.InputError, match=r"names 'x3'.*'Intercept', 'x1', 'x2'"):
        prior_of(beta_mean={"x3": 1})
    with pytest.raises(jq.InputError, match="same names on its rows and its columns"):
        prior_of(beta_cov=pd.DataFrame(np.eye(2), ["x1", "x2"], ["x1", "Intercept"]))
