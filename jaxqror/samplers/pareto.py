"""The generalized Pareto tail of importance weights (Vehtari and others 2024), for many rows at once."""

import numpy as np


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Along each row."""
    top = values.max(axis=1)
    shifted = values - top[:, None]
    return top + np.log(np.exp(shifted, out=shifted).sum(axis=1))


def tail_length(draws: int, efficiency: float) -> int:
    return int(min(draws / 5, 3 * np.sqrt(draws / efficiency)))


def fit(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's (2009) shape and scale for each sorted row, the shape shrunk towards 0.5."""
    count = excess.shape[1]
    nodes = 30 + int(count**0.5)
    spacing = 1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))
    rates = 1 / excess[:, -1:] + spacing / (3 * excess[:, int(count / 4 + 0.5) - 1, None])
    shapes = np.empty_like(rates)
    work = np.empty_like(excess)
    for node in range(nodes):
        np.multiply(excess, -rates[:, node, None], out=work)
        shapes[:, node] = np.log1p(work, out=work).sum(axis=1) / count
    profile = count * (np.log(-rates / shapes) - shapes - 1)
    rate = np.sum(rates * np.exp(profile - log_sum_exp(profile)[:, None]), axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (count * shape + 5) / (count + 10), -shape / rate
