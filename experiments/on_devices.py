"""Fits on several processor devices, or in two processes, with a record of what each device was given.

Each process runs this module, with the arguments FILE METHODS[:MODEL] [PORT PROCESS].
The method "sharded" is imh in the layout for accelerators.
"""

import os
import socket
import subprocess
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxqror as jq
from jaxqror.model.rows import Rows

DATA = jq.datasets.load("study1").assign(id=np.arange(300) % 30, z=lambda data: data.y + np.sin(data.index))
WIDER = {
    "groups and scale": {"formula": "y ~ x1 + x2 + (1 | id)", "scale": "x1"},
    "censored": {"formula": "z ~ x1 + x2", "outcome": "continuous", "censor": (1, None)},
    "lasso": {"formula": "y ~ x1 + x2", "prior": "lasso"},
}


@contextmanager
def recorded_work() -> Iterator[tuple[dict[jax.Device, int], list[int]]]:
    """Gives, for each local device, a checksum of its own parts of the arguments of the programs it runs.

    A device that is given no part of its own has no checksum. Two that repeat the same work have the same.
    It also gives how many rows of data each device was handed, in each call that was handed any.
    """
    checksums = {}
    rows = []
    call = jax.stages.Compiled.__call__

    def recording(program: jax.stages.Compiled, *arguments: object) -> object:
        for leaf in jax.tree.leaves(arguments):
            if isinstance(leaf, jax.Array) and not leaf.is_fully_replicated:
                for shard in leaf.addressable_shards:
                    part = np.asarray(shard.data).tobytes()
                    checksums[shard.device] = zlib.crc32(part, checksums.get(shard.device, 0))
        for leaf in jax.tree.leaves(arguments, is_leaf=lambda node: isinstance(node, Rows)):
            if isinstance(leaf, Rows):
                rows.extend(shard.data.size for shard in jax.numpy.asarray(leaf.y).addressable_shards)
        return call(program, *arguments)

    with mock.patch.object(jax.stages.Compiled, "__call__", recording):
        yield checksums, rows


def _run(commands: Sequence[Sequence[object]], host_devices: int) -> None:
    """A process for each list of arguments, all at once."""
    # A proxy would come between the processes.
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    environment |= {"JAX_NUM_CPU_DEVICES": str(host_devices), "JAX_PLATFORMS": "cpu"}
    python = [sys.executable, "-W", "ignore", "-m", __name__]
    root = Path(__file__).parents[1]
    processes = [subprocess.Popen([*python, *map(str, each)], cwd=root, env=environment) for each in commands]
    try:
        if any(process.wait(timeout=400) for process in processes):
            raise RuntimeError("A fit on several devices failed. Its own error is above.")
    finally:
        for process in processes:
            process.kill()


def on_four_devices(folder: Path, methods: str) -> list[Path]:
    """Returns the file that the process wrote."""
    file = folder / "four.npz"
    _run([(file, methods)], 4)
    return [file]


def in_two_processes(folder: Path, methods: str) -> list[Path]:
    """They meet over loopback. Returns the file that each wrote."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    files = [folder / f"{process}.npz" for process in range(2)]
    _run([(file, methods, port, process) for process, file in enumerate(files)], 1)
    return files


def main() -> None:
    if len(sys.argv) > 3:
        address = f"127.0.0.1:{sys.argv[3]}"
        jax.distributed.initialize(
            address,
            2,
            int(sys.argv[4]),
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    methods, _, wider = sys.argv[2].partition(":")
    results = {}
    for method in methods.split(","):
        # Three chains do not divide among the devices.
        options = WIDER.get(wider, {"formula": "y ~ x1 + x2"})
        draws = 600 if wider else 2500
        sampler = {"layout": "accelerator"} if method == "sharded" else {"method": method}
        with recorded_work() as (checksums, rows):
            fit = jq.fit(data=DATA, quantile=0.25, chains=3, draws=draws, **sampler, **options)
        results[f"{method} rows"] = rows
        results[f"{method} work"] = list(checksums.values())
        results[method] = fit.summary()[["mean", "mcse"]].to_numpy()
    np.savez(sys.argv[1], **results)


if __name__ == "__main__":
    main()
