"""When a costly result is approximated, how it states the error, and the draws that a mean uses.

An added error is a standard error, as a share of the result's posterior sd. Whatever exceeds `TOLERANCE` is
computed again with more care, and at last exactly. The method is in `draw_regression`.
An average, a prediction or a jackknife then states a wider error, which covers the worst number of its table.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxqror.model import coordinates
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute.draw_regression import DrawRegression, evenly, spline_basis, whitened
from jaxqror.runtime.chunks import round_up

Table = TypeVar("Table", pd.DataFrame, pd.Series)
ADDED_ERROR = "added_error"
# An error of 5% of an sd is then two and a half standard errors.
TOLERANCE = 0.02
WORST_OF_MANY = 1.3  # widens the error that is stated for a table, since it must hold for the worst number
_SMALL_TABLE = 6  # that factor is enough for a table of up to this many quantities
# A result that needs no more evaluations of the cdf than this is exact. They take about a small fit's time.
AFFORDABLE = 2**24
_LEAST_SAVING = 3  # an approximation must cut the work by this factor
_FEWEST = 512  # the fewest draws that a mean is estimated from
_DRAWS_A_FEATURE = 6  # each parameter gives two features: itself and its square
_BATCHES = 16  # of draws, which the jackknife leaves out in turn to estimate the added error


def saves_time(draws: int, fewer: int) -> bool:
    return draws >= _LEAST_SAVING * fewer


def affordable_rows(spec: Spec, draws: int, versions: int = 1) -> int:
    """The most distinct rows whose probabilities are computed exactly. Each counts `versions` times."""
    return AFFORDABLE // (draws * versions * max(spec.outcome.n_levels - 1, 2))


def has_more_distinct(rows: Rows, most: int) -> bool:
    """Whether more rows than this are distinct. Repeated ones cost nothing."""
    return len(rows) > most and any(
        len(some.distinct()[0]) > most for some in (rows.take(slice(4 * most + 1)), rows)
    )


def worst_of(count: int) -> float:
    """The factor that widens a table's error. `count` is its quantities whose error is near the largest.

    The largest of n normal errors grows as the square root of log n.
    """
    return WORST_OF_MANY * math.sqrt(math.log(max(count, _SMALL_TABLE), _SMALL_TABLE))


def stated(table: Table, error: float) -> Table:
    table.attrs[ADDED_ERROR] = float(error)
    return table


def like(table: Table, parts: Iterable[pd.DataFrame | pd.Series]) -> Table:
    """With the attributes of the parts that it is made of, and the largest of their errors."""
    attributes = [part.attrs for part in parts]
    table.attrs.update(attributes[0])
    errors = [each[ADDED_ERROR] for each in attributes if ADDED_ERROR in each]
    return stated(table, max(errors)) if errors else table


def sentence(table: pd.DataFrame | pd.Series) -> str:
    """What to say under a table; nothing, if it is exact."""
    if not (error := table.attrs.get(ADDED_ERROR)):
        return ""
    return f"A shortcut adds an error of about {max(error, 1e-3):.1%} of a posterior sd."


class Balanced(NamedTuple):
    """A subset of the draws, with weights that make its mean estimate the mean over all the draws."""

    chosen: Int[np.ndarray, " few"]
    # The weights; and then those that leave out each batch of the draws in turn.
    weights: Float[np.ndarray, "few 1+batches"]

    @staticmethod
    def error(estimates: Float[np.ndarray, "*quantities 1+batches"]) -> Float[np.ndarray, "*quantities"]:
        """The jackknife standard error, from the estimates that each column of `weights` gives."""
        return np.sqrt((_BATCHES - 1) * estimates[..., 1:].var(axis=-1))


def balanced(model: Model, draws: Params, log_density: np.ndarray | None = None) -> Balanced | None:
    """Choose and weight a subset of the draws; None if there are too few draws for that to save time.

    The posterior's `log_density` at each draw, if it is known, makes sums over the rows more precise.
    """
    total, free = model.spec.stack(draws).shape
    count = round_up(max(_FEWEST, _DRAWS_A_FEATURE * 2 * free), 512)
    if not saves_time(total, count):
        return None
    # In the samplers' coordinates, the whole log-likelihood all but follows the distance from the centre.
    parameters = coordinates.theta_of(model.spec, coordinates.frame(model), draws)
    squares = np.column_stack(
        [np.sum(whitened(parameters) ** 2, axis=1), (parameters - parameters.mean(axis=0)) ** 2]
    )
    known = () if log_density is None else (log_density.ravel(),)
    features = whitened(
        np.column_stack([parameters, squares, spline_basis(np.asarray(draws["gamma"])), *known])
    )
    chosen = evenly(count, total)
    batch = np.arange(count) * _BATCHES // count
    mean = np.full((total, 1), 1 / total)
    weights = np.zeros((count, 1 + _BATCHES))
    # The first column leaves out batch -1, which is none.
    for column in range(1 + _BATCHES):
        kept = batch != column - 1
        weights[kept, column] = DrawRegression(features, chosen[kept]).weights(mean)[:, 0]
    return Balanced(chosen, weights / weights.sum(axis=0))
