"""A measure averaged over rows at every draw, and the derivatives of that average in the variables."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxqror.data.prepare import Prepared
from jaxqror.results import counterfactual
from jaxqror.results.counterfactual import NoDerivative, Sample
from jaxqror.results.tiles import Measure, Tiles
from jaxqror.runtime import chunks

Draws = Float[np.ndarray, "draws outputs"]


def mean(tiles: Tiles, measure: Measure, sample: Sample) -> Draws:
    width = sum(block.size for block in tiles.spec.free) // 2
    parts = (sample.take(part).rows() for part in chunks.slices(len(sample.weights), width))
    return sum(tiles.total(measure, rows) for rows in parts) / sample.weights.sum()


def derivatives(
    tiles: Tiles, measure: Measure, data: Prepared, sample: Sample, names: Sequence[str]
) -> dict[str, Draws]:
    """For those variables that have one. A variable moves in both equations."""
    if not names:
        return {}
    ranges, k = np.r_[np.ptp(data.X, axis=0), np.ptp(data.W, axis=0)], data.X.shape[1]
    spreads = {name: float(data.frame[name].std()) for name in names}
    totals: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for part in chunks.slices(len(sample.weights), len(ranges)):
        some, moves = sample.take(part), {}
        for name in list(totals):
            try:
                moves[name] = counterfactual.derivative(some, name, spreads[name], ranges)
            except NoDerivative:
                del totals[name]
        rows = some.rows()
        for block, first, last in (("beta", 0, k), ("scale", k, len(ranges))):
            own = {
                name: (columns[inside] - first, rates[:, inside])
                for name, (columns, rates) in moves.items()
                if (inside := (columns >= first) & (columns < last)).any()
            }
            for name, found in zip(
                own, tiles.slopes(measure, rows, block, [*own.values()]) if own else (), strict=True
            ):
                totals[name] = [sum(totals[name], found)]
    flat = {name for name, total in totals.items() if not total and _is_smooth(data, name, ranges)}
    zero = 0 * mean(tiles, measure, sample.take(slice(1))) if flat else np.zeros(())
    return {
        name: sum(total, zero) / sample.weights.sum()
        for name, total in totals.items()
        if total or name in flat
    }


def _is_smooth(data: Prepared, name: str, ranges: np.ndarray) -> bool:
    """Whether any row fitted has a slope. If none has, the formula uses the variable only in steps."""
    sample = counterfactual.fitted(data)
    for part in chunks.slices(len(data.y), len(ranges)):
        try:
            if len(counterfactual.derivative(sample.take(part), name, data.frame[name].std(), ranges)[0]):
                return True
        except NoDerivative:
            break
    return False
