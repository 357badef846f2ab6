"""When a result on many rows is approximated, how it states the error, and the draws that a mean uses.

An added error is a standard error, as a share of the result's posterior sd. Whatever exceeds `TOLERANCE` is
computed again with more care, and at last exactly. The method is in `draw_regression`.
"""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxqror.model import coordinates
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params
from jaxqror.results.compute.draw_regression import DrawRegression, evenly, whitened
from jaxqror.runtime.chunks import round_up

Table = TypeVar("Table", pd.DataFrame, pd.Series)
ADDED_ERROR = "added_error"
# An error of 5% of an sd is then two and a half standard errors.
TOLERANCE = 0.02
MANY_ROWS = 5000  # with no more distinct rows than this, every result is exact
_LEAST_SAVING = 3  # an approximation must cut the work by this factor
_FEWEST = 1024  # the fewest draws that a mean is estimated from
_DRAWS_A_FEATURE = 6  # each parameter gives two features: itself and its square
_BATCHES = 16  # of draws, which the jackknife leaves out in turn to estimate the added error


def saves_time(draws: int, fewer: int) -> bool:
    return draws >= _LEAST_SAVING * fewer


def are_many(rows: Rows, versions: int = 1) -> bool:
    """Whether many rows are distinct, if each counts so many times. Repeated ones cost nothing."""
    most = MANY_ROWS // versions
    return len(rows) > most and any(
        len(some.distinct()[0]) > most for some in (rows.take(slice(4 * most)), rows)
    )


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
    return f"A shortcut on so many rows adds an error of about {max(error, 1e-3):.1%} of a posterior sd."


class Balanced(NamedTuple):
    """A subset of the draws, with weights that make its mean estimate the mean over all the draws."""

    chosen: Int[np.ndarray, " few"]
    # The weights; and then those that leave out each batch of the draws in turn.
    weights: Float[np.ndarray, "few 1+batches"]

    @staticmethod
    def error(estimates: Float[np.ndarray, "*quantities 1+batches"]) -> Float[np.ndarray, "*quantities"]:
        """The jackknife standard error, from the estimates that each column of `weights` gives."""
        return np.sqrt((_BATCHES - 1) * estimates[..., 1:].var(axis=-1))


def balanced(model: Model, draws: Params) -> Balanced | None:
    """Choose and weight a subset of the draws; None if there are too few draws for that to save time."""
    total, free = model.spec.stack(draws).shape
    count = round_up(max(_FEWEST, _DRAWS_A_FEATURE * 2 * free), 512)
    if not saves_time(total, count):
        return None
    # In the samplers' coordinates, the whole log-likelihood all but follows the distance from the centre.
    parameters = coordinates.theta_of(model.spec, coordinates.frame(model), draws)
    squares = np.column_stack(
        [np.sum(whitened(parameters) ** 2, axis=1), (parameters - parameters.mean(axis=0)) ** 2]
    )
    features = whitened(np.hstack([parameters, squares]))
    chosen = evenly(count, total)
    batch = np.arange(count) * _BATCHES // count
    mean = np.full((total, 1), 1 / total)
    weights = np.zeros((count, 1 + _BATCHES))
    # The first column leaves out batch -1, which is none.
    for column in range(1 + _BATCHES):
        kept = batch != column - 1
        weights[kept, column] = DrawRegression(features, chosen[kept]).weights(mean)[:, 0]
    return Balanced(chosen, weights / weights.sum(axis=0))
