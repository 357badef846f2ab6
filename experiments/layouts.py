"""What the layout for accelerators asks of its devices. All of it is counted without a GPU."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import accelerator, on_devices
from experiments.benchmark import measure
from jaxqror.model import coordinates
from jaxqror.model.evaluation import whole_rows
from jaxqror.runtime import devices
from jaxqror.samplers.imh import sampler
from jaxqror.samplers.settings import Settings

_POINTS = 32  # in a batch of proposals


def on_cuda(function: Callable, *arguments: object) -> list[str]:
    """The operations of a program, lowered for CUDA."""
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    return re.findall(r"stablehlo\.(custom_call @\w+|\w+)", exported.mlir_module())


def over_rows(function: Callable) -> Callable:
    specs = devices.SPLIT, devices.WHOLE
    mesh = devices.sharding(devices.WHOLE).mesh
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=devices.WHOLE, check_vma=False)


def likelihood_on_cuda(model: jq.Model, count: int) -> list[str]:
    """The operations of one pass over so many rows like the model's, for a batch of proposals."""
    spec = model.spec
    frame = coordinates.frame(model)
    rows = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((count, *leaf.shape[1:]), leaf.dtype), model.rows)
    points = coordinates.locate(spec, frame, np.zeros((_POINTS, coordinates.size(spec, frame)))).params
    return on_cuda(over_rows(whole_rows.log_likelihoods), rows, (spec, points))


def transfers(model: jq.Model, draws: int) -> tuple[int, int]:
    """The chunks of a run, and the arrays that come back from the device during it."""
    settings = Settings(layout="accelerator", draws=draws)
    warmed = sampler.pilot(model, settings)
    call = jax.stages.Compiled.__call__
    returned = []

    def recording(program: jax.stages.Compiled, *arguments: object) -> object:
        returned.append(call(program, *arguments))
        return returned[-1]

    with mock.patch.object(jax.stages.Compiled, "__call__", recording):
        sampler.sample(model, settings, warmed)
    arrays = jax.tree.leaves(returned)
    return -(-draws // len(arrays[0])), len(arrays)


def _sharded(alone: jq.Fit, files: list[Path]) -> dict[str, float]:
    """The worst of the processes that wrote these files."""
    expected = alone.summary()
    found = []
    for stored in map(np.load, files):
        mean, mcse = stored["sharded"].T
        gaps = (mean - expected["mean"]) / np.hypot(mcse, expected["mcse"])
        share = stored["sharded rows"].max() / len(on_devices.DATA)
        found.append({"rows on a device, %": 100 * share, "means, in MC errors": gaps.abs().max()})
    return pd.DataFrame(found).max().to_dict()


def report() -> None:
    alone = jq.fit("y ~ x1 + x2", on_devices.DATA, quantile=0.25)
    operations = {count: likelihood_on_cuda(alone.model, count) for count in (1000, 1_000_000)}
    counts = {
        f"{count:,} rows": {"loops": names.count("while"), "sums over devices": names.count("all_reduce")}
        for count, names in operations.items()
    }
    measure.show(pd.DataFrame(counts).T.rename_axis(columns="lowered for CUDA"))
    chunks, arrays = transfers(alone.model, 10_000)
    print(f"{arrays} arrays come back to the host in {chunks} chunks.")
    with tempfile.TemporaryDirectory() as folder:
        runs = {
            "four devices": _sharded(alone, on_devices.on_four_devices(Path(folder), "sharded")),
            "two processes": _sharded(alone, on_devices.in_two_processes(Path(folder), "sharded")),
        }
    measure.show(pd.DataFrame(runs).T)
    accelerator.check()
