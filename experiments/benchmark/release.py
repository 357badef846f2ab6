"""Today's code beside the last release, in one run. The release is taken from the git history."""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from experiments import surveys
from experiments.benchmark import analysis, measure

RELEASE = "a1953ee"
ROOT = Path(__file__).parents[2]
# The data set and the sampler.
FITS = [
    *((name, "auto") for name in ("study1", "anes96", "ordwarm2", "nimh_schizophrenia", "mroz")),
    ("study1", "gibbs"),
    ("study1", "nuts"),
]
_ROUNDS = 3
_STARTS = 9


@contextmanager
def _versions() -> Iterator[dict[str, Path]]:
    """The folder that holds each version of the package."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "jaxqror"], cwd=ROOT, check=True, capture_output=True
    )
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        versions = {RELEASE: Path(folder), "today": ROOT}
        for version in versions.values():
            compileall.compile_dir(version / "jaxqror", quiet=1)
        yield versions


def _python(version: Path, *arguments: str, cache: Path | str = "off") -> str:
    """Run Python with this version first on its path, and return what it prints."""
    path = os.pathsep.join([str(version), str(ROOT)])
    environment = {**os.environ, "PYTHONPATH": path, "JAXQROR_CACHE": str(cache)}
    command = [sys.executable, "-W", "ignore", *arguments]
    return subprocess.run(
        command, cwd=version, env=environment, check=True, capture_output=True, text=True
    ).stdout


def _evaluate(version: Path, module: str, call: str) -> dict[str, float]:
    code = f"import json; from experiments.benchmark import {module}; print(json.dumps({module}.{call}))"
    return json.loads(_python(version, "-c", code).splitlines()[-1])


def _side_by_side(
    versions: Mapping[str, Path], run: Callable[[Path], dict[str, float]], rounds: int
) -> pd.DataFrame:
    """The median of each measure. The versions take turns, so that a drift in the machine's speed cancels."""
    found: dict[str, list[dict[str, float]]] = {name: [] for name in versions}
    for _ in range(rounds):
        for name, version in versions.items():
            found[name].append(run(version))
    table = pd.DataFrame({name: pd.DataFrame(each).median() for name, each in found.items()})
    return table.assign(ratio=table["today"] / table[RELEASE])


def _first_answer(version: Path) -> dict[str, float]:
    command = ["-m", "jaxqror", "fit", "example:study1", "y ~ x1 + x2", "--quantile", "0.25"]
    with tempfile.TemporaryDirectory() as cache:
        return {
            f"first answer, {state} cache, s": measure.timed(lambda: _python(version, *command, cache=cache))[
                0
            ]
            for state in ("empty", "filled")
        }


def report() -> None:
    with _versions() as versions:
        measure.show(_side_by_side(versions, _first_answer, _STARTS))
        for name, method in FITS:
            if surveys.load(name) is None:
                continue
            call = f"rates_of({name!r}, {method!r})"
            table = _side_by_side(versions, lambda at, call=call: _evaluate(at, "samplers", call), _ROUNDS)
            measure.show(table.loc[["cold ESS/s", "compiled ESS/s"]].rename_axis(columns=f"{name}, {method}"))


def report_page() -> None:
    """The seconds of `write_report`, after a fit in the same process."""
    with _versions() as versions:
        for name in analysis.REPORTED:
            if surveys.load(name) is not None:
                call = f"report_seconds({name!r})"
                table = _side_by_side(
                    versions, lambda at, call=call: _evaluate(at, "analysis", call), _ROUNDS
                )
                measure.show(table.rename_axis(columns=name))
