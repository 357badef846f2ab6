import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

import jaxqror as jq
from jaxqror.runtime import compilation, threads
from tests.runtime.under_settings import SETTINGS

SCRIPT = Path(__file__).with_name("under_settings.py")


def run_what_each_setting_would_stop_or_change():
    def program(x):
        key = jax.random.wrap_key_data(jnp.zeros(2, "uint32"), impl="threefry2x32")
        noise = jax.random.normal(key, (3,)) + jax.random.uniform(key, (3,))
        return jnp.log(x - 1), (x + jnp.arange(3)) @ jnp.outer(noise, noise)

    x = np.arange(6.0).reshape(2, 3)
    return compilation.local(program, x)(x)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_of_the_callers_does_not_reach_our_programs(name):
    expected = run_what_each_setting_would_stop_or_change()
    with getattr(jax, name)(SETTINGS[name]):
        before = dict(jax.config.values)
        assert_equal(run_what_each_setting_would_stop_or_change(), expected)
        assert dict(jax.config.values) == before


def test_nor_does_the_callers_mesh():
    items = np.arange(4.0)
    mesh = jax.make_mesh((1,), ("x",))
    with jax.set_mesh(mesh):
        assert_array_equal(compilation.Spread(jnp.add, items, np.float64(1), 2)(items), [1, 2, 3, 4])
        assert jax.sharding.get_mesh() == mesh


def test_the_callers_settings_return_after_an_error():
    with jax.debug_nans(True):
        with pytest.raises(ZeroDivisionError):
            threads.in_parallel(lambda item: 1 / item, [0])
        assert jax.config.jax_debug_nans


def test_our_threads_use_the_device_that_the_caller_chose():
    def chosen(*_):
        return jax.config.jax_default_device

    device = jax.devices()[0]
    with jax.default_device(device):
        assert threads.in_parallel(chosen, range(2)) == [device, device]
        assert threads.in_background(chosen).result() == device
    assert threads.in_parallel(chosen, range(2)) == [None, None]


def test_the_public_functions_follow_the_callers_settings():
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        jq.gal.cdf(jnp.array(np.nan), 0.5, 0.0)


def in_a_process(folder, how):
    """The results, and the ids of the devices that computed them."""
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": "2",
        "JAX_PLATFORMS": "cpu",
        "PYTHONPATH": str(SCRIPT.parents[2]),
    }
    subprocess.run([sys.executable, "-W", "ignore", SCRIPT, folder, how], env=environment, check=True)
    return pickle.loads((folder / "found.pickle").read_bytes())


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return in_a_process(tmp_path_factory.mktemp("plain"), "plain")


@pytest.mark.slow
def test_fits_results_and_the_report_run_on_the_chosen_device(plain):
    assert plain[1] == {1}


@pytest.mark.slow
@pytest.mark.parametrize("how", ["global", "context"])
def test_fits_and_results_are_the_same_under_all_the_settings_at_once(plain, tmp_path, how):
    assert_equal(in_a_process(tmp_path, how), plain)
