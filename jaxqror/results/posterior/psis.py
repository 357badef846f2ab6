"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many rows at once.

ArviZ's version fits one row at a time and sorts all of its draws, which would take longer than the
likelihood itself. Only the largest weights need to be in order.
"""

import numpy as np

from jaxqror.results.compute import intervals
from jaxqror.samplers import pareto
from jaxqror.samplers.pareto import log_sum_exp

_SHORTEST_TAIL = 5  # no Pareto distribution is fitted to fewer weights


def reliable_k(draws: int) -> float:
    """The largest Pareto k at which this many draws give a reliable estimate."""
    return float(min(1 - 1 / np.log10(draws), 0.7))


def leave_one_out(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's leave-one-out log predictive density and Pareto k, from an array (rows, draws).

    `efficiency` is the effective sample size over the draws. Where no tail can be fitted, the raw weights
    are used and k is infinite.
    """
    draws = log_likelihood.shape[1]
    length = pareto.tail_length(draws, efficiency)
    if length < _SHORTEST_TAIL:
        return np.log(draws) - log_sum_exp(-log_likelihood), np.full(len(log_likelihood), np.inf)
    lowest = intervals.smallest(log_likelihood, length + 1)
    # A weight is 1 / likelihood, scaled so that the largest is 1. These are the largest log weights, in
    # rising order. The first is the cut-off, and the rest are the tail.
    raw = lowest[:, :1] - lowest[:, ::-1]
    cutoff = np.exp(raw[:, :1])
    raw = raw[:, 1:]
    with np.errstate(all="ignore"):
        k, scale = pareto.fit(np.exp(raw) - cutoff)
        exponential_quantiles = -np.log1p(-(np.arange(length) + 0.5) / length)
        pareto_quantiles = (scale / k)[:, None] * np.expm1(k[:, None] * exponential_quantiles)
        smooth = np.log(np.minimum(cutoff + pareto_quantiles, 1))
    fitted = np.isfinite(smooth).all(axis=1)
    smooth[~fitted] = raw[~fitted]
    k[~fitted] = np.inf
    # Weights that are equal but for rounding, as of a row predicted with certainty, have no tail.
    k[raw[:, 0] > -1e-12] = 0
    # Outside the tail, a weight times its likelihood is the same for every draw.
    log_numerator = lowest[:, 0] + np.logaddexp(np.log(draws - length), log_sum_exp(smooth - raw))
    # To sum the weights outside the tail without finding them, cap all at the cut-off and subtract the tail.
    capped = np.minimum(lowest[:, :1] - log_likelihood, lowest[:, :1] - lowest[:, -1:])
    body = np.exp(capped, out=capped).sum(axis=1) - length * cutoff[:, 0]
    log_denominator = np.logaddexp(np.log(body + np.finfo(float).tiny), log_sum_exp(smooth))
    return log_numerator - log_denominator, k
