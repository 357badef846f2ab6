"""What importance weights say about a proposal, and about the marginal likelihood."""

from typing import NamedTuple

import numpy as np

from jaxqror.samplers import pareto

LEAST_EFFICIENCY = 0.1
_LARGEST_K = 0.7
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
    if log_weights.max() == -np.inf:
        raise FloatingPointError(
            "The posterior density overflows at every proposal. Check the prior's scale."
        )
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.mean()


def efficiency(log_weights: np.ndarray, others: np.ndarray | None = None) -> float:
    """Of the proposal that was drawn from; or of another, under which these points would weigh `others`."""
    weights = _relative(log_weights)
    if others is None:
        return float(1 / np.mean(weights**2))
    with np.errstate(over="ignore"):
        return float(1 / np.mean(weights * np.exp(others - log_weights.max()) * weights.max()))


def truncated_weights(log_weights: np.ndarray) -> np.ndarray:
    """No weight counts for more than the root of the sample size (Ionides 2008), however uneven they are."""
    cap = np.partition(log_weights, -8)[-8] + np.log(len(log_weights)) / 2
    return np.minimum(
        _relative(np.minimum(log_weights, cap) if cap > -np.inf else log_weights), len(log_weights) ** 0.5
    )


def pareto_k(log_weights: np.ndarray) -> float:
    if len(log_weights) < 50:
        return float("nan")
    largest = np.sort(_relative(log_weights))[-pareto.tail_length(len(log_weights), 1) - 1 :]
    with np.errstate(all="ignore"):
        k = float(pareto.fit(largest[None, 1:] - largest[0])[0][0])
    # No tail can be fitted where a few weights are all that did not underflow.
    return k if np.isfinite(k) else float("inf")


def check(log_weights: np.ndarray) -> Check:
    weights = _relative(log_weights)
    return Check(
        efficiency(log_weights),
        pareto_k(log_weights),
        float(weights.max()),
        float(log_weights.max() - np.log(weights.max())),
        float(weights.std() / np.sqrt(len(weights))),
    )
