"""The results that depend on a fit's groups. `of` gives the object that a `Record` asks."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror.data.sample.groups import Grouping, Groups
from jaxqror.errors import InputError
from jaxqror.model.evaluation.integrator import Integrator
from jaxqror.model.spec import Params
from jaxqror.results.compute.tiles import Tiles
from jaxqror.results.posterior import criteria, group_effects
from jaxqror.results.posterior.criteria import Pointwise
from jaxqror.results.posterior.group_effects import Intercepts
from jaxqror.results.posterior.run import Run

# The cells of the pointwise log-likelihood that are computed at once.
_CELLS_AT_ONCE = 2**23


class UnitLikelihoods(NamedTuple):
    """The log-likelihood of each independent unit at every draw, as ArviZ takes it."""

    dimension: str
    values: np.ndarray  # (chain, draw, unit)
    labels: dict[str, np.ndarray]  # of the units, the first under the dimension's name
    observed: np.ndarray | None = None


class GroupResults:
    """For a fit with no groups, whose independent units are its observations."""

    def __init__(self, run: Run) -> None:
        self.run = run

    @property
    def unit_count(self) -> int:
        return self.run.nobs

    @property
    def unit_index(self) -> pd.Index:
        """The labels of the rows of `pointwise`."""
        return self.run.data.frame.index

    @property
    def intercepts(self) -> Intercepts:
        raise InputError("This fit has no groups. Add a random intercept to its formula: + (1 | id).")

    def effects(self, tail: float) -> pd.DataFrame:
        found = self.intercepts.groups
        grouping = self.run.data.groups
        assert isinstance(grouping, Grouping)
        return group_effects.table(found, grouping, self.run.data.weights, tail)

    def log_likelihood_at(self, point: Params) -> float:
        """At one point, which has a leading axis of length 1."""
        model = self.run.model
        distinct, place = Tiles(model.spec, point).log_likelihoods(model.rows, lambda block: block, 1)
        return float(model.weights @ distinct[place, 0])

    def pointwise(self, exact: bool) -> Pointwise:
        run = self.run
        return criteria.of_rows(run.model, run.posterior, run.diagnostics.ess_bulk, exact)

    def pointwise_by(self, codes: np.ndarray) -> Pointwise:
        """For leaving out whole groups, which may be another fit's."""
        run = self.run
        tiles = Tiles(run.spec, run.posterior.flat(group_effects.draw_count(codes.max() + 1)))
        return criteria.of_groups(tiles.totals(run.model.rows, codes), run.diagnostics.ess_bulk)

    def unit_likelihoods(self) -> UnitLikelihoods:
        run = self.run
        # A weighted row is repeated, so that ArviZ leaves out one observation at a time.
        rows = run.model.rows.units()
        tiles = Tiles(run.spec, run.posterior.flat())
        values = np.empty((len(rows), tiles.size))
        step = max(_CELLS_AT_ONCE // tiles.size, 1)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            distinct, place = tiles.log_likelihoods(
                run.model.rows.take(rows[part]), lambda block: block, tiles.size
            )
            np.take(distinct, place, axis=0, out=values[part], mode="clip")
        by_chain = np.moveaxis(values.reshape(-1, *run.posterior.shape), 0, -1)
        labels = {"observation": np.arange(len(rows)), "row": run.data.rows[rows]}
        return UnitLikelihoods("observation", by_chain, labels, run.model.y[rows])


class InterceptResults(GroupResults):
    """For a fit with a random intercept, whose independent units are its groups."""

    @property
    def unit_count(self) -> int:
        return self.run.spec.groups.count

    @property
    def unit_index(self) -> pd.Index:
        assert isinstance(self.run.data.groups, Grouping)
        return self.run.data.groups.index

    @cached_property
    def intercepts(self) -> Intercepts:
        return group_effects.compute(self.run.model, self.run.posterior, self.run.request.settings)

    def log_likelihood_at(self, point: Params) -> float:
        model = self.run.model
        return float(Integrator(model).log_likelihoods(point, 2 * model.spec.groups.nodes)[0])

    def pointwise(self, exact: bool) -> Pointwise:
        by_group = np.asarray(self.intercepts.groups.log_likelihood).T
        return criteria.of_groups(by_group, self.run.diagnostics.ess_bulk)

    def pointwise_by(self, codes: np.ndarray) -> Pointwise:
        return self.pointwise(exact=True)

    def unit_likelihoods(self) -> UnitLikelihoods:
        run = self.run
        values = group_effects.log_likelihoods(run.model, run.posterior, run.request.settings)
        labels = {"group": np.array([str(label) for label in run.data.groups.labels])}
        return UnitLikelihoods("group", values.reshape(*run.posterior.shape, -1), labels)


_RESULTS = {Groups: GroupResults, Grouping: InterceptResults}


def of(run: Run) -> GroupResults:
    return _RESULTS[type(run.data.groups)](run)
