"""Run by test_devices.py in a process of its own: FILE METHODS [PORT PROCESS]."""

import sys

import jax
import numpy as np

import jaxqror as jq

if len(sys.argv) > 3:
    address = f"127.0.0.1:{sys.argv[3]}"
    jax.distributed.initialize(
        address, 2, int(sys.argv[4]), cluster_detection_method="deactivate", coordinator_bind_address=address
    )
results = {"devices": jax.device_count()}
for method in sys.argv[2].split(","):
    # Three chains do not divide among the devices.
    fit = jq.fit("y ~ x1 + x2", jq.datasets.load("study1"), quantile=0.25, method=method, chains=3)
    results[method] = fit.summary()[["mean", "mcse"]].to_numpy()
np.savez(sys.argv[1], **results)
