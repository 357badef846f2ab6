import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import jaxqror as jq
from jaxqror.commands.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=refuse)

    def refused(self, *words):
        assert (self.status, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err and all(word in self.err for word in words), self.err


@pytest.fixture(autouse=True)
def own_folder_and_no_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXQROR_CACHE", "off")
    yield
    jq.enable_cache(False)


@pytest.fixture
def run(capsys):
    def call(*words):
        capsys.readouterr()
        return Outcome(main([str(word) for word in words]), *capsys.readouterr())

    return call


@pytest.fixture
def start():
    """Start Python as a process of its own, with the package on its path."""
    started = []

    def call(*words, **variables):
        environment = {**os.environ, "PYTHONPATH": str(Path(jq.__file__).parents[1]), **variables}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen([sys.executable, *words], env=environment, text=True, **pipes))
        return started[-1]

    yield call
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def survey():
    """Study 1 with its outcome coded in several ways, so that every test shares one compiled model."""
    data = jq.datasets.load("study1")
    return data.assign(
        id=np.arange(300) + 1000,
        signed=data.y - 3,
        answer=data.y.map({1: "never", 2: "rarely", 3: "often", 4: "always"}),
        count=np.arange(300) % 2 + 1,
        school=np.arange(300) % 30,
    )


@pytest.fixture
def csv(survey):
    survey.to_csv("survey.csv", index=False)
    return "survey.csv"


@pytest.fixture(scope="session")
def fits(survey):
    return jq.fit("y ~ x1 + x2", survey, quantile=[0.25, 0.5], draws=400, cluster="school")


@pytest.fixture
def saved(fits):
    fits.save("saved.jq")
    return "saved.jq"


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr("jaxqror.samplers.choose.sample", lambda *_: pytest.fail("it began to sample"))
