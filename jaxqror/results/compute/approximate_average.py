"""Averages over many rows at every draw, from all the rows at a few draws and a few rows at all the draws.

Each of the few rows is the mean of a cell of rows with much the same location and scale. At the few draws,
the true average is regressed on the few rows' average, and if need be on the parameters too. The regression
then gives every other draw's, and its leave-one-out residuals give the error.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxqror.model.likelihood import Regression
from jaxqror.model.predictors import LOADINGS, LinearPredictor
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute import approximation, group_quadrature
from jaxqror.results.compute.draw_regression import DrawRegression, evenly, spline_basis, whitened, whitening
from jaxqror.results.compute.intervals import Draws
from jaxqror.results.compute.kernels import Measure
from jaxqror.results.compute.tiles import USUAL_WIDTH, Tiles
from jaxqror.runtime import progress
from jaxqror.runtime.chunks import round_up
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers.driver import pick

_FEW_WIDTH = 32  # the draws in a tile, when all the rows are evaluated at a few draws
_ALL_WIDTH = 2048  # the same, when a few rows are evaluated at all the draws
_DRAWS_A_REGRESSOR = 3  # the fewest chosen draws for each parameter that is a regressor
# A sample counts as small up to this multiple of `approximation.affordable_rows`. The posterior of a small
# sample is too wide for `_ATTEMPTS` to succeed.
_FEW_ROWS = 4
_OUTLYING = 8  # one chosen draw in this many is taken from the posterior's tails


class Effort(NamedTuple):
    """The size of one attempt at an approximation. `_ATTEMPTS` are tried in turn, the cheapest first."""

    halvings: int  # of the rows, into cells; one more for each side equation
    draws: int
    is_linear: bool  # whether the parameters are regressors
    mends: float = math.inf  # the largest error that it is tried on
    is_for_few_rows: bool = False


_ATTEMPTS = (
    Effort(5, 32, False),
    Effort(6, 96, False, 0.04),
    Effort(7, 192, True),
    Effort(9, 768, True),
    Effort(10, 1536, True),
)
# This attempt reuses the exact average's programs. Compiling its own would cost more time than it saves.
_FOR_FEW_ROWS = Effort(7, USUAL_WIDTH, True, is_for_few_rows=True)
# From an average to the numbers that a table shows of it. It is linear.
Shown = Callable[[Draws], Draws]


def _error_of_an_end(noise: float, known: int, draws: int) -> float:
    """What so much noise in each draw does to the end of a 95% interval, which suffers most. In sds.

    Two sds out, a quadratic regression errs three times as much as its mean, and the noise is itself only
    estimated. The draws also change places about the end, and lack the noise's own variance.
    """
    return math.sqrt((4 * noise) ** 2 / known + 14 * noise / draws + noise**4)


def _halved(points: Float[np.ndarray, "axes n"], weights: np.ndarray, times: int) -> Int[np.ndarray, " n"]:
    """Each point's cell, when every cell has been cut at its mean, across its widest axis, so many times."""
    codes = np.zeros(len(weights), int)
    each = np.arange(len(weights))
    for _ in range(times):
        sizes = np.maximum(np.bincount(codes, weights), 1e-300)
        offsets = points - np.stack([np.bincount(codes, weights * axis) / sizes for axis in points])[:, codes]
        widest = np.argmax([np.bincount(codes, weights * axis**2) for axis in offsets], axis=0)
        codes = 2 * codes + (offsets[widest[codes], each] > 0)
    return codes


class Cells:
    """The rows merged into cells of similar location and scale.

    `rows` holds each cell's weighted mean row, with the total weight of its members. The rows given must not
    be in fitted groups. `beta_root` is a square root of beta's posterior covariance. If it is given, the rows
    of a cell have similar locations at every draw, and not only at `at`.
    """

    def __init__(
        self, at: Regression, rows: Rows, halvings: int, beta_root: np.ndarray | None = None
    ) -> None:
        from scipy import sparse

        scale = at.scale(rows) + np.zeros(len(rows))
        error_sd = np.median(scale) * at.law.sd()
        axes = [at.location(rows) / error_sd, np.log(scale)]
        if LOADINGS.name in rows.matrices and at.effects:
            axes += list((rows.loadings @ at.effects.root).T / error_sd)
        if beta_root is not None:
            axes += list(beta_root @ rows.X.T / error_sd)
        codes = _halved(np.stack(axes), rows.weights, halvings)
        _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
        weights = np.bincount(codes, rows.weights)
        shares = rows.weights / np.maximum(weights, 1e-300)[codes]
        self._shares = sparse.csc_array((shares, codes, np.arange(len(rows) + 1)))
        matrices, offsets = jax.tree.map(self.means, (rows.matrices, rows.offsets))
        self.rows = replace(rows.take(first, weights), matrices=matrices, offsets=offsets)

    def means(self, matrix: Float[np.ndarray, "n columns"]) -> Float[np.ndarray, "cells columns"]:
        return self._shares @ matrix


class Sketch:
    """A cheap stand-in for `Tiles`, whose sums `finish` turns into a value at every draw.

    Each sum is two parts, stacked: the exact sum at the chosen draws, then the sum over the cells at all the
    draws.
    """

    def __init__(self, spec: Spec, draws: Params, effort: Effort) -> None:
        white = whitened(spec.stack(draws))
        few_draws = effort.draws
        # Some are those furthest out, so that the regression has no need to extrapolate.
        distances = np.sum(white**2, axis=1)
        furthest_first = np.argsort(-distances, kind="stable")
        is_distinct = np.r_[True, np.diff(white[furthest_first], axis=0).any(axis=1)]
        outlying = furthest_first[is_distinct][: few_draws // _OUTLYING]
        self._chosen = np.union1d(evenly(few_draws - len(outlying), len(white)), outlying)
        linear = (white, spline_basis(np.asarray(draws["gamma"]))) if effort.is_linear else ()
        self._fixed = np.column_stack([distances / distances.mean(), *linear])
        self._halvings = effort.halvings
        self._beta_root = whitening(np.asarray(draws["beta"]))[0] if effort.is_for_few_rows else None
        all_width, few_width = (USUAL_WIDTH,) * 2 if effort.is_for_few_rows else (_ALL_WIDTH, _FEW_WIDTH)
        self._all = Tiles(spec, draws, width=all_width)
        self._few = Tiles(spec, pick(draws, self._chosen), self._all.nodes, few_width)
        self.spec = spec
        self.versions = self._all.versions
        self.by_row = self._all.by_row

    @property
    def centre(self) -> Params:
        return self._all.centre

    def _cells(self, rows: Rows) -> Cells:
        halvings = self._halvings + len(rows.matrices) - 1
        return Cells(self.spec.regression(self.centre), rows, halvings, self._beta_root)

    def total(self, measure: Measure, rows: Rows) -> Draws:
        few = self._cells(rows).rows
        # Its program compiles while the other's does.
        self._all.program(measure, few, 1, None)
        return np.vstack([self._few.total(measure, rows), self._all.total(measure, few)])

    def slopes(
        self,
        measure: Measure,
        rows: Rows,
        predictor: LinearPredictor,
        moves: list[tuple[np.ndarray, np.ndarray]],
    ) -> Float[np.ndarray, "moves draws outputs"]:
        few = self._cells(rows)
        self._few.program(
            measure, rows, sum(len(columns) for columns, _ in moves), self.spec.directions(predictor)[0]
        )
        rough = self._all.slopes(
            measure, few.rows, predictor, [(columns, few.means(rates)) for columns, rates in moves]
        )
        return np.concatenate([self._few.slopes(measure, rows, predictor, moves), rough], axis=1)

    def finish(self, found: Draws, shown: Shown) -> tuple[Draws, float]:
        """Predict a linear function of the sums at every draw, and estimate the error that this adds.

        A survey appends rows to `found` for its PSUs. They are returned unchanged, after the draws.
        """
        known, rough, rest = np.split(found, np.cumsum([len(self._chosen), len(self._fixed)]))
        size = np.abs(known).max() or 1.0
        of_cells = (rough - rough.mean(axis=0)) / (rough.std(axis=0) + 1e-9 * size)
        regression = DrawRegression(np.hstack([self._fixed, of_cells]), self._chosen)
        draws = regression.predict(known)
        missed = shown(regression.left_out_residuals(known))
        draws[self._chosen] = known
        noise = np.max(np.sqrt(np.mean(missed**2, axis=0)) / (shown(draws).std(axis=0) + 1e-9 * size))
        # With too few draws to spare, as for very many answers, the residuals show nothing.
        is_sound = np.isfinite(noise) and len(known) >= 2 * regression.design.shape[1]
        error = _error_of_an_end(float(noise), len(known), len(draws)) if is_sound else math.inf
        return np.vstack([draws, rest]), error


Summer: TypeAlias = Tiles | Sketch


class Averages(NamedTuple):
    draws: dict[tuple, Draws]
    added_error: float


class Averager(NamedTuple):
    """Some draws, and how averages at them may be computed."""

    spec: Spec
    draws: Params
    exact: bool
    # Whether the measure and its slope have no jumps. On few rows, jumps make an average hard to predict.
    is_smooth: bool = False

    def _attempts(self, frames: Collection[pd.DataFrame]) -> Iterator[Effort]:
        """The attempts that would save time, each with enough draws for its regressors."""
        if self.exact:
            return
        count, free = self.spec.stack(self.draws).shape
        versions = len(group_quadrature.population(self.spec, self.draws).shares)
        affordable = approximation.affordable_rows(self.spec, count, versions)
        most_few = _FEW_ROWS * affordable
        most_exact = affordable if self.is_smooth else most_few
        rows = _distinct(frames, most_exact)
        if rows <= most_exact:
            return
        for effort in _ATTEMPTS if rows > most_few else (_FOR_FEW_ROWS,):
            regressors = free if effort.is_linear else 0
            few = max(effort.draws, round_up(_DRAWS_A_REGRESSOR * regressors, _FEW_WIDTH))
            cells = len(frames) * 2 ** (effort.halvings + len(self.spec.predictors) - 1)
            if approximation.saves_time(count, few + count * cells // rows):
                yield effort._replace(draws=few)

    @one_blas_thread()
    def run(
        self,
        frames: Collection[pd.DataFrame],
        work: Callable[[Summer, Collection[tuple] | None], Mapping[tuple, Draws]],
        shown: Shown = lambda draws: draws,
    ) -> Averages:
        """Evaluate `work` by ever larger approximations, and exactly for any result still too inaccurate.

        `work` returns, by key, linear functions of averages over the rows of `frames`. Its second argument
        lists the keys that are needed, or is None for all.
        """
        found: dict[tuple, tuple[Draws, float]] = {}

        def wanted(worst: float = math.inf) -> list[tuple] | None:
            """The keys whose error is too large, but at most `worst`. None, before any attempt, is all."""
            if not found:
                return None
            return [key for key, (_, error) in found.items() if approximation.TOLERANCE < error <= worst]

        for effort in self._attempts(frames):
            keys = wanted(effort.mends)
            if keys != []:
                sketch = Sketch(self.spec, self.draws, effort)
                with progress.part(0.8):
                    found |= {key: sketch.finish(each, shown) for key, each in work(sketch, keys).items()}
        keys = wanted()
        if keys != []:
            found |= {key: (each, 0.0) for key, each in work(Tiles(self.spec, self.draws), keys).items()}
        largest = max((error for _, error in found.values()), default=0.0)
        near_largest = sum(shown(draws[:1]).size for draws, error in found.values() if error > largest / 2)
        stated = approximation.worst_of(near_largest) * largest
        return Averages({key: draws for key, (draws, _) in found.items()}, stated)


def most_exact_rows(spec: Spec, draws: int) -> int:
    """The most distinct rows over which an average that is not smooth is always exact."""
    return _FEW_ROWS * approximation.affordable_rows(spec, draws)


def _distinct(frames: Collection[pd.DataFrame], most: int) -> int:
    """The number of distinct rows. If there are at most so many rows in all, repeats are counted too."""
    if (count := sum(map(len, frames))) <= most:
        return count
    return sum(pd.util.hash_pandas_object(frame, index=False).nunique() for frame in frames if frame.size)
