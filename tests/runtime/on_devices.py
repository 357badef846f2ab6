"""Run by test_devices.py in a process of its own: FILE METHODS[:MODEL] [PORT PROCESS]."""

import sys

import jax
import numpy as np

import jaxqror as jq

DATA = jq.datasets.load("study1").assign(id=np.arange(300) % 30, z=lambda data: data.y + np.sin(data.index))
WIDER = {
    "groups and scale": {"formula": "y ~ x1 + x2 + (1 | id)", "scale": "x1"},
    "censored": {"formula": "z ~ x1 + x2", "outcome": "continuous", "censor": (1, None)},
    "lasso": {"formula": "y ~ x1 + x2", "prior": "lasso"},
}

if __name__ == "__main__":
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
    results = {"devices": jax.device_count()}
    for method in methods.split(","):
        # Three chains do not divide among the devices.
        options = WIDER.get(wider, {"formula": "y ~ x1 + x2"})
        fit = jq.fit(
            data=DATA, quantile=0.25, method=method, chains=3, draws=600 if wider else 2500, **options
        )
        results[method] = fit.summary()[["mean", "mcse"]].to_numpy()
    np.savez(sys.argv[1], **results)
