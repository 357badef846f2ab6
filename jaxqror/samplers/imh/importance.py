"""What importance weights say about a proposal, and about the marginal likelihood."""

from typing import NamedTuple

import numpy as np

from jaxqror.samplers import pareto

LEAST_EFFICIENCY = 0.1  # a proposal with a lower importance efficiency is not relied on
_LARGEST_K = 0.7  # the usual limit on the Pareto shape of the weights (Vehtari and others 2024)
# A heavy tail of weights matters once a single one is this many times the average.
_LARGE_WEIGHT = 30.0


class Check(NamedTuple):
    efficiency: float  # the importance sample's effective size, as a share of its size
    pareto_k: float
    largest_weight: float  # over the mean weight
    log_marginal_likelihood: float
    log_marginal_likelihood_error: float

    def complaint(self) -> str:
        """Why the proposal cannot be relied on; empty if it can."""
        if self.efficiency < LEAST_EFFICIENCY:
            return f"its importance efficiency is {self.efficiency:.1%}"
        if self.pareto_k > _LARGEST_K and self.largest_weight > _LARGE_WEIGHT:
            return f"its weights have a heavy tail, with Pareto k {self.pareto_k:.2f}"
        return ""


def _relative(log_weights: np.ndarray) -> np.ndarray:
    """The weights, scaled to have mean 1."""
    if log_weights.max() == -np.inf:
        raise FloatingPointError(
            "The posterior density overflows at every proposal. Check the prior's scale."
        )
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.mean()


def efficiency(log_weights: np.ndarray, others: np.ndarray | None = None) -> float:
    """The effective sample size of the weights, as a share of their number.

    If `others` are the same points' log weights under another proposal, the result estimates the efficiency
    of that proposal instead.
    """
    weights = _relative(log_weights)
    if others is None:
        return float(1 / np.mean(weights**2))
    with np.errstate(over="ignore"):
        return float(1 / np.mean(weights * np.exp(others - log_weights.max()) * weights.max()))


def truncated_weights(log_weights: np.ndarray) -> np.ndarray:
    """The weights over their mean, truncated at the square root of the sample size (Ionides 2008)."""
    # A few huge weights would dominate the mean itself, so they are first capped by the eighth largest.
    cap = np.partition(log_weights, -8)[-8] + np.log(len(log_weights)) / 2
    capped = np.minimum(log_weights, cap) if cap > -np.inf else log_weights
    return np.minimum(_relative(capped), len(log_weights) ** 0.5)


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of a generalized Pareto fit to the largest weights. NaN if there are too few."""
    if len(log_weights) < 50:
        return float("nan")
    largest = np.sort(_relative(log_weights))[-pareto.tail_length(len(log_weights), 1) - 1 :]
    with np.errstate(all="ignore"):
        shapes, _ = pareto.fit(largest[None, 1:] - largest[0])
    k = float(shapes[0])
    # No tail can be fitted where a few weights are all that did not underflow.
    return k if np.isfinite(k) else float("inf")


def check(log_weights: np.ndarray) -> Check:
    weights = _relative(log_weights)
    return Check(
        efficiency=efficiency(log_weights),
        pareto_k=pareto_k(log_weights),
        largest_weight=float(weights.max()),
        log_marginal_likelihood=float(log_weights.max() - np.log(weights.max())),
        log_marginal_likelihood_error=float(weights.std() / np.sqrt(len(weights))),
    )
