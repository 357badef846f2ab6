"""The generalized Pareto tail of importance weights (Vehtari and others 2024), for many rows at once."""

import numpy as np


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """log(sum(exp(values))) along each row, without overflow."""
    top = values.max(axis=1)
    shifted = values - top[:, None]
    return top + np.log(np.exp(shifted, out=shifted).sum(axis=1))


def tail_length(draws: int, efficiency: float) -> int:
    """How many of the largest weights make up the tail. `efficiency` is the effective size over `draws`."""
    return int(min(draws / 5, 3 * np.sqrt(draws / efficiency)))


def fit(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The generalized Pareto shape and scale of each sorted row, by Zhang and Stephens's (2009) method.

    The rate, -shape / scale, is averaged over a grid with its profile likelihood as the weight.
    """
    count = excess.shape[1]
    nodes = 30 + int(count**0.5)
    spacing = 1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))
    first_quartile = excess[:, int(count / 4 + 0.5) - 1, None]
    rates = 1 / excess[:, -1:] + spacing / (3 * first_quartile)
    shapes = np.empty_like(rates)
    work = np.empty_like(excess)
    for node in range(nodes):
        np.multiply(excess, -rates[:, node, None], out=work)
        shapes[:, node] = np.log1p(work, out=work).sum(axis=1) / count
    profile = count * (np.log(-rates / shapes) - shapes - 1)
    rate = np.sum(rates * np.exp(profile - log_sum_exp(profile)[:, None]), axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    # A weak prior, worth 10 observations, shrinks the shape towards 0.5.
    return (count * shape + 5) / (count + 10), -shape / rate
