"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many rows at once.

ArviZ's version fits one row at a time and sorts all of its draws, which would take longer than the
likelihood itself. Only the largest weights need to be in order.
"""

import numpy as np

from jaxqror.results import ranks

_SHORTEST_TAIL = 5


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Along each row."""
    top = values.max(axis=1)
    shifted = values - top[:, None]
    return top + np.log(np.exp(shifted, out=shifted).sum(axis=1))


def tail_length(draws: int, efficiency: float) -> int:
    return int(min(draws / 5, 3 * np.sqrt(draws / efficiency)))


def reliable_k(draws: int) -> float:
    """The largest Pareto k at which this many draws give a reliable estimate."""
    return float(min(1 - 1 / np.log10(draws), 0.7))


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's (2009) shape and scale for each sorted row, the shape shrunk towards 0.5."""
    count = excess.shape[1]
    nodes = 30 + int(count**0.5)
    spacing = 1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))
    rates = 1 / excess[:, -1:] + spacing / (3 * excess[:, int(count / 4 + 0.5) - 1, None])
    shapes, work = np.empty_like(rates), np.empty_like(excess)
    for node in range(nodes):
        np.multiply(excess, -rates[:, node, None], out=work)
        shapes[:, node] = np.log1p(work, out=work).sum(axis=1) / count
    profile = count * (np.log(-rates / shapes) - shapes - 1)
    rate = np.sum(rates * np.exp(profile - log_sum_exp(profile)[:, None]), axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (count * shape + 5) / (count + 10), -shape / rate


def leave_one_out(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log predictive density without itself, and its Pareto k, from (rows, draws).

    `efficiency` is the effective sample size over the draws. Where no tail can be fitted, the raw weights
    are used and k is infinite.
    """
    draws = log_likelihood.shape[1]
    length = tail_length(draws, efficiency)
    if length < _SHORTEST_TAIL:
        return np.log(draws) - log_sum_exp(-log_likelihood), np.full(len(log_likelihood), np.inf)
    lowest = ranks.smallest(log_likelihood, length + 1)
    # Log weights, with the largest at zero: the cut-off and then the tail, rising.
    raw = lowest[:, :1] - lowest[:, ::-1]
    cutoff, raw = np.exp(raw[:, :1]), raw[:, 1:]
    with np.errstate(all="ignore"):
        k, scale = _fit_pareto(np.exp(raw) - cutoff)
        depth = -np.log1p(-(np.arange(length) + 0.5) / length)
        smooth = np.log(np.minimum(cutoff + (scale / k)[:, None] * np.expm1(k[:, None] * depth), 1))
    fitted = np.isfinite(smooth).all(axis=1)
    smooth[~fitted], k[~fitted] = raw[~fitted], np.inf
    # Weights that are equal but for rounding, as of a row predicted with certainty, have no tail.
    k[raw[:, 0] > -1e-12] = 0
    # Outside the tail, a weight times its likelihood is the same for every draw.
    weighted = np.logaddexp(np.log(draws - length), log_sum_exp(smooth - raw))
    capped = np.minimum(lowest[:, :1] - log_likelihood, lowest[:, :1] - lowest[:, -1:])
    body = np.log(np.exp(capped, out=capped).sum(axis=1) - length * cutoff[:, 0] + np.finfo(float).tiny)
    return lowest[:, 0] + weighted - np.logaddexp(body, log_sum_exp(smooth)), k
