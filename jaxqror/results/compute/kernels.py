"""What is compiled for a tile of rows by draws: the likelihood, the cdf, and measures of each row."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from jaxqror.gal.special import Numeric, exp
from jaxqror.model.laws.law import Law
from jaxqror.model.likelihood import Regression, standardise
from jaxqror.model.outcomes.cutpoints import Cutpoints
from jaxqror.model.outcomes.outcome import Outcome
from jaxqror.model.predictors import LOADINGS
from jaxqror.model.rows import Rows

# A tile is computed in strips of rows, of about this many numbers, whose intermediate arrays stay in cache.
STRIP = 4096
# From some rows, with their location, scale and cut-points at each draw, to (rows, outputs, draws).
OfRows = Callable[[Rows, Numeric, Numeric, Numeric], Numeric]


class Measure(Protocol):
    """A pytree that computes some outputs, such as probabilities or quantiles, from a row's distribution."""

    def given(self, law: Law) -> OfRows: ...


def at_boundary(rows: Rows, index: int) -> Rows:
    """For `signed_tails`. A censored row's boundary is its own limit, which then stands as z."""
    limits = rows.bounds.finite()
    return replace(rows, z=limits[index] if limits else None)


class Boundary(NamedTuple):
    """One of the cut-points."""

    cutpoints: Cutpoints
    place: Int[np.ndarray, "1"]


def boundary(cutpoints: Cutpoints, index: int) -> Boundary | None:
    """For `signed_tails`; None for an outcome that has no cut-points."""
    return Boundary(cutpoints, np.array([index])) if len(cutpoints.values) else None


def _cdf(law: Law, errors: Array) -> Array:
    """The cdf, with the law's density as its derivative. It cannot be differentiated in gamma."""

    def with_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, density = law.cdf_and_density(*primals)
        return value, density * tangents[0]

    cdf = jax.custom_jvp(law.cdf)
    cdf.defjvp(with_slope)
    return cdf(errors)


class Cumulative(NamedTuple):
    """P(y <= j) at each cut-point, or at each of a censored row's limits."""

    def given(self, law: Law) -> OfRows:
        def of(rows: Rows, location: Numeric, scale: Numeric, cutpoints: Numeric) -> Array:
            ends = cutpoints if cutpoints.size else jnp.stack(rows.bounds.finite(), axis=1)[..., None]
            errors = standardise(ends, location[:, None], scale[:, None])
            return _cdf(jax.tree.map(lambda leaf: leaf[None], law), errors)

        return of


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Alike:
    """What `Outcome.observed_alike` needs for a tile whose rows all have the same y."""

    outcome: Outcome = field(metadata={"static": True})
    kind: int = field(metadata={"static": True})
    y: Int[np.ndarray, "1"]
    cutpoints: Cutpoints


class TileDraws(NamedTuple):
    """One tile's draws, along the last axis."""

    regression: Regression
    cutpoints: Cutpoints


def _by_strips(function: Callable[[Rows], Numeric], rows: Rows, numbers_a_row: int) -> Array:
    height = 1 << (max(STRIP // numbers_a_row, 1).bit_length() - 1)
    strips = jax.tree.map(lambda leaf: leaf.reshape(len(rows) // height, height, *leaf.shape[1:]), rows)
    return lax.map(function, strips).reshape(len(rows), -1)


def log_probabilities(rows: Rows, regression: Regression, alike: Alike) -> Array:
    def of_strip(strip: Rows) -> Array:
        seen = alike.outcome.observed_alike(alike.kind, alike.cutpoints, alike.y, strip)
        assert seen is not None
        return regression.log_probability(seen, strip)

    return _by_strips(of_strip, rows, regression.sigma.size)


def signed_tails(rows: Rows, regression: Regression, cut: Boundary | None) -> Array:
    """The tail probability at a cut-point, or at each row's z if `cut` is None.

    It is the cdf F in the lower tail, and F - 1 in the upper tail. So a small probability keeps its digits at
    either end.
    """

    def signed(strip: Rows) -> Array:
        end = jnp.asarray(strip.z)[:, None] if cut is None else cut.cutpoints.at(cut.place, strip)
        error = standardise(end, regression.location(strip), regression.scale(strip))
        is_upper, exponent, mantissa = regression.law.tail(error)
        mass = jnp.abs(mantissa) * exp(exponent)
        return jnp.where(is_upper, -mass, mass)

    return _by_strips(signed, rows, regression.sigma.size)


def measures(rows: Rows, draws: TileDraws, measure: Measure, direction: Array | None) -> Array:
    """A measure in each row; or its derivative, along one of `Spec.directions`."""
    regression, cutpoints = draws
    measured = measure.given(regression.law)

    def of_strip(strip: Rows) -> Numeric:
        def at(location: Numeric, scale: Numeric, step: Numeric | None = None) -> Numeric:
            return measured(strip, location, scale, cutpoints.of_rows(strip, step))

        location = regression.location(strip)
        scale = regression.scale(strip)
        if direction is None:
            return at(location, scale)
        in_gaps = direction[2:]
        in_location = direction[0] + 0 * location
        if LOADINGS.name in strip.matrices and (effects := regression.effects):
            in_gaps, in_loadings = jnp.split(in_gaps, [len(in_gaps) - len(effects.root)])
            in_location += effects.slope(strip, in_loadings)
        steps = in_location, direction[1] * scale, in_gaps
        return jax.jvp(at, (location, scale, jnp.zeros_like(in_gaps)), steps)[1]

    return _by_strips(of_strip, rows, max(cutpoints.values.size, regression.sigma.size))


def sums(rows: Rows, weights: Array, draws: TileDraws, measure: Measure, direction: Array | None) -> Array:
    """The weighted sums of `measures` over a tile's rows, as (columns of weights, outputs, draws)."""
    total = weights.T @ measures(rows, draws, measure, direction)
    return total.reshape(len(total), -1, draws.regression.sigma.size)
