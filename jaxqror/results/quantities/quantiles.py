"""Quantiles of the answer: interpolated, so that effects on them are in answers; and as categories."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jaxtyping import Float, Int

from jaxqror import spelling
from jaxqror.data.columns.values import listing
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.gal.special import Numeric
from jaxqror.model.laws.law import Law
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute import approximation
from jaxqror.results.compute import intervals as summaries
from jaxqror.results.compute.approximate_average import Averager
from jaxqror.results.compute.intervals import Draws, Intervals
from jaxqror.results.compute.kernels import Cumulative, Measure, OfRows
from jaxqror.results.quantities import continuous_quantiles, effects
from jaxqror.results.quantities.effects import Effects, Question


class Interpolated(NamedTuple):
    """Q(t) = j - 1 + (t - F_(j-1)) / (F_j - F_(j-1)), where F_(j-1) < t <= F_j. It runs from 0 to J."""

    shares: Float[np.ndarray, " quantiles"]

    def given(self, law: Law, cutpoints: Numeric) -> OfRows:
        below = Cumulative().given(law, cutpoints)
        return lambda *row: self.of(jnp.asarray(below(*row)))

    def of(self, below: Float[Array, "rows cuts draws"]) -> Float[Array, "rows quantiles draws"]:
        cuts = [below[:, cut] for cut in range(below.shape[1])]

        def at(share: Numeric) -> Array:
            passed = jnp.zeros(())
            lower = jnp.zeros(())
            upper = jnp.ones(())
            for rising, falling in zip(cuts, reversed(cuts), strict=True):
                passed = passed + (rising < share)
                lower = jnp.where(rising < share, rising, lower)
                upper = jnp.where(falling < share, upper, falling)
            return passed + (share - lower) / (upper - lower)

        # Outside a loop, XLA may compute the cdf again for each share.
        return jnp.swapaxes(lax.map(at, self.shares), 0, 1)


def _with_difference(draws: Draws, shares: Sequence[float]) -> Draws:
    low = int(np.argmin(shares))
    high = int(np.argmax(shares))
    return draws if low == high else np.c_[draws, draws[:, high] - draws[:, low]]


def table(found: Effects, shares: Sequence[float], intervals: Intervals) -> pd.DataFrame:
    """The effect on each quantile, and then on the highest minus that on the lowest."""
    outputs = [*shares, *[f"{max(shares):g} - {min(shares):g}"] * (len(shares) > 1)]
    draws = {key: _with_difference(each, shares) for key, each in found.draws.items()}
    return approximation.stated(
        summaries.table(draws, outputs, [*found.names, "quantile"], intervals), found.added_error
    )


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
    return Effects(each[0].names, draws, max(found.added_error for found in each))


def check_censored(data: Prepared, censored: object) -> bool:
    if not isinstance(censored, bool | np.bool_) or (censored and all(each is None for each in data.bounds)):
        raise InputError(
            f"censored is {censored!r}. Give True only for a fit with {spelling.option('censor')}."
        )
    return bool(censored)


def effects_on(
    averager: Averager, shares: Sequence[float], data: Prepared, question: Question, censored: object
) -> Effects:
    kind: Callable[[np.ndarray], Measure] = (
        continuous_quantiles.Latent if averager.spec.outcome.has_unit else Interpolated
    )
    kind = continuous_quantiles.Censored if check_censored(data, censored) else kind
    # The latent quantiles need no limits, so new rows need not bring any.
    data = data if censored else replace(data, measurement=None)
    found = effects.compute(
        averager, kind(np.array(shares)), data, question, partial(_with_difference, shares=shares)
    )
    # Unless a variable is in the scale equation, the model has decided how its effects differ.
    variables = dict.fromkeys(key[0] for key in found.draws if key[0] in data.design.variables)
    outside = [name for name in variables if name not in data.design.scale_variables]
    if outside and (question.variable is not None or not data.scale_columns):
        how = ", and these effects differ only through the spacing and the ends of the answers"
        how *= not averager.spec.outcome.has_unit
        warn(
            f"The spread does not depend on {listing(outside, 4)} in this fit, so the model moves all "
            f"latent quantiles by the same amount{how}. To let the data decide, fit with "
            f"{spelling.option('scale', True)}, or with these among its terms."
        )
    return found


def categories(
    spec: Spec, draws: Params, rows: Rows, shares: Sequence[float]
) -> Int[np.ndarray, "quantiles n"]:
    """Where each latent quantile's posterior mean falls among the cut-points' posterior means."""
    return np.searchsorted(
        draws["cutpoints"].mean(axis=0), continuous_quantiles.means(spec, draws, rows, shares)
    )
