"""A measure averaged over rows at every draw, and the derivatives of that average in the variables.

A survey's own rows are a sample too, so their average has an error even if the parameters are known. Its
draws are then followed by the average at the posterior's centre, and by that as each PSU is deleted. Sums and
differences carry those rows along, and `DesignIntervals` reads them.
"""

from collections.abc import Sequence

import numpy as np

from jaxqror.data.prepare import Prepared
from jaxqror.model.rows import Rows
from jaxqror.results.compute.approximate_average import Summer
from jaxqror.results.compute.intervals import Draws
from jaxqror.results.compute.kernels import Measure
from jaxqror.results.quantities import counterfactual
from jaxqror.results.quantities.counterfactual import NoDerivative, Sample
from jaxqror.runtime import chunks


def _averaged(total: np.ndarray, sample: Sample) -> Draws:
    """From the sum at each draw, which for a survey is followed by each PSU's."""
    if not sample.survey:
        return total / sample.weights.sum()
    draws, by_psu = np.split(total, [len(total) - len(sample.survey.stratum)])
    whole = by_psu.sum(axis=0) / sample.weights.sum()
    return np.vstack(
        [draws / sample.weights.sum(), whole, whole + sample.survey.shifts_of_mean(by_psu, sample.weights)]
    )


def _total(tiles: Summer, measure: Measure, sample: Sample) -> np.ndarray:
    found = tiles.total(measure, rows := sample.rows())
    if not sample.survey:
        return found
    return np.vstack([found, sample.survey.totals(tiles.by_row(measure, rows) * rows.weights[:, None])])


def _total_slopes(
    tiles: Summer,
    measure: Measure,
    sample: Sample,
    rows: Rows,
    block: str,
    moves: list[tuple[np.ndarray, np.ndarray]],
) -> list[np.ndarray]:
    found = list(tiles.slopes(measure, rows, block, moves))
    if not (survey := sample.survey):
        return found
    by_row = tiles.by_row(measure, rows, block) * rows.weights[:, None]
    coefficients = tiles.centre[block]
    return [
        np.vstack([total, survey.totals(by_row * (rates @ coefficients[columns])[:, None])])
        for total, (columns, rates) in zip(found, moves, strict=True)
    ]


def mean(tiles: Summer, measure: Measure, sample: Sample) -> Draws:
    width = sum(block.size for block in tiles.spec.free) // 2 * tiles.versions
    parts = map(sample.take, chunks.slices(len(sample.weights), width))
    return _averaged(sum((_total(tiles, measure, part) for part in parts), np.zeros(())), sample)


def derivatives(
    tiles: Summer, measure: Measure, data: Prepared, sample: Sample, names: Sequence[str]
) -> dict[str, Draws]:
    """For those variables that have one. A variable moves in both equations."""
    if not names:
        return {}
    ranges = np.r_[np.ptp(data.X, axis=0), np.ptp(data.W, axis=0)]
    k = data.X.shape[1]
    spreads = {name: float(data.frame[name].std()) for name in names}
    totals: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for part in chunks.slices(len(sample.weights), len(ranges) * tiles.versions):
        some = sample.take(part)
        moves = {}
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
                own,
                _total_slopes(tiles, measure, some, rows, block, [*own.values()]) if own else (),
                strict=True,
            ):
                totals[name] = [sum(totals[name], found)]
    flat = {name for name, total in totals.items() if not total and _is_smooth(data, name, ranges)}
    zero = 0 * _total(tiles, measure, sample.take(slice(1))) if flat else np.zeros(())
    return {
        name: _averaged(sum(total, zero), sample) for name, total in totals.items() if total or name in flat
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
