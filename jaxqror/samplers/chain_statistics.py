"""Effective sample sizes, R-hat and Monte Carlo errors, as Vehtari and others (2021) define them.

The values are ArviZ's, and the tests hold them to it. Importing it would take a third of a short
command, and its loop over parameters a third of a compiled fit.
"""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxqror.runtime import chunks, threads

Draws = Float[np.ndarray, "chain draw free"]
Series = Float[np.ndarray, "free chain draw"]
Each = Float[np.ndarray, " free"]  # one value for each free parameter
_FEWEST_DRAWS = 4  # in a chain, before it is split
_CELLS_AT_ONCE = 1 << 15
# These lags are tried first, by direct sums. They suffice for nearly independent draws, which spares an FFT.
_FIRST_LAGS = 16


class Diagnostics(NamedTuple):
    ess_bulk: Each
    ess_tail: Each
    r_hat: Each


def _series(draws: Draws) -> Series:
    return np.ascontiguousarray(np.moveaxis(draws, -1, 0), float)


def _halves(series: Series) -> Series:
    """Split each chain in two, so that a drift within a chain shows as disagreement between chains."""
    half = series.shape[-1] // 2
    return np.concatenate([series[..., :half], series[..., series.shape[-1] - half :]], axis=1)


@lru_cache(maxsize=4)
def _blom_scores(count: int) -> np.ndarray:
    """Blom's normal score for each rank from 1 to `count`. The ranks go in halves, to allow for ties."""
    shares = (np.arange(2, count + 2) / 2 - 3 / 8) / (count + 1 / 4)
    lower = np.fromiter(map(NormalDist().inv_cdf, shares.tolist()), float)
    return np.r_[lower, -lower[-2::-1]]


def _normal_scores(series: Series) -> Series:
    """Ranks over all chains, with ties averaged, as normal deviates."""
    scores = np.empty((len(series), series[0].size))
    table = _blom_scores(series[0].size)
    for score, values in zip(scores, series, strict=True):
        order = np.argsort(values, axis=None)
        ordered = values.take(order)
        edges = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])
        # A run of ties between two edges has the mean rank r = (their sum + 1) / 2, which is entry 2 (r - 1).
        score[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(series.shape)


def _autocovariances(centred: Series, lags: int) -> Float[np.ndarray, "free lags"]:
    _, chains, length = centred.shape
    if lags < length:
        sums = [
            np.einsum("fcd,fcd->f", centred[..., lag:], centred[..., : length - lag]) for lag in range(lags)
        ]
        return np.column_stack(sums) / (chains * length)
    size = chunks.padded_size(2 * length)
    spectrum = np.fft.rfft(centred, size)
    return np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size)[:, :length] / length


@np.errstate(all="ignore")
def _ess(series: Series, lags: int = _FIRST_LAGS) -> Each:
    """The effective sample size, by Geyer's initial monotone sequence estimator."""
    count, chains, length = series.shape
    if length < _FEWEST_DRAWS // 2:
        return np.full(count, np.nan)
    means = series.mean(axis=-1)
    covariance = _autocovariances(series - means[..., None], lags)
    within = covariance[:, :1] * length / (length - 1)
    overall = covariance[:, :1] + means.var(1, ddof=1)[:, None]
    rho = 1 - (within - covariance) / overall
    rho[:, 0] = 1
    most = min(max((length - 3) // 2, 0) + 1, lags // 2)
    even = rho[:, : 2 * most : 2]
    pairs = rho[:, : 2 * most].reshape(count, most, 2).sum(axis=-1)
    # The sequence ends at the first pair of autocorrelations whose sum is not positive.
    last = np.c_[pairs[:, :-1] <= 0, np.ones(count, bool)].argmax(axis=1)[:, None]
    if lags < length and (last == most - 1).any():
        return _ess(series, length)
    kept = np.where(np.arange(most) < last, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    last_even = np.take_along_axis(even, last, 1)[:, 0]
    last_pair = np.take_along_axis(pairs, last, 1)[:, 0]
    # This term and the floor on the autocorrelation time are Vehtari's changes for antithetic chains.
    remainder = np.where((last_even > 0) | (last_pair >= 0), last_even, 0)
    time = np.maximum(2 * kept - 1 + remainder, 1 / np.log10(chains * length))
    varies = np.ptp(series, axis=(1, 2)) > 0
    return chains * length / np.where(varies, time, 1)


def _sorted(series: Series) -> Float[np.ndarray, "free draws"]:
    """NumPy finds a quantile several times faster if it first sorts the draws."""
    return np.sort(series.reshape(len(series), -1))


def _ess_below(series: Series, shares: Sequence[float]) -> Each:
    """The smallest effective sample size of the quantiles at these shares."""
    halves = _halves(series)
    quantiles = np.quantile(_sorted(series), shares, axis=1)
    return np.min([_ess((halves <= each[:, None, None]).astype(float)) for each in quantiles], axis=0)


@np.errstate(all="ignore")
def _r_hat(series: Series) -> Each:
    between = series.mean(axis=-1).var(axis=1, ddof=1)
    within = series.var(axis=-1, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / series.shape[-1])


def _diagnose(series: Series) -> Diagnostics:
    halves = _halves(series)
    scores = _normal_scores(halves)
    bulk = _ess(scores)
    tail = _ess_below(series, [0.05, 0.95])
    if series.shape[1] == 1:
        # R-hat needs two chains, so a lone one is compared with itself, half against half.
        half = series.shape[-1] // 2
        halves = _halves(series[..., : 2 * half].reshape(len(series), 2, half))
        scores = _normal_scores(halves)
    if halves.shape[-1] < _FEWEST_DRAWS // 2:
        return Diagnostics(bulk, tail, np.full(len(series), np.nan))
    folded = _normal_scores(np.abs(halves - np.median(_sorted(halves), axis=1)[:, None, None]))
    r_hat_bulk = _r_hat(scores)
    r_hat_folded = _r_hat(folded)
    return Diagnostics(bulk, tail, np.where(r_hat_folded > r_hat_bulk, r_hat_folded, r_hat_bulk))


def _in_parts(draws: Draws) -> list[Series]:
    """A few parameters at a time, since the transforms take several times their memory."""
    parts = chunks.slices(draws.shape[-1], draws[..., 0].size, _CELLS_AT_ONCE)
    return [_series(draws[..., part]) for part in parts]


def diagnose(draws: Draws) -> Diagnostics:
    """Each parameter's effective sample sizes and R-hat. They are NaN where there are too few draws."""
    found = threads.in_parallel(_diagnose, _in_parts(draws))
    return Diagnostics(*map(np.concatenate, zip(*found, strict=True)))


def error_of_mean(draws: Draws) -> Each:
    ess = np.concatenate([_ess(_halves(series)) for series in _in_parts(draws)])
    return draws.std(axis=(0, 1), ddof=1) / np.sqrt(ess)


def error_of_quantile(draws: Draws, share: float) -> Each:
    """The Monte Carlo error of a quantile: half the gap between the draws one sd either side in rank."""
    from scipy.special import betaincinv

    ess = np.concatenate([_ess_below(series, [share]) for series in _in_parts(draws)])
    ordered = np.sort(np.concatenate(draws), axis=0)

    def rank_at(probability: float) -> np.ndarray:
        position = betaincinv(ess * share + 1, ess * (1 - share) + 1, probability)
        return np.clip(len(ordered) * position - 1, 0, len(ordered) - 1)

    low = rank_at(NormalDist().cdf(-1))
    high = rank_at(NormalDist().cdf(1))
    ends = np.take_along_axis(ordered, np.array([np.floor(low), np.ceil(high)], int), axis=0)
    return (ends[1] - ends[0]) / 2
