"""Quantiles of the answer: interpolated, so that effects on them are in answers; and as categories."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Int

from jaxqror import spelling
from jaxqror.data.prepare import Prepared
from jaxqror.data.values import listing
from jaxqror.errors import warn
from jaxqror.model.laws.law import Law
from jaxqror.model.likelihood import side_by_side
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results import effects, summaries
from jaxqror.results.effects import Effects, Question
from jaxqror.results.summaries import Intervals
from jaxqror.results.tiles import Tiles
from jaxqror.runtime import chunks, compilation

_DRAWS_AT_ONCE = 2048


class Interpolated(NamedTuple):
    """Q(t) = j - 1 + (t - F_(j-1)) / (F_j - F_(j-1)), where F_(j-1) < t <= F_j. It runs from 0 to J."""

    shares: Float[np.ndarray, " quantiles"]

    def of(self, below: Float[Array, "rows cuts draws"]) -> Float[Array, "rows quantiles draws"]:
        shares, cuts = self.shares[None, :, None], [below[:, cut : cut + 1] for cut in range(below.shape[1])]
        passed, lower, upper = jnp.zeros(()), jnp.zeros(()), jnp.ones(())
        for rising, falling in zip(cuts, reversed(cuts), strict=True):
            passed, lower = passed + (rising < shares), jnp.where(rising < shares, rising, lower)
            upper = jnp.where(falling < shares, upper, falling)
        return passed + (shares - lower) / (upper - lower)


def table(found: Effects, shares: Sequence[float], intervals: Intervals) -> pd.DataFrame:
    """The effect on each quantile, and then on the highest minus that on the lowest."""
    outputs: list[object] = list(shares)
    draws, low, high = found.draws, int(np.argmin(shares)), int(np.argmax(shares))
    if low != high:
        outputs.append(f"{shares[high]:g} - {shares[low]:g}")
        draws = {key: np.c_[each, each[:, high] - each[:, low]] for key, each in draws.items()}
    return summaries.table(draws, outputs, [*found.names, "quantile"], intervals)


def pairings(counts: Sequence[int]) -> list[np.ndarray]:
    """Which draws of separate fits to set side by side: at random, since one seed moves them together."""
    random = np.random.default_rng(0)
    return [random.permutation(count) for count in counts]


def of_separate_fits(each: Sequence[Effects], orders: Sequence[np.ndarray]) -> Effects:
    """One quantile from each fit."""
    count = min(map(len, orders))

    def paired(draws: np.ndarray, order: np.ndarray) -> np.ndarray:
        return np.vstack([draws[order[:count]], draws[len(order) :]])

    draws = {
        key: np.hstack(list(map(paired, (found.draws[key] for found in each), orders)))
        for key in each[0].draws
    }
    return Effects(each[0].names, draws)


def effects_on(tiles: Tiles, shares: Sequence[float], data: Prepared, question: Question) -> Effects:
    found = effects.compute(tiles, Interpolated(np.array(shares)), data, question)
    # Unless a variable is in the scale equation, the model has decided how its effects differ.
    variables = dict.fromkeys(key[0] for key in found.draws if key[0] in data.design.variables)
    outside = [name for name in variables if name not in data.design.scale_variables]
    if outside and (question.variable is not None or not data.scale_columns):
        warn(
            f"The spread does not depend on {listing(outside, 4)} in this fit, so the model moves all "
            "latent quantiles by the same amount, and these effects differ only through the spacing and the "
            f"ends of the answers. To let the data decide, fit with {spelling.option('scale', True)}, or "
            "with these among its terms."
        )
    return found


def inverse_cdf(law: Law, shares: Float[Array, "quantiles 1"]) -> Float[Array, "quantiles draws"]:
    return law.inverse_cdf(shares)


def _errors(spec: Spec, gamma: np.ndarray, shares: Sequence[float]) -> Float[np.ndarray, "quantiles draws"]:
    """The standard error's quantiles. That of the fit is zero, and needs no work."""
    column, found = np.array(shares)[:, None], np.zeros((len(shares), len(gamma)))
    if np.any(column != spec.quantile):
        for start in range(0, len(gamma), _DRAWS_AT_ONCE):
            part = gamma[start : start + _DRAWS_AT_ONCE]
            law = spec.law_at(np.resize(part, (1, _DRAWS_AT_ONCE)))
            errors = compilation.local(inverse_cdf, law, column)(law, column)
            found[:, start : start + len(part)] = errors[:, : len(part)]
    return np.where(column == spec.quantile, 0, found)


def categories(
    spec: Spec, draws: Params, rows: Rows, shares: Sequence[float]
) -> Int[np.ndarray, "quantiles n"]:
    """Where each latent quantile's posterior mean falls among the cut-points' posterior means."""
    errors, regression = (
        _errors(spec, np.asarray(draws["gamma"]), shares),
        side_by_side(spec.regression(draws)),
    )
    means = {name: values.mean(axis=0) for name, values in draws.items()}
    latent = np.tile(spec.regression(means).location(rows), (len(shares), 1))
    if errors.any():
        first, group = Rows.new(rows.X[:, :0], rows.W).distinct()
        offsets = np.empty((len(first), len(shares)))
        for part in chunks.slices(len(first), errors.shape[1]):
            offsets[part] = regression.scale(rows.take(first[part])) @ errors.T / errors.shape[1]
        latent += offsets[group].T
    return np.searchsorted(means["cutpoints"], latent)
