import os
import subprocess
import sys

import numpy as np
import pytest

import jaxqror as jq
from jaxqror.runtime import cache, devices

# Prints the sum of the draws, and how many programs it had to compile. The Cholesky factor stands
# for the Gibbs and NUTS programs, which call LAPACK.
FIT = """
import sys, warnings, jax, jaxqror as jq
from jaxqror.runtime import devices
warnings.simplefilter("ignore", jq.JaxqrorWarning)
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **details: event.endswith("backend_compile_duration") and compiled.append(event)
)
jq.enable_cache()
fit = jq.fit("y ~ x1", jq.datasets.simulate_study1(int(sys.argv[1])))
root = devices.local(jax.lax.linalg.cholesky, fit.model.X[:1, :1])
print(fit.draws["beta"].sum() * root(fit.model.X[:1, :1])[0, 0], len(compiled))
"""


@pytest.fixture(autouse=True)
def cache_off_afterwards():
    yield
    jq.enable_cache(False)


def run(folder, rows=300):
    environment = {**os.environ, "JAXQROR_CACHE": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", FIT, str(rows)], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_a_later_process_compiles_nothing_and_a_damaged_entry_is_replaced(tmp_path):
    folder = tmp_path / "cache"
    total, compiled = run(folder)
    assert compiled == "3"
    assert folder.stat().st_mode & 0o777 == 0o700
    assert run(folder, rows=1234)[1] == "0"
    cut, flipped, _ = sorted(folder.iterdir())
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes()[:-1] + b"??")
    assert run(folder) == [total, "2"]
    assert cache.read(cut) is not None


def test_it_can_be_turned_off(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAXQROR_CACHE", "off")
    assert jq.enable_cache() is None
    assert jq.enable_cache(tmp_path / "mine") == tmp_path / "mine"
    assert jq.enable_cache(False) is None
    assert cache.entry("anything") is None


def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(tmp_path):
    (tmp_path / "file").touch()
    assert jq.enable_cache(tmp_path / "file" / "below") is None
    tmp_path.chmod(0o777)
    assert jq.enable_cache(tmp_path) is None


def test_a_folder_that_cannot_be_written_does_no_harm(tmp_path):
    jq.enable_cache(tmp_path / "gone").rmdir()
    assert devices.local(lambda x: x + 1, np.zeros(1))(np.ones(1)).tolist() == [2]


def test_the_least_recently_used_entries_go_and_other_files_stay(tmp_path, monkeypatch):
    folder = jq.enable_cache(tmp_path / "cache")
    (folder / "notes.txt").write_bytes(b"x" * 5000)
    monkeypatch.setattr(cache, "LARGEST_BYTES", 2500)
    first, second, third = map(cache.entry, "abc")
    for age, entry in enumerate([first, second]):
        cache.write(entry, os.urandom(1000))
        os.utime(entry, (age, age))
    cache.read(first)
    cache.write(third, os.urandom(1000))
    assert set(folder.iterdir()) == {first, third, folder / "notes.txt"}
