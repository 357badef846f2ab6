"""Infinitesimal-jackknife standard errors (Giordano and Broderick 2023), from the draws already made.

The derivative of a posterior mean in a row's weight is the posterior covariance of the parameter with
that row's log-likelihood. The variance of those derivatives over the rows estimates the mean's sampling
variance, whether or not the likelihood is right.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxqror.data.prepare import Prepared
from jaxqror.data.values import listing, rows_text
from jaxqror.errors import InputError
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.results import subgroups, summaries
from jaxqror.results.diagnostics import in_one_cluster
from jaxqror.results.intercepts import Intercepts
from jaxqror.results.record import Record
from jaxqror.results.tiles import Reduction, Tiles
from jaxqror.runtime import chunks

_FEW_CLUSTERS = 20
# For some observations or clusters at a time: (units, half of the draws, parameter), and their counts.
Influences = Iterator[tuple[np.ndarray, np.ndarray]]


def cluster_codes(data: Prepared, cluster: object) -> np.ndarray | None:
    """Each row's cluster, numbered from 0 with no gaps; None where the observations are independent."""
    if not data.grouping:
        return _codes(data, cluster)
    own = isinstance(cluster, str) and cluster == data.grouping.name
    if own or (codes := _codes(data, cluster)) is None:
        return data.grouping.codes
    if len(np.unique(np.c_[data.grouping.codes, codes], axis=0)) > len(data.grouping.labels):
        raise InputError(
            f"A group of {data.grouping.name!r} lies in several clusters. Give clusters of whole groups."
        )
    return codes


def _codes(data: Prepared, cluster: object) -> np.ndarray | None:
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


def _covariances(draws: np.ndarray) -> Reduction:
    """Of each row of log-likelihoods with each parameter, in each half of the draws."""
    halves = slice(len(draws) // 2), slice(len(draws) // 2, None)
    centred = [(draws[half] - draws[half].mean(axis=0)) / (len(draws[half]) - 1) for half in halves]

    def covariances(block: np.ndarray) -> np.ndarray:
        block = block - block[:, :1]
        return np.hstack([block[:, half] @ values for half, values in zip(halves, centred, strict=True)])

    return covariances


def _of_groups(model: Model, found: Intercepts, codes: np.ndarray) -> Influences:
    assert model.rows.group is not None
    each = _covariances(model.spec.stack(found.draws))(np.asarray(found.groups.log_likelihood).T)
    sums = np.zeros((codes.max() + 1, each.shape[1]))
    np.add.at(sums, codes[np.unique(model.rows.group, return_index=True)[1]], each)
    yield sums.reshape(len(sums), 2, -1), np.ones(len(sums))


def _of_rows(tiles: Tiles, data: Rows, codes: np.ndarray | None) -> Influences:
    draws = tiles.spec.stack(tiles.draws)
    covariances, width = _covariances(draws), 2 * draws.shape[1]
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


def variances(size: int, influences: Influences) -> tuple[np.ndarray, float]:
    """Each posterior mean's sampling variance, and the number of independent units.

    Squaring a covariance would also square its Monte Carlo error, in every row. The product of the
    estimates from the two halves of the draws has no such bias.
    """
    products, sums, units = np.zeros(size), np.zeros((2, size)), 0.0
    for influence, counts in influences:
        products += counts @ (influence[:, 0] * influence[:, 1])
        sums += np.tensordot(counts, influence, 1)
        units += counts.sum()
    return (products - sums[0] * sums[1] / units) * units / (units - 1), units


def table(fit: Record, cluster: object, level: float) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what to warn of."""
    if fit.data.survey:
        fit.data.survey.refuse_other_clusters(cluster)
        return fit.summary(level)[list(summaries.DesignIntervals.columns)], []
    model, posterior, names, tail = fit.model, fit.posterior, fit.names, summaries.tail(level)
    codes = cluster_codes(fit.data, cluster)
    if fit.data.grouping and codes is not None:
        variance, units = variances(len(names), _of_groups(model, fit.intercepts, codes))
    else:
        variance, units = variances(len(names), _of_rows(fit.tiles(), model.rows, codes))
    alone = [] if codes is None else np.flatnonzero(in_one_cluster(model.X, codes)).tolist()
    variance[alone] = np.nan
    draws, se = model.spec.stack(posterior.draws), np.sqrt(np.where(variance > 0, variance, np.nan))
    mean, reach = draws.mean(axis=(0, 1)), summaries.student_reach(units - 1, tail) * se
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
