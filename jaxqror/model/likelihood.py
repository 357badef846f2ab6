"""The likelihood of a row: the probability of what was seen of z = location + scale * e.

Every sampler, the optimiser and every result gets its likelihood from this file.
"""

from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxqror.gal.special import Numeric, log, namespace
from jaxqror.model.laws.law import Law
from jaxqror.model.rows import Rows

Tree = TypeVar("Tree")


def standardise(end: Numeric, location: Numeric, scale: Numeric) -> Array:
    """The error that puts z at a finite `end`."""
    return jnp.subtract(end, location) * (1 / scale)


class Interval(NamedTuple):
    """z lies between two ends, of which one may be infinite."""

    lower: Float[Numeric, "*n"]
    upper: Float[Numeric, "*n"]

    def standardised(self, location: Numeric, scale: Numeric) -> tuple[Array, Array]:
        """An infinite end stays out of the derivatives."""
        lower, upper = (
            jnp.where(jnp.isinf(end), end, standardise(jnp.where(jnp.isinf(end), 0, end), location, scale))
            for end in self
        )
        return lower, upper

    def log_probability(self, law: Law, location: Numeric, scale: Numeric) -> Float[Array, "*n"]:
        return law.log_mass(*self.standardised(location, scale))

    def as_measurement(self, spread: Numeric) -> tuple[Array, Array]:
        """Roughly where z is, if the error has this sd; and that guess's variance about z's mean."""
        no_lower, no_upper = map(jnp.isinf, self)
        lower = jnp.where(no_lower, self.upper, self.lower)
        upper = jnp.where(no_upper, self.lower, self.upper)
        beyond = spread * jnp.where(no_upper, 0.8, jnp.where(no_lower, -0.8, 0))
        return (lower + upper) / 2 + beyond, spread**2 + beyond**2 + (upper - lower) ** 2 / 12


class Segment(NamedTuple):
    """z lies between two finite ends. An interval, at a little less cost."""

    lower: Float[Numeric, "*n"]
    upper: Float[Numeric, "*n"]

    def log_probability(self, law: Law, location: Numeric, scale: Numeric) -> Float[Array, "*n"]:
        return law.log_mass_between(*(standardise(end, location, scale) for end in self))


class HalfLine(NamedTuple):
    """z lies above one end, or below it. An interval, at half the cost."""

    end: Float[Numeric, "*n"]
    upward: Bool[Numeric, "*n"]

    def log_probability(self, law: Law, location: Numeric, scale: Numeric) -> Float[Array, "*n"]:
        return law.log_mass_beyond(standardise(self.end, location, scale), self.upward)


class Point(NamedTuple):
    """z itself is seen."""

    value: Float[Numeric, "*n"]
    blur: Float[Numeric, ""] | None = None

    def log_probability(self, law: Law, location: Numeric, scale: Numeric) -> Float[Array, "*n"]:
        error = standardise(self.value, location, scale)
        density = law.log_density(error) if self.blur is None else _blurred(law, error, self.blur * law.sd())
        return density - log(jnp.asarray(scale))


def _blurred(law: Law, error: Array, reach: Numeric) -> Array:
    """The log density, but with its second derivative averaged over this reach on each side.

    The AL's is zero everywhere but at its kink, which no row would ever meet.
    """

    def with_slope(at: Array) -> tuple[Array, Array]:
        return jax.jvp(law.log_density, (at,), (jnp.ones_like(at),))

    here, reach = lax.stop_gradient((error, reach))
    left, right = (with_slope(here + side * reach)[1] for side in (-1, 1))
    exact = jax.jvp(with_slope, (here,), (jnp.ones_like(here),))[1][1]
    return (
        law.log_density(error)
        + lax.stop_gradient((right - left) / (2 * reach) - exact) * (error - here) ** 2 / 2
    )


class Measured(NamedTuple):
    """z is seen where the two ends are equal, and elsewhere lies beyond the finite one."""

    lower: Float[Numeric, "*n"]
    upper: Float[Numeric, "*n"]
    blur: Float[Numeric, ""] | None = None

    def log_probability(self, law: Law, location: Numeric, scale: Numeric) -> Float[Array, "*n"]:
        end = jnp.where(jnp.isinf(self.lower), self.upper, self.lower)
        upward = jnp.isinf(self.upper)
        seen, beyond = (
            each.log_probability(law, location, scale)
            for each in (Point(end, self.blur), HalfLine(end, upward))
        )
        return jnp.where(self.lower == self.upper, seen, beyond)


# What is seen of any rows; and, at less cost, of rows that are alike.
Ends: TypeAlias = Interval | Measured
Seen: TypeAlias = Ends | Segment | HalfLine | Point


def interval(seen: Ends) -> Interval:
    return Interval(seen.lower, seen.upper)


# For each block with a design matrix, which of a row's (location, log scale) it moves.
DIRECTIONS = {"beta": (1.0, 0.0), "scale": (0.0, 1.0)}


class Regression(NamedTuple):
    """The distribution of z given a row, at one point or, after `side_by_side`, at several."""

    beta: Float[Numeric, " k *points"]
    sigma: Float[Numeric, "*points"]
    scale_slopes: Float[Numeric, " m *points"] | None  # lambda
    law: Law
    group_sd: Float[Numeric, "*points"] | None = None
    intercepts: Float[Numeric, " groups *points"] | None = None  # where they are not integrated out

    def location(self, rows: Rows) -> Float[Numeric, " n *points"]:
        return (
            rows.X @ self.beta
            if self.intercepts is None
            else rows.X @ self.beta + self.intercepts[rows.group]
        )

    def scale(self, rows: Rows) -> Float[Numeric, "#n *points"]:
        if self.scale_slopes is None:
            return self.sigma
        return self.sigma * namespace(self.scale_slopes, rows.W).exp(rows.W @ self.scale_slopes)

    def log_probability(self, seen: Seen, rows: Rows) -> Float[Array, " n *points"]:
        return seen.log_probability(self.law, self.location(rows), self.scale(rows))

    @staticmethod
    def designs(rows: Rows) -> list[np.ndarray]:
        """The location and the log scale are these matrices times `vectors`, taken in turn."""
        return [rows.X, np.column_stack([np.ones(len(rows)), rows.W])]

    def vectors(self) -> list[Numeric]:
        slopes = [] if self.scale_slopes is None else [self.scale_slopes]
        return [self.beta, namespace(self.sigma).log(self.sigma)[None], *slopes]


def side_by_side(points: Tree) -> Tree:
    """Points from the first axis to the last, where they broadcast against a column of rows."""
    return jax.tree.map(lambda leaf: leaf[None] if leaf.ndim == 1 else leaf.T, points)
