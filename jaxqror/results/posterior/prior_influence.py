"""Where the prior bears on a robust interval: the information that it supplies, and the parameters' ranges.

A robust standard error measures how an estimate varies between samples. A prior steadies the estimate and
biases it, so the error shrinks just where the interval ought to widen.
"""

import numpy as np
from jaxtyping import Float

from jaxqror.data.columns.values import listing
from jaxqror.model.spec import Spec
from jaxqror.results.compute.draw_regression import whitened
from jaxqror.results.posterior.run import Run

# With this share, se is 0.87 of what it should be, and a 95% interval covers about 91%.
_LARGEST_SHARE = 0.25
_MOST_DRAWS = 4000


def shares(
    free: Float[np.ndarray, "draws free"],
    draws: Float[np.ndarray, "draws labels"],
    log_prior: Float[np.ndarray, " draws"],
) -> np.ndarray:
    """The prior's share of the information on each column of `draws`, which follow from the `free` ones.

    Along a standardised parameter the log posterior has a curvature of -1. So the share is minus the log
    prior's curvature there, which a regression on the parameter's square estimates.
    """
    white = whitened(free)
    sd = draws.std(axis=0)
    values = np.column_stack([log_prior, ((draws - draws.mean(axis=0)) / np.where(sd > 0, sd, 1)) ** 2])
    values -= values.mean(axis=0)
    values -= white @ (white.T @ values) / (len(draws) - 1)
    squares = values[:, 1:]
    return -2 * values[:, 0] @ squares / np.maximum(np.sum(squares**2, axis=0), 1e-12)


def notes(run: Run, qualifier: str) -> list[str]:
    draws = run.posterior.flat(max(_MOST_DRAWS, 10 * run.spec.size))
    found = shares(run.spec.stack(draws), run.spec.reported(draws), np.asarray(run.spec.log_prior(draws)))
    names = [name for name, share in zip(run.names, found, strict=True) if share > _LARGEST_SHARE]
    if not names:
        return []
    return [
        f"The prior supplies over {_LARGEST_SHARE:.0%} of the information on {listing(names, 4)}. "
        f"A {qualifier} se leaves that part of the uncertainty out, so such an interval can be too narrow. "
        "Where sd is larger than se, report sd."
    ]


def within_range(spec: Spec, values: Float[np.ndarray, " labels"]) -> Float[np.ndarray, " labels"]:
    """One end of each parameter's interval, moved to the edge of its range if it lies beyond."""
    ranges = [spec.priors[block.name].extent() for block in spec.free for _ in block.labels({})]
    return np.clip(values, *np.transpose(ranges))
