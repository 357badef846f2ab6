"""Infinitesimal-jackknife standard errors (Giordano and Broderick 2023), from the draws already made.

The derivative of a posterior mean in a row's weight is the posterior covariance of the parameter with
that row's log-likelihood. The variance of those derivatives over the rows estimates the mean's sampling
variance, whether or not the likelihood is right.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.prepare import Prepared
from jaxqror.data.values import listing, rows_text
from jaxqror.errors import InputError
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.results import subgroups
from jaxqror.results.tiles import Tiles
from jaxqror.runtime import chunks
from jaxqror.runtime.imports import uninterrupted
from jaxqror.samplers.driver import Posterior

_FEW_CLUSTERS = 20


def cluster_codes(data: Prepared, cluster: object) -> np.ndarray | None:
    """Each row's cluster, numbered from 0 with no gaps; None where the observations are independent."""
    if cluster is False or (cluster is None and data.cluster is None):
        return None
    kept = cluster is None or (isinstance(cluster, str) and cluster == data.cluster_name)
    codes = pd.factorize(
        pd.Series(data.cluster) if kept else subgroups.fitted_column(data, "cluster", cluster)
    )[0]
    if count := int(np.sum(codes < 0)):
        raise InputError(f"cluster is missing in {rows_text(count)} that the fit used. Fill it in.")
    if codes.max() == 0:
        raise InputError("cluster has one value. Clustered errors need several clusters.")
    return codes


def _influences(
    tiles: Tiles, data: Rows, codes: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For some observations or clusters at a time, (units, half of the draws, parameter) and counts."""
    draws = tiles.spec.stack(tiles.draws)
    middle, width = tiles.size // 2, 2 * draws.shape[1]
    halves = slice(middle), slice(middle, None)
    centred = [(draws[half] - draws[half].mean(axis=0)) / (len(draws[half]) - 1) for half in halves]

    def covariances(block: np.ndarray) -> np.ndarray:
        block -= block[:, :1].copy()
        return np.hstack([block[:, half] @ values for half, values in zip(halves, centred, strict=True)])

    order = np.arange(len(data.y)) if codes is None else np.argsort(codes, kind="stable")
    unfinished = np.zeros(width)
    for part in chunks.slices(len(order), width):
        rows = order[part]
        found, group = tiles.log_likelihoods(data.take(rows), covariances, width)
        if codes is None:
            yield found.reshape(len(found), 2, -1), np.bincount(group, data.weights[rows])
            continue
        starts = np.flatnonzero(np.diff(codes[rows], prepend=-1))
        sums = np.add.reduceat(found[group] * data.weights[rows, None], starts)
        sums[0] += unfinished
        goes_on = part.stop < len(order) and codes[order[part.stop]] == codes[rows[-1]]
        unfinished, sums = (sums[-1], sums[:-1]) if goes_on else (np.zeros(width), sums)
        yield sums.reshape(len(sums), 2, width // 2), np.ones(len(sums))


def variances(model: Model, posterior: Posterior, codes: np.ndarray | None) -> tuple[np.ndarray, float]:
    """Each posterior mean's sampling variance, and the number of independent units.

    Squaring a covariance would also square its Monte Carlo error, in every row. The product of the
    estimates from the two halves of the draws has no such bias.
    """
    size = sum(block.size for block in model.spec.free)
    products, sums, units = np.zeros(size), np.zeros((2, size)), 0.0
    for influence, counts in _influences(Tiles(model.spec, posterior.flat()), model.rows, codes):
        products += counts @ (influence[:, 0] * influence[:, 1])
        sums += np.tensordot(counts, influence, 1)
        units += counts.sum()
    return (products - sums[0] * sums[1] / units) * units / (units - 1), units


def _in_one_cluster(X: np.ndarray, codes: np.ndarray) -> list[int]:
    """Columns such as a cluster's own dummy. The fit sets their one score to zero, so it shows no spread."""
    return [at for at, column in enumerate(X.T) if np.ptp(codes[column != 0]) == 0]


def table(
    model: Model, posterior: Posterior, names: list[str], codes: np.ndarray | None, level: float
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what to warn of."""
    with uninterrupted():
        from scipy.special import stdtrit

    level = checks.fraction("level", level, 0.95)
    variance, units = variances(model, posterior, codes)
    alone = [] if codes is None else _in_one_cluster(model.X, codes)
    variance[alone] = np.nan
    draws, se = model.spec.stack(posterior.draws), np.sqrt(np.where(variance > 0, variance, np.nan))
    mean, reach = draws.mean(axis=(0, 1)), stdtrit(units - 1, (1 + level) / 2) * se
    columns = {"mean": mean, "sd": draws.std(axis=(0, 1), ddof=1), "se": se}
    notes = []
    if codes is not None and units < _FEW_CLUSTERS:
        notes.append(
            f"There are only {units:.0f} clusters, so the jackknife errors are imprecise and likely too "
            f"small. They need {_FEW_CLUSTERS} or more."
        )
    if alone:
        notes.append(
            f"There is no jackknife error for {listing([names[at] for at in alone], 4)}, since each "
            "rests on one cluster. If the clusters have their own dummies, ignore the intercept's too."
        )
    if lost := [name for name, value in zip(names, variance, strict=True) if value <= 0]:
        notes.append(
            f"Monte Carlo noise hides the jackknife error of {listing(lost, 4)}. Ask for more draws."
        )
    return pd.DataFrame({**columns, "lower": mean - reach, "upper": mean + reach}, names), notes
