"""Run by test_jax_settings.py in a process of its own, with two devices: FOLDER plain|global|context."""

import pickle
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxqror as jq

SETTINGS = {
    "debug_nans": True,
    "debug_infs": True,
    "disable_jit": True,
    "transfer_guard": "disallow_explicit",
    "numpy_rank_promotion": "raise",
    "numpy_dtype_promotion": "strict",
    "default_matmul_precision": "BF16_BF16_F32",
    "default_prng_impl": "rbg",
    "threefry_partitionable": False,
    "debug_key_reuse": True,
    "check_tracer_leaks": True,
    "no_tracing": True,
    "no_execution": True,
}


def everything(folder):
    data = jq.datasets.load("study1").assign(id=np.arange(300) % 30)
    short = {"error": "al", "draws": 40, "warmup": 40, "chains": 2}
    fit = jq.fit("y ~ x1", data, quantile=0.25, draws=100)
    grouped = jq.fit("y ~ x1 + (1 | id)", data, error="normal", draws=100)
    grouped.save(folder / "fit.jq")
    jq.write_report(fit, folder / "report.html")
    return {
        "imh": fit.draws["beta"],
        "gibbs": jq.fit("y ~ x1", data, method="gibbs", **short).draws["beta"],
        "nuts": jq.fit("y ~ x1", data, method="nuts", **short).draws["beta"],
        "optimize": jq.optimize("y ~ x1", data, error="normal").params["beta"],
        "groups": grouped.draws["beta"],
        "loaded": jq.load(folder / "fit.jq").group_effects().to_numpy(),
        "effects": fit.effects().to_numpy(),
        "predict": fit.predict().to_numpy(),
        "criteria": fit.criteria().to_numpy(),
    }


def main(folder, how):
    used = set()
    call = jax.stages.Compiled.__call__

    def recording(program, *arguments):
        results = call(program, *arguments)
        used.update(device.id for leaf in jax.tree.leaves(results) for device in leaf.devices())
        return results

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(jax.stages.Compiled, "__call__", recording))
        stack.enter_context(jax.default_device(jax.devices()[1]))
        if how == "global":
            jax.set_mesh(jax.make_mesh((2,), ("x",)))
            for name, value in SETTINGS.items():
                jax.config.update(f"jax_{name}", value)
        if how == "context":
            stack.enter_context(jax.sharding.Mesh(jax.devices(), ("legacy",)))
            stack.enter_context(jax.set_mesh(jax.make_mesh((2,), ("x",))))
            for name, value in SETTINGS.items():
                stack.enter_context(getattr(jax, name)(value))
        settings = dict(jax.config.values)
        mesh = jax.sharding.get_mesh()
        results = everything(folder)
        assert {name: jax.config.values[name] for name in settings} == settings
        assert jax.sharding.get_mesh() == mesh
    (folder / "found.pickle").write_bytes(pickle.dumps((results, used)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
