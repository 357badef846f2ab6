"""Whole processes on study 1: `jaxqror fit`, with its cache empty and filled, and the baseline."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import jaxqror as jq
from experiments.benchmark import measure

_ROUNDS = 5


def report() -> None:
    def seconds(*arguments: str, cache: Path | str = "off") -> float:
        environment = {**os.environ, "JAXQROR_CACHE": str(cache)}
        command = [sys.executable, "-m", *arguments]
        return measure.timed(
            lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
        )[0]

    # As pip does for every other package: a clone has no bytecode where Python is told to write none.
    compileall.compile_dir(Path(jq.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "study1.csv"))
        jq.datasets.load("study1").to_csv(file, index=False)
        fit = (
            "jaxqror",
            "fit",
            file,
            "y ~ x1 + x2",
            "--quantile",
            "0.25",
            "--prior",
            "paper",
            "--cutpoint",
            "2",
        )
        rounds = [
            {
                "baseline": seconds("experiments.benchmark.baseline", file, "2"),
                "jaxqror fit, empty cache": seconds(*fit, cache=Path(folder, str(index))),
                "jaxqror fit, filled cache": seconds(*fit, cache=Path(folder, str(index))),
                "jaxqror --help": seconds("jaxqror", "--help"),
            }
            for index in range(_ROUNDS)
        ]
    table = pd.DataFrame(rounds).agg(["median", "min", "max"]).T
    measure.show(table.assign(share=table["median"] / table.loc["baseline", "median"]))
