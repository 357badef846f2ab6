"""The error law at every row and draw, a tile at a time.

A tile has one shape whatever the number of rows, draws or categories, so memory stays bounded and
the few programs here are compiled once for nearly all fits.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxqror.gal import standard
from jaxqror.model import ordinal, rows
from jaxqror.model.ordinal import Model
from jaxqror.runtime import devices

# A strip's intermediate arrays stay in cache, and a tile is worth the cost of a call.
_STRIP, _TILE = 4096, 65536
_MANY_DRAWS = 32768
_CELLS_AT_ONCE = 2**21


class Points(NamedTuple):
    """Draws, along the last axis."""

    slopes: Any  # beta / sigma, (columns, draws)
    shape: standard.Shape  # (1, draws)


def _by_strips(function: Callable[[Array], Array], X: Array, points: Points) -> Array:
    width = points.slopes.shape[1]
    strips = X.reshape(-1, max(_STRIP // width, 1), X.shape[1])
    return lax.map(lambda strip: function(strip @ points.slopes), strips).reshape(len(X), width)


def _log_mass_between(X: Array, points: Points, cuts: Array) -> Array:
    return _by_strips(
        lambda at: standard.log_mass_between(cuts[:1] - at, cuts[1:] - at, points.shape), X, points
    )


def _log_mass_beyond(X: Array, points: Points, cut: Array, upward: Array) -> Array:
    return _by_strips(lambda at: standard.log_mass_beyond(cut - at, upward, points.shape), X, points)


def _tail(x: Array, shape: standard.Shape) -> tuple[Array, Array]:
    """The mass beyond x, away from zero, and whether that is the mass above x."""
    found = standard.tail(shape.sign * x, shape)
    return found.mantissa * jnp.exp(found.exponent), found.right == (shape.sign > 0)


def _signed_tails(X: Array, points: Points, cut: Array) -> Array:
    def signed(location: Array) -> Array:
        mass, above = _tail(cut - location, points.shape)
        return jnp.where(above, -jnp.abs(mass), jnp.abs(mass))

    return _by_strips(signed, X, points)


def _cdf_sums(X: Array, points: Points, cut: Array, weights: Array) -> Array:
    def cdf(location: Array) -> Array:
        mass, above = _tail(cut - location, points.shape)
        return jnp.where(above, 1 - mass, mass)

    return weights.T @ _by_strips(cdf, X, points)


def _pdf_sums(X: Array, points: Points, cut: Array, weights: Array) -> Array:
    sign, p, alpha = points.shape

    def pdf(location: Array) -> Array:
        y = sign * (cut - location)
        if alpha is None:
            return p * (1 - p) * jnp.exp(jnp.where(y > 0, -p, 1 - p) * y)
        terms = standard.terms(y, p, alpha)
        return p * (1 - p) * terms.total * jnp.exp(terms.exponent)

    return weights.T @ _by_strips(pdf, X, points)


def _padded(matrix: np.ndarray, height: int, width: int) -> np.ndarray:
    full = np.zeros((height, width))
    full[: len(matrix), : matrix.shape[1]] = matrix
    return full


def _round_up(count: int, step: int) -> int:
    return -(-count // step) * step


def flatten(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The chains end to end."""
    return {name: a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]) for name, a in draws.items()}


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of rows, few enough at once that `width` numbers for each take little memory."""
    step = max(_CELLS_AT_ONCE // max(width, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class Tiles:
    """Flat draws of a model, dealt into tiles.

    Attributes
    ----------
    size : int
        The number of draws.
    slopes : (columns, draws) array
        beta / sigma.
    """

    def __init__(self, model: Model, draws: Mapping[str, np.ndarray]) -> None:
        sigma = draws["sigma"]
        self.size, self.n_cuts, self.slopes = len(sigma), model._spec.n_levels - 1, draws["beta"].T / sigma
        # All the draws of a tile's rows are held at once, so a long run gets fewer rows.
        self._width = 512 if self.size <= _MANY_DRAWS else 8192
        self._height, self._columns = _TILE // self._width, _round_up(len(self.slopes), 16)
        cuts, shape = draws["cutpoints"].T / sigma, ordinal.error_shape(model, draws["gamma"])
        # A rejected proposal repeats a draw, which need not be evaluated again.
        moved = np.r_[True, np.diff(np.vstack([self.slopes, cuts, draws["gamma"]])).any(axis=0)]
        fresh, self._places, self._tiles = np.flatnonzero(moved), np.cumsum(moved) - 1, []
        for start in range(0, len(fresh), self._width):
            at = fresh.take(np.arange(start, start + self._width), mode="clip")
            slopes = _padded(self.slopes[:, at], self._columns, self._width)
            points = Points(slopes, jax.tree.map(lambda leaf, at=at: leaf[None, at], shape))
            self._tiles.append((points, np.ascontiguousarray(cuts[:, at])))

    def _compiled(self, kernel: Callable, ends: int, *extra: Any) -> Callable[..., np.ndarray]:
        """A function of some rows and a first cut-point, whose result has a column for each draw."""
        example = np.zeros((self._height, self._columns)), self._tiles[0][0], np.zeros((ends, self._width))
        program = devices.local(kernel, *example, *extra)

        def run(X: np.ndarray, cut: int, *rest: Any, keep: int | None = None) -> np.ndarray:
            block, keep = _padded(X, self._height, self._columns), keep or len(X)
            parts = [
                program(block, points, cuts[cut : cut + ends], *rest)[:keep] for points, cuts in self._tiles
            ]
            return np.concatenate(parts, axis=1).take(self._places, axis=1, mode="clip")

        return run

    def _each_distinct(
        self, X: np.ndarray, y: np.ndarray, compute: Callable[[np.ndarray, int], np.ndarray], width: int
    ) -> tuple[np.ndarray, np.ndarray]:
        first, group = rows.distinct(X, y)
        found, edges = np.empty((len(first), width)), np.searchsorted(y[first], np.arange(self.n_cuts + 2))

        def fill(task: tuple[int, int]) -> None:
            level, start = task
            part = slice(start, min(start + self._height, edges[level + 1]))
            found[part] = compute(X[first[part]], level)

        starts = (range(edges[level], edges[level + 1], self._height) for level in range(self.n_cuts + 1))
        devices.in_parallel(fill, [(level, start) for level, some in enumerate(starts) for start in some])
        return found, group

    def log_likelihoods(
        self, X: np.ndarray, y: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray], width: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`reduce` takes (some rows, draws) to (those rows, width).

        Returns its result for each distinct row, and each row's place among those.
        """
        beyond = self._compiled(_log_mass_beyond, 1, np.True_)
        between = self._compiled(_log_mass_between, 2) if self.n_cuts > 1 else beyond

        def compute(block: np.ndarray, level: int) -> np.ndarray:
            if 0 < level < self.n_cuts:
                return reduce(between(block, level - 1))
            return reduce(beyond(block, max(level - 1, 0), np.bool_(level > 0)))

        return self._each_distinct(X, y, compute, width)

    def probabilities(
        self, X: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray], width: int
    ) -> np.ndarray:
        """`reduce` of each category's probability, as (rows, width, categories)."""
        tails = self._compiled(_signed_tails, 1)

        def compute(block: np.ndarray, _: int) -> np.ndarray:
            # The cdf is held as a whole part, 0 or 1, and a signed tail, so a small mass keeps its digits.
            found, lower = [], np.zeros((1, 1))
            for cut in range(self.n_cuts + 1):
                upper = tails(block, cut) if cut < self.n_cuts else -np.zeros((1, 1))
                mass = upper - lower
                mass += np.signbit(upper) > np.signbit(lower)
                found.append(reduce(np.abs(mass, out=mass)))
                lower = upper
            return np.stack(found, axis=-1).reshape(len(block), -1)

        found, group = self._each_distinct(X, np.zeros(len(X), np.int8), compute, width * (self.n_cuts + 1))
        return found[group].reshape(len(X), width, self.n_cuts + 1)

    def _sums(
        self, kernel: Callable, X: np.ndarray, weights: np.ndarray, width: int, finish: Callable
    ) -> np.ndarray:
        first, group = rows.distinct(X, np.zeros(len(X), np.int8))
        merged = np.column_stack([np.bincount(group, column) for column in weights.T])
        sums = self._compiled(kernel, 1, np.zeros((self._height, width)))

        def at_cut(task: tuple[int, int]) -> np.ndarray:
            (cut, lane), total = task, np.zeros((merged.shape[1], self.size))
            for start in range(lane * self._height, len(first), 2 * self._height):
                part = slice(start, start + self._height)
                total += sums(
                    X[first[part]], cut, _padded(merged[part], self._height, width), keep=len(total)
                )
            return finish(total)

        # Two lanes whatever the cores, so that the order of addition is the same on any machine.
        lanes = devices.in_parallel(at_cut, [(cut, lane) for cut in range(self.n_cuts) for lane in (0, 1)])
        return np.stack([one + other for one, other in zip(lanes[::2], lanes[1::2], strict=True)], axis=-1)

    def cdf_sums(self, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weighted sum over rows of P(y <= j), as (draws, cut-points)."""
        return self._sums(_cdf_sums, X, weights[:, None], 1, lambda total: total[0])

    def pdf_sums(self, X: np.ndarray, weights: np.ndarray, finish: Callable) -> np.ndarray:
        """Sums over rows of the standard density at each cut-point, one for each column of `weights`.

        `finish`, which must be linear, takes them as (sums, draws). The result's last axis is the cut-points.
        """
        return self._sums(_pdf_sums, X, weights, _round_up(weights.shape[1], 16), finish)
