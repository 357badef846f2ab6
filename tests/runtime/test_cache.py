import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxqror as jq
from jaxqror.runtime import cache, compilation

# Prints the sum of the draws, and how many programs it had to compile. The Cholesky factor stands
# for the Gibbs and NUTS programs, which call LAPACK.
FIT = """
import sys, warnings, jax, jaxqror as jq
from jaxqror.runtime import compilation
warnings.simplefilter("ignore", jq.JaxqrorWarning)
compiled = []
jax.monitoring.register_event_listener(lambda event, **_: "cache_misses" in event and compiled.append(1))
jq.enable_cache()
fit = jq.fit("y ~ x1", jq.datasets.simulate_study1(int(sys.argv[1])))
root = compilation.local(jax.lax.linalg.cholesky, fit.model.X[:1, :1])
print(fit.draws["beta"].sum() * root(fit.model.X[:1, :1])[0, 0], len(compiled))
"""


@pytest.fixture(autouse=True)
def cache_off_afterwards():
    yield
    jq.enable_cache(False)


def run(folder, rows=1234):
    """With 1,234 rows gamma has two modes, so the fit also compiles a program for their effects."""
    environment = {**os.environ, "JAXQROR_CACHE": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", FIT, str(rows)], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.slow
def test_a_later_process_compiles_nothing_and_a_damaged_entry_is_replaced(tmp_path):
    folder = tmp_path / "cache"
    total, compiled = run(folder)
    assert compiled == "5"
    assert folder.stat().st_mode & 0o777 == 0o700
    assert run(folder, rows=300)[1] == "0"
    cut, flipped, *_ = sorted(folder.glob("*-cache"))
    cut.write_bytes(cut.read_bytes()[:100])
    *whole, last = flipped.read_bytes()
    flipped.write_bytes(bytes([*whole, last ^ 1]))
    assert run(folder) == [total, "2"]
    assert run(folder) == [total, "0"]


def test_it_can_be_turned_off(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAXQROR_CACHE", "off")
    assert jq.enable_cache() is None
    assert jq.enable_cache(tmp_path / "mine") == tmp_path / "mine"
    assert jq.enable_cache(False) is None
    assert not jax.config.jax_enable_compilation_cache


def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(tmp_path):
    (tmp_path / "file").touch()
    assert jq.enable_cache(tmp_path / "file" / "below") is None
    tmp_path.chmod(0o777)
    assert jq.enable_cache(tmp_path) is None


def test_a_folder_that_cannot_be_written_does_no_harm(tmp_path):
    jq.enable_cache(tmp_path / "gone").rmdir()
    assert compilation.local(lambda x: x + 1, np.zeros(1))(np.ones(1)).tolist() == [2]


def test_the_least_recently_used_entries_go_and_other_files_stay(tmp_path, monkeypatch):
    def use(name):
        def add(x):
            return x + 1

        add.__name__ = name
        compilation.local(add, np.zeros(1))(np.ones(1))
        return next(folder.glob(f"*_{name}-*-cache"))

    folder = jq.enable_cache(tmp_path / "cache")
    (folder / "notes.txt").write_bytes(b"x" * 50_000)
    monkeypatch.setattr(cache, "LARGEST_BYTES", int(2.5 * use("a").stat().st_size))
    jq.enable_cache(folder)
    _, first, third = use("b"), use("a"), use("c")
    assert {*folder.glob("*-cache"), *folder.glob("*.txt")} == {first, third, folder / "notes.txt"}


def test_an_entry_that_a_killed_process_left_does_not_stop_later_ones(tmp_path):
    folder = jq.enable_cache(tmp_path / "cache")
    (folder / "jit_jaxqror_half-0-cache").write_bytes(b"x")
    jq.enable_cache(folder)
    compilation.local(lambda x: x + 2, np.zeros(1))(np.ones(1))
    assert [entry.name.split("-")[0] for entry in folder.glob("*-cache")] == ["jit_jaxqror_lambda"]


@pytest.mark.slow
def test_a_cache_folder_in_jaxs_own_variable_is_not_used_and_does_no_harm(tmp_path):
    theirs, ours = tmp_path / "theirs", tmp_path / "ours"
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(theirs), "JAXQROR_CACHE": str(ours)}
    command = [sys.executable, "-m", "jaxqror", "fit", "example:study1", "y ~ x1", "--error", "al"]
    command += ["--method", "nuts", "--draws", "20", "--warmup", "20"]
    printed = [
        subprocess.run(command + more, env=environment, capture_output=True, text=True, check=True).stdout
        for more in (["--no-cache"], [], [])
    ]
    assert len(set(printed)) == 1
    assert list(ours.glob("*nuts*")) and not list(theirs.glob("*"))


def test_on_windows_only_a_folder_in_the_users_profile_is_private(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.Path, "home", lambda: tmp_path / "home")
    monkeypatch.setattr(cache.sys, "platform", "win32")
    assert cache.is_private(tmp_path / "home" / "AppData" / "jaxqror")
    assert not cache.is_private(tmp_path / "Temp")
