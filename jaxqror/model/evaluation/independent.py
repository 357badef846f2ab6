"""The likelihood of independent rows, compiled: its value at many points, and its expansion about one."""

from functools import reduce

import numpy as np
from jaxtyping import Float

from jaxqror.model.evaluation import batched, curvature
from jaxqror.model.evaluation.batched import Batch
from jaxqror.model.evaluation.curvature import Expansion
from jaxqror.model.evaluation.evaluator import Evaluator
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params
from jaxqror.runtime import compilation, devices, threads

_MOST_SHARES = 8  # the rows are split into at most this many parallel tasks
_LEAST_SHARE = 4096  # the fewest rows that are worth a task


class IndependentRows(Evaluator):
    """For a model with no groups. `Integrator` is its counterpart for one with them."""

    def __init__(self, model: Model, example: Params) -> None:
        self.spec = model.spec
        tiles = batched.arrange(model.spec.outcome, model.rows)
        self.rows = tiles.end_to_end()
        points = Batch.of(self.spec, example)
        at_once = batched.batch_size(tiles) * (1 if devices.on_cpu() else 32)
        self._program = compilation.Spread(
            batched.log_likelihoods, points, tiles, at_once, options=compilation.SHORT_LOOPS
        )
        first = {name: values[0] for name, values in example.items()}
        like = self.spec.for_curvature(self.rows).observed(first, self.rows.take(slice(1)))
        self._differentiate = curvature.Differentiator(
            self.spec, int(np.count_nonzero(self.rows.weights)), like
        )

    @property
    def cost(self) -> int:
        return len(self.rows)

    def log_likelihoods(self, params: Params) -> Float[np.ndarray, " points"]:
        return np.asarray(self._program(Batch.of(self.spec, params)))

    def expansion(self, point: Batch, instead: Rows | None = None) -> Expansion:
        """Of all the rows, or of some that stand for them."""
        whole = self.rows if instead is None else instead
        chunk = self._differentiate.chunk

        def of_rows(rows: Rows) -> Expansion:
            seen = self.spec.outcome.observed(point.cutpoints, rows)
            by_row = self._differentiate(point.regression, seen, rows)
            return curvature.chain(self.spec, point.cutpoints, rows, by_row)

        @np.errstate(all="ignore")
        def of_some(starts: np.ndarray) -> Expansion:
            each = (whole.take(slice(start, start + chunk)) for start in starts)
            return reduce(Expansion.plus, map(of_rows, each))

        starts = np.arange(0, len(whole), chunk)
        tasks = int(np.clip(len(whole) // _LEAST_SHARE, 1, min(_MOST_SHARES, len(starts))))
        shares = np.array_split(starts, tasks)
        return reduce(Expansion.plus, threads.in_parallel(of_some, shares))
