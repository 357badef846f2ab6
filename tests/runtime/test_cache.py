import os
import subprocess
import sys
import warnings
import zlib
from unittest import mock

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import jaxqror as jq
from jaxqror.runtime import cache, compilation

# Prints the sum of the draws, and how many programs it had to compile. The Cholesky factor stands
# for the Gibbs and NUTS programs, which call LAPACK.
FIT = """
import sys, warnings, jax, jaxqror as jq
from jaxqror.runtime import compilation
warnings.simplefilter("ignore", jq.JaxqrorWarning)
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: "backend_compile" in event and compiled.append(1)
)
jq.enable_cache()
fit = jq.fit("y ~ x1", jq.datasets.simulate_study1(int(sys.argv[1])))
root = compilation.local(jax.lax.linalg.cholesky, fit.model.X[:1, :1])
print(fit.draws["beta"].sum() * root(fit.model.X[:1, :1])[0, 0], len(compiled))
"""


@pytest.fixture(autouse=True)
def no_other_cache(share_compiled_code):
    # The suite's own JAX cache would supply the programs that these tests expect to be compiled.
    jax.config.update("jax_compilation_cache_dir", None)
    reset_cache()
    yield
    jq.enable_cache(False)


@pytest.fixture
def jaxs_cache(tmp_path, no_other_cache):
    """The folder of a JAX cache that the user has set up. The next test gets the suite's settings again."""
    folder = tmp_path / "theirs"
    folder.mkdir(mode=0o700)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", -1)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reset_cache()
    return folder


def add_one(name):
    """Compile a new function with this name, as a later process would, and apply it to 1."""

    def add(x):
        return x + 1

    add.__name__ = name
    return compilation.local(add, np.zeros(1))(np.ones(1)).item()


def run_their_program():
    def theirs(x):
        return 3 * x

    jax.jit(theirs)(np.ones(2))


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
    cut, flipped, *_ = sorted(folder.iterdir())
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
    assert add_one("a") == 2
    assert list(tmp_path.rglob("*")) == [tmp_path / "mine"]


def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(tmp_path):
    (tmp_path / "file").touch()
    assert jq.enable_cache(tmp_path / "file" / "below") is None
    tmp_path.chmod(0o777)
    assert jq.enable_cache(tmp_path) is None


def test_a_folder_that_cannot_be_written_does_no_harm(tmp_path):
    jq.enable_cache(tmp_path / "gone").rmdir()
    assert compilation.local(lambda x: x + 1, np.zeros(1))(np.ones(1)).tolist() == [2]


def test_the_least_recently_used_entries_go(tmp_path, monkeypatch):
    folder = jq.enable_cache(tmp_path / "cache")
    for age, name in enumerate("ab"):
        add_one(name)
        (entry,) = folder.glob(f"jaxqror_{name}-*")
        os.utime(entry, (age, age))
    monkeypatch.setattr(cache, "LARGEST_BYTES", int(2.5 * entry.stat().st_size))
    add_one("a")
    add_one("c")
    assert sorted(entry.name.split("-")[0] for entry in folder.iterdir()) == ["jaxqror_a", "jaxqror_c"]


def test_the_users_files_and_jax_cache_outlast_our_size_limit(jaxs_cache, monkeypatch):
    run_their_program()
    for name in ("talk.program", "notes-cache", "jaxqror_notes.compiled"):
        (jaxs_cache / name).write_text("mine")
    before = {path: path.read_bytes() for path in jaxs_cache.iterdir()}
    monkeypatch.setattr(cache, "LARGEST_BYTES", 1)
    assert jq.enable_cache(jaxs_cache) == jaxs_cache
    assert add_one("a") == 2
    assert len(before) == 4
    assert {path: path.read_bytes() for path in before} == before
    assert not list(jaxs_cache.glob("jaxqror_a-*"))


@pytest.mark.parametrize("choice", ["ours", "file/unusable", False])
def test_the_users_settings_stay_and_their_programs_go_to_their_own_cache(jaxs_cache, tmp_path, choice):
    (tmp_path / "file").touch()
    settings = dict(jax.config.values)
    filters = list(warnings.filters)
    jq.enable_cache(choice and tmp_path / choice)
    run_their_program()
    assert dict(jax.config.values) == settings
    assert warnings.filters == filters
    assert [path.parent for path in tmp_path.rglob("*jit_theirs*")] == [jaxs_cache]


def test_a_program_from_the_users_jax_cache_is_not_copied_in_a_form_that_cannot_run(jaxs_cache, tmp_path):
    assert add_one("a") == 2
    folder = jq.enable_cache(tmp_path / "ours")
    assert [add_one("a"), add_one("a")] == [2, 2]
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("damaged", [b"", b"x", zlib.compress(b"no program")], ids=["empty", "cut", "other"])
def test_an_entry_is_used_again_unless_it_is_damaged(tmp_path, damaged):
    folder = jq.enable_cache(tmp_path / "cache")
    add_one("a")
    (entry,) = folder.iterdir()
    entry.write_bytes(damaged)
    assert add_one("a") == 2
    with mock.patch.object(jax.stages.Lowered, "compile", side_effect=AssertionError("compiled again")):
        assert add_one("a") == 2


def test_programs_that_differ_only_in_the_argument_they_use_have_their_own_entries(tmp_path):
    jq.enable_cache(tmp_path / "cache")
    arguments = (np.array(1.0), np.array(5.0))
    assert compilation.local(lambda a, b: 2 * a, *arguments)(*arguments) == 2
    assert compilation.local(lambda a, b: 2 * b, *arguments)(*arguments) == 10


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
