"""The likelihood and the cdf at every row and draw, a tile at a time.

A tile has one shape whatever the number of rows or draws, so memory stays bounded and the few
programs here are compiled once for many fits.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxqror.model.likelihood import Regression, side_by_side
from jaxqror.model.predictors import LinearPredictor
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute import group_quadrature
from jaxqror.results.compute.kernels import (
    STRIP,
    Alike,
    Measure,
    TileDraws,
    at_boundary,
    boundary,
    log_probabilities,
    measures,
    signed_tails,
    sums,
)
from jaxqror.runtime import chunks, compilation, devices, threads
from jaxqror.runtime.chunks import round_up
from jaxqror.samplers import driver

# The rows times the draws of a tile: enough work to be worth the cost of a call.
_TILE = 65536
USUAL_WIDTH = 512  # the draws in a tile
_MANY_DRAWS = 32768  # with more draws than this, tiles are wider and have fewer rows
_COLUMNS = 16  # matrices are padded to a multiple of this width, so that models share compiled code
Reduction = Callable[[Float[np.ndarray, "rows draws"]], Float[np.ndarray, "rows width"]]
# Each core has a tile of its own.
_compiled = partial(compilation.local, options=compilation.SHORT_LOOPS)


def centre(draws: Params) -> Params:
    """A typical point: the mean of the draws whose gamma is near its median.

    The mean of all the draws may fall between two modes.
    """
    low, high = np.quantile(draws["gamma"], [0.4, 0.6], method="nearest")
    near = np.asarray((draws["gamma"] >= low) & (draws["gamma"] <= high))
    return {name: np.compress(near, values, axis=0).mean(axis=0) for name, values in draws.items()}


def _filled(array: np.ndarray, height: int) -> np.ndarray:
    """The array padded with zeros to this height, and to a multiple of `_COLUMNS` in any other axis."""
    full = np.zeros((height, *(round_up(size, _COLUMNS) for size in array.shape[1:])), array.dtype)
    full[tuple(map(slice, array.shape))] = array
    return full


def _padded(regression: Regression) -> Regression:
    """With coefficients for the columns that `_filled` adds to the rows' matrices."""
    coefficients = jax.tree.map(lambda leaf: _filled(leaf, len(leaf)), regression.coefficients)
    return regression._replace(coefficients=coefficients)


class Tiles:
    """A model's draws, end to end, split into tiles. `size` is their number.

    With groups, a row takes the effects of its fitted groups from the draws. It is averaged over the
    population of groups where it has no group, or one below 0.
    """

    def __init__(
        self,
        spec: Spec,
        draws: Params,
        nodes: group_quadrature.Population | None = None,
        width: int = USUAL_WIDTH,
    ) -> None:
        stacked = spec.stack(draws)
        self.spec = spec
        self.draws = draws
        self.size = len(stacked)
        # All the draws of a tile's rows are held at once, so a long run gets fewer rows.
        self._width = width if self.size <= _MANY_DRAWS else 8192
        self._height = _TILE // self._width
        fresh, self._places = driver.without_repeats(stacked)
        self._chosen = np.resize(fresh, round_up(len(fresh), self._width)).reshape(-1, self._width)
        self._tiles = []
        self.nodes = nodes or group_quadrature.population(spec, draws)
        for chosen in self._chosen:
            some = {name: np.asarray(values[chosen]) for name, values in draws.items()}
            regression = _padded(spec.regression(some))
            tile = jax.tree.map(
                np.ascontiguousarray, side_by_side(TileDraws(regression, spec.row_cutpoints(some)))
            )
            self._tiles.append(tile._replace(regression=devices.resident(tile.regression)))

    def _block(self, rows: Rows) -> Rows:
        return jax.tree.map(lambda leaf: _filled(leaf, round_up(len(rows), self._height)), rows)

    def _example(self, like: Rows) -> Rows:
        return self._block(self.nodes.versions(like.take(slice(1)))[0][0])

    def _across_draws(self, kernel: Callable, like: Rows, arguments: list) -> Callable[[Rows], np.ndarray]:
        """Compile `kernel`, and return a function from one tile's rows to its values, as (rows, draws).

        `arguments` has the kernel's last argument for each tile. `like` gives the shapes of the rows.
        """
        program = _compiled(kernel, self._example(like), self._tiles[0].regression, arguments[0])

        def run(rows: Rows) -> np.ndarray:
            block = self._block(rows)
            each = zip(self._tiles, arguments, strict=True)
            parts = [program(block, tile.regression, argument)[: len(rows)] for tile, argument in each]
            return np.concatenate(parts, axis=1).take(self._places, axis=1, mode="clip")

        return run

    def _in_blocks(self, members: np.ndarray) -> list[np.ndarray]:
        return [members[start : start + self._height] for start in range(0, len(members), self._height)]

    def log_likelihoods(self, rows: Rows, reduce: Reduction, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Apply `reduce`, which gives `width` columns, to each distinct row's log-likelihood at all draws.

        Also return each row's position among the distinct rows.
        """
        first, place = rows.distinct()
        outcome = self.spec.outcome
        tasks = []
        found = np.empty((len(first), width))
        for kind, members in outcome.alike(rows.y[first]):
            if len(members):
                y = rows.y[first[members[:1]]]
                seen = [Alike(outcome, kind, y, tile.cutpoints) for tile in self._tiles]
                run = self._across_draws(log_probabilities, rows, seen)
                tasks += [(run, some) for some in self._in_blocks(members)]

        def fill(task: tuple[Callable[[Rows], np.ndarray], np.ndarray]) -> None:
            run, some = task
            found[some] = reduce(run(rows.take(first[some])))

        threads.in_parallel(fill, tasks)
        return found, place

    def totals_in_parts(
        self, rows: Rows, codes: Int[np.ndarray, " n"], reduce: Reduction = lambda block: block
    ) -> Iterator[Float[np.ndarray, "sets width"]]:
        """A linear `reduce` of the weighted log-likelihood of each set of rows, for some sets at a time.

        The sets are numbered from 0 with no gaps, and come in that order.
        """
        width = reduce(np.zeros((1, self.size))).shape[1]
        order = np.argsort(codes, kind="stable")
        # The sum so far of a set that goes on in the next part.
        unfinished = np.zeros(width)
        for part in chunks.slices(len(order), width):
            at = order[part]
            distinct, place = self.log_likelihoods(rows.take(at), reduce, width)
            starts = np.flatnonzero(np.diff(codes[at], prepend=-1))
            totals = np.add.reduceat(distinct[place] * rows.weights[at, None], starts)
            totals[0] += unfinished
            goes_on = part.stop < len(order) and codes[order[part.stop]] == codes[at[-1]]
            unfinished = totals[-1] if goes_on else np.zeros(width)
            yield totals[:-1] if goes_on else totals

    def totals(
        self, rows: Rows, codes: Int[np.ndarray, " n"], reduce: Reduction = lambda block: block
    ) -> Float[np.ndarray, "sets width"]:
        return np.concatenate(list(self.totals_in_parts(rows, codes, reduce)))

    def weighted_totals(
        self, rows: Rows, factors: Float[np.ndarray, "n sums"], reduce: Reduction
    ) -> Float[np.ndarray, "sums width"]:
        """A linear `reduce` of the weighted log-likelihood, once with each column of further factors."""
        total = np.zeros((factors.shape[1], self.size))
        for part in chunks.slices(len(rows), self.size):
            distinct, place = self.log_likelihoods(rows.take(part), lambda block: block, self.size)
            total += (factors[part].T * rows.weights[part]) @ distinct[place]
        return reduce(total)

    def probabilities(
        self, rows: Rows, reduce: Reduction, width: int, merged: Int[np.ndarray, " levels"] | None = None
    ) -> Float[np.ndarray, "n width answers"]:
        """`reduce` of each category's probability; or of their sums, if `merged` gives each one's answer."""
        rows = rows.with_one_new_group()
        first, place = rows.unanswered().distinct()
        count = self.spec.outcome.n_levels
        answers = np.arange(count) if merged is None else merged
        found = np.empty((len(first), width, answers.max() + 1))
        cuts = [[boundary(tile.cutpoints, at) for tile in self._tiles] for at in range(count - 1)]

        is_new = rows.in_new_group()[first]
        # A row in a new group has a node, and so a program of its own. Each starts to compile here.
        tails = {
            has_node: [
                self._across_draws(signed_tails, at_boundary(rows.take(first[is_new == has_node]), at), each)
                for at, each in enumerate(cuts)
            ]
            for has_node in set(is_new.tolist())
        }

        def masses(block: Rows) -> Iterator[np.ndarray]:
            # The cdf is held as a whole part, 0 or 1, and a signed tail, so a small mass keeps its digits.
            own = tails[bool(block.in_new_group()[0])]
            lower = np.zeros((1, 1))
            for level in range(count):
                upper = own[level](at_boundary(block, level)) if level < count - 1 else -np.zeros((1, 1))
                mass = upper - lower
                mass += np.signbit(upper) > np.signbit(lower)
                yield np.abs(mass, out=mass)
                lower = upper

        def averaged(block: Rows) -> Iterable[np.ndarray]:
            if len(versions := self.nodes.versions(block)) == 1:
                return masses(versions[0][0])
            total = np.zeros((count, len(block), self.size))
            for version, share in versions:
                for level, mass in enumerate(masses(version)):
                    total[level] += share * mass
            return total

        def fill(some: np.ndarray) -> None:
            unfinished: dict[int, np.ndarray] = {}
            for level, mass in enumerate(averaged(rows.take(first[some]))):
                answer = answers[level]
                if answer in unfinished:
                    mass += unfinished.pop(answer)
                if answer in answers[level + 1 :]:
                    unfinished[answer] = mass
                else:
                    found[some, :, answer] = reduce(mass)

        blocks = [*self._in_blocks(np.flatnonzero(is_new)), *self._in_blocks(np.flatnonzero(~is_new))]
        threads.in_parallel(fill, blocks)
        return found[place]

    def program(self, measure: Measure, like: Rows, columns: int, direction: np.ndarray | None) -> Callable:
        """Start to compile `sums`. Slopes pad their columns of weights, so that they share one program."""
        weights = np.zeros((self._height, 1 if direction is None else round_up(columns, _COLUMNS)))
        return _compiled(sums, self._example(like), weights, self._tiles[0], measure, direction)

    def _sums(
        self,
        measure: Measure,
        rows: Rows,
        weights: Float[np.ndarray, "n columns"],
        direction: np.ndarray | None,
        finish: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Sum a measure over the rows, once for each column of `weights`, and apply `finish`.

        `finish` must be linear. It takes sums as (columns, outputs, draws), and the positions of those draws.
        """
        first, place = rows.unanswered().distinct()
        versions, shares = zip(*self.nodes.versions(rows.take(first)), strict=True)
        block = self._block(jax.tree.map(lambda *fields: np.concatenate(fields), *versions))
        merged = [np.outer(shares, np.bincount(place, column)).ravel() for column in weights.T]
        stacked = _filled(np.column_stack(merged), len(block))
        if direction is None:
            stacked = stacked[:, :1]
        parts = [slice(start, start + self._height) for start in range(0, len(block), self._height)]
        program = self.program(measure, rows, len(merged), direction)

        def of_lane(task: tuple[int, int]) -> np.ndarray:
            at, lane = task
            tile = self._tiles[at]
            some = parts[lane::lanes]
            each = (program(block.take(part), stacked[part], tile, measure, direction) for part in some)
            return finish(np.asarray(sum(each))[: len(merged)], self._chosen[at])

        # Each tile's rows are added in two parallel lanes on any machine, so that the rounding is the same.
        lanes = min(2, len(parts))
        found = threads.in_parallel(of_lane, list(np.ndindex(len(self._tiles), lanes)))
        by_tile = [sum(found[start : start + lanes]) for start in range(0, len(found), lanes)]
        return np.swapaxes(np.concatenate(by_tile, axis=-1)[..., self._places], -1, -2)

    @property
    def versions(self) -> int:
        """How many times a row with no group is evaluated."""
        return len(self.nodes.shares)

    def total(self, measure: Measure, rows: Rows) -> Float[np.ndarray, "draws outputs"]:
        """The weighted sum of a measure over the rows."""
        return self._sums(measure, rows, rows.weights[:, None], None, lambda found, _: found[0])

    def by_row(
        self, measure: Measure, rows: Rows, direction: np.ndarray | None = None
    ) -> Float[np.ndarray, "n outputs"]:
        """A measure at the posterior's centre; or its derivative along one of `Spec.directions`."""
        point = {name: values[None] for name, values in self.centre.items()}
        regression = _padded(self.spec.regression(point))
        rest = (
            side_by_side(TileDraws(regression, self.spec.row_cutpoints(point))),
            measure,
            direction,
        )
        parts = [jax.tree.map(lambda leaf: _filled(leaf, STRIP), part) for part in rows.parts(STRIP)]
        program = compilation.local(measures, parts[0], *rest)
        return np.concatenate([program(part, *rest) for part in parts])[: len(rows)]

    @cached_property
    def centre(self) -> Params:
        return centre(self.draws)

    def slopes(
        self,
        measure: Measure,
        rows: Rows,
        predictor: LinearPredictor,
        moves: list[tuple[np.ndarray, np.ndarray]],
    ) -> Float[np.ndarray, "moves draws outputs"]:
        """The derivative of `total` along each of several moves of a linear predictor's matrix.

        A move is the columns that change, and their rates in each row. All share one pass over the rows.
        """
        columns = np.concatenate([changed for changed, _ in moves])
        starts = np.cumsum([0, *(len(changed) for changed, _ in moves)])[:-1]
        weights = np.hstack([rates for _, rates in moves]) * rows.weights[:, None]

        coefficients = np.asarray(self.spec.coefficients(predictor, self.draws))[:, columns]

        def by_move(component: int, found: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            return np.add.reduceat(found * coefficients[chosen, :, component].T[:, None], starts)

        each = [
            self._sums(measure, rows, weights, direction, partial(by_move, component))
            for component, direction in enumerate(self.spec.directions(predictor))
            if component == 0 or coefficients[..., component].any()
        ]
        return np.sum(each, axis=0)
