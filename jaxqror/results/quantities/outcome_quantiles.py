"""What a quantile of the outcome is: an answer, a value or a count. `of` gives the object to ask."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxqror.data.response.response import Column, Response
from jaxqror.gal.special import Numeric
from jaxqror.model.laws.law import Law
from jaxqror.model.outcomes.count import Count, jittered
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute.intervals import Intervals
from jaxqror.results.compute.kernels import Cumulative, Measure, OfRows
from jaxqror.results.compute.tiles import Tiles
from jaxqror.results.quantities import continuous_quantiles


class Interpolated(NamedTuple):
    """Q(t) = j - 1 + (t - F_(j-1)) / (F_j - F_(j-1)), where F_(j-1) < t <= F_j. It runs from 0 to J."""

    shares: Float[np.ndarray, " quantiles"]

    def given(self, law: Law) -> OfRows:
        below = Cumulative().given(law)
        return lambda *row: self.of(jnp.asarray(below(*row)))

    def of(self, below: Float[Array, "rows cuts draws"]) -> Float[Array, "rows quantiles draws"]:
        def at(share: Numeric) -> Array:
            cuts = [below[:, cut] for cut in range(below.shape[1])]
            passed = jnp.zeros(())
            lower = jnp.zeros(())
            upper = jnp.ones(())
            for rising, falling in zip(cuts, reversed(cuts), strict=True):
                passed = passed + (rising < share)
                lower = jnp.where(rising < share, rising, lower)
                upper = jnp.where(falling < share, upper, falling)
            return passed + (share - lower) / (upper - lower)

        # Outside a loop, XLA may compute the cdf again for each share and each cut-point.
        return jnp.swapaxes(lax.map(at, self.shares), 0, 1)


class UnitQuantiles:
    """The quantiles of the latent variable, which is in the outcome's own unit."""

    are_whole = False  # whether a predicted quantile is a whole number

    def measure(self, shares: Sequence[float]) -> Measure:
        """The quantiles of one row, for effects to average."""
        return continuous_quantiles.Latent(np.array(shares))

    def curve(self, shares: Sequence[float]) -> Measure:
        """The same, on the scale of the data that a figure draws them over."""
        return continuous_quantiles.Censored(np.array(shares))

    def predict(
        self,
        spec: Spec,
        draws: Params,
        rows: Rows,
        shares: Sequence[float],
        intervals: Intervals | None = None,
    ) -> Float[np.ndarray, "statistics quantiles n"]:
        """The estimate, and the ends of any interval. For a new group, it is the quantile over all groups."""
        return continuous_quantiles.predict(spec, draws, rows, shares, intervals)

    def column(self, response: Response, values: np.ndarray, is_complete: np.ndarray) -> Column:
        return np.where(is_complete, values, np.nan)


class Smoothed(NamedTuple):
    """The quantiles of the count plus a uniform error between -1/2 and 1/2. They round to the count's own."""

    shares: Float[np.ndarray, " quantiles"]

    def given(self, law: Law) -> OfRows:
        latent = continuous_quantiles.Latent(self.shares).given(law)
        return lambda *row: jittered(latent(*row), row[-1][:, :1]) - 0.5


class CountQuantiles(UnitQuantiles):
    """A predicted quantile is a whole count. For effects it is smoothed, so that a small change shows."""

    are_whole = True

    def measure(self, shares: Sequence[float]) -> Measure:
        return Smoothed(np.array(shares))

    curve = measure

    def predict(
        self,
        spec: Spec,
        draws: Params,
        rows: Rows,
        shares: Sequence[float],
        intervals: Intervals | None = None,
    ) -> Float[np.ndarray, "statistics quantiles n"]:
        latent = super().predict(spec, draws, rows, shares, intervals)
        return np.ceil(jittered(latent, spec.known[0]) - 1)

    def column(self, response: Response, values: np.ndarray, is_complete: np.ndarray) -> Column:
        return response.column(values, is_complete)


class AnswerQuantiles:
    """A predicted quantile is a category. For effects it is interpolated, so that they are in answers."""

    are_whole = True

    def measure(self, shares: Sequence[float]) -> Measure:
        return Interpolated(np.array(shares))

    curve = measure

    def predict(
        self,
        spec: Spec,
        draws: Params,
        rows: Rows,
        shares: Sequence[float],
        intervals: Intervals | None = None,
    ) -> Int[np.ndarray, "1 quantiles n"]:
        codes = np.empty((len(shares), len(rows)), int)
        is_new = rows.in_new_group()
        if not is_new.all():
            known = rows.take(~is_new)
            latent = continuous_quantiles.means(spec, draws, known, shares)
            cutpoints = jax.tree.map(lambda each: each.mean(axis=0), spec.row_cutpoints(draws))
            codes[:, ~is_new] = spec.outcome.of_latent(latent, cutpoints, known)
        if is_new.any():
            chances = Tiles(spec, draws).probabilities(
                rows.take(is_new), lambda each: each.mean(axis=1)[:, None], 1
            )
            below = np.cumsum(chances[:, :, :-1], axis=2)
            codes[:, is_new] = (below < np.array(shares)[:, None]).sum(axis=2).T
        return codes[None]

    def column(self, response: Response, values: np.ndarray, is_complete: np.ndarray) -> Column:
        return response.column(values, is_complete)


def of(spec: Spec) -> UnitQuantiles | AnswerQuantiles:
    if isinstance(spec.outcome, Count):
        return CountQuantiles()
    return UnitQuantiles() if spec.outcome.has_unit else AnswerQuantiles()
