"""All that one run holds, and what is worked out from it once. `Fit` is the public front on a `Record`."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.table import QUESTIONS
from jaxqror.data.prepare import Prepared
from jaxqror.data.sample.groups import Grouping
from jaxqror.data.sample.survey import are_alike
from jaxqror.errors import InputError
from jaxqror.model.blocks import Columns
from jaxqror.model.distributions import Normal
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Spec
from jaxqror.results.compute import approximation, survey_errors
from jaxqror.results.compute.approximate_average import Averager
from jaxqror.results.compute.intervals import DesignIntervals, Intervals
from jaxqror.results.compute.tiles import Tiles
from jaxqror.results.posterior import group_effects
from jaxqror.results.posterior import warnings as diagnostics
from jaxqror.results.posterior.group_effects import Intercepts
from jaxqror.runtime import progress
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers import chain_statistics
from jaxqror.samplers.driver import Posterior
from jaxqror.samplers.settings import Settings

if TYPE_CHECKING:
    from jaxqror.results.posterior.criteria import Pointwise


@dataclass(frozen=True)
class Request:
    """How a fit was asked for, beyond what its model and data record."""

    method: str  # as given, so perhaps "auto"
    prior_kind: str  # "scaled", "paper", "lasso" or "custom"
    settings: Settings
    coding: dict[str, object] = field(default_factory=dict)  # levels, missing and columns' names, as given


def rows_of(data: Prepared) -> Rows:
    group = data.grouping.codes if data.grouping else None
    z = data.measurement.z if data.measurement else None
    return Rows(data.X, data.W, data.y, data.weights, group, z, *data.bounds)


def columns_of(data: Prepared) -> Columns:
    of_groups = {"group_sd": [f"sd({data.grouping.name})"]} if data.grouping else {}
    return {"beta": data.columns, "scale": data.scale_columns, **of_groups}


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    data: Prepared
    model: Model
    posterior: Posterior
    request: Request
    data_notes: tuple[str, ...]
    model_notes: tuple[str, ...] = ()  # where the data depart from the fitted model
    _pointwise: dict[bool, "Pointwise"] = field(default_factory=dict, init=False)  # by whether it is exact

    def __post_init__(self) -> None:
        # In one memory order, so that a loaded fit adds its draws up as the original did.
        draws = {name: np.ascontiguousarray(array) for name, array in self.posterior.draws.items()}
        # Diagnostics and criteria are cached, so the draws must not change under them.
        for array in draws.values():
            array.setflags(write=False)
        object.__setattr__(self, "posterior", replace(self.posterior, draws=draws))

    @property
    def spec(self) -> Spec:
        return self.model.spec

    @property
    def quantile(self) -> float:
        return float(self.spec.quantile)

    @property
    def nobs(self) -> int:
        return round(self.data.weights.sum())

    @property
    def columns(self) -> Columns:
        return columns_of(self.data)

    @property
    def names(self) -> list[str]:
        return self.spec.labels(self.columns)

    def stacked(self) -> np.ndarray:
        """The free parameters as (chain, draw, parameter), in the order of `names`."""
        return self.spec.stack(self.posterior.draws)

    def tiles(self, draws: object = None) -> Tiles:
        """All the draws, or only so many, evenly spaced."""
        return Tiles(self.spec, self.flat(draws))

    def averager(self, draws: object, exact: object) -> Averager:
        return Averager(self.spec, self.flat(draws), approximation.is_exact(exact))

    def working(self, what: str) -> AbstractContextManager[None]:
        """A bar for a long call, on a screen, unless the fit was asked to show none."""
        show = False if self.request.settings.progress is False else None
        return progress.task(f"{what}, quantile {self.quantile:g}", show)

    def flat(self, draws: object = None) -> dict[str, np.ndarray]:
        fewest = survey_errors.DRAWS_A_PARAMETER * len(self.names) if self.data.survey else 2
        return self.posterior.flat(
            None if draws is None else max(checks.whole_number("draws", draws, 2), fewest)
        )

    def draws_for(self, rows: Rows) -> dict[str, np.ndarray]:
        """All the draws; or those that have the groups' intercepts, if some of these rows need them."""
        if rows.group is None or not np.any(rows.group >= 0):
            return self.flat()
        return {**self.intercepts.draws, "intercepts": np.asarray(self.intercepts.groups.intercepts)}

    def intervals(self, level: object, draws: object = None) -> Intervals:
        """For quantities that are computed from `flat(draws)`."""
        if not self.data.survey:
            return Intervals(level)
        return DesignIntervals(
            level, self.spec.stack(self.flat(draws)), self.shifts, self.data.survey.degrees
        )

    @cached_property
    @one_blas_thread()
    def shifts(self) -> survey_errors.Shifts:
        assert self.data.survey
        return survey_errors.of_posterior(self.model, self.posterior, self.data.survey)

    @cached_property
    def intercepts(self) -> Intercepts:
        return group_effects.compute(self.model, self.posterior, self.request.settings)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the data's variable labels, if it had any, where `table` can find them."""
        if self.data.variable_labels:
            table.attrs[QUESTIONS] = dict(self.data.variable_labels)
        return table

    def summary(self, level: float) -> pd.DataFrame:
        flat = np.concatenate(self.stacked())
        intervals = self.intervals(level)
        columns = dict(zip(intervals.columns, intervals.of(flat).T, strict=True))
        columns |= {"mcse": self.mcse, **self.diagnostics._asdict()}
        return pd.DataFrame({**columns, "inefficiency": len(flat) / self.diagnostics.ess_bulk}, self.names)

    @cached_property
    def diagnostics(self) -> chain_statistics.Diagnostics:
        return chain_statistics.diagnose(self.stacked())

    @cached_property
    def mcse(self) -> np.ndarray:
        return chain_statistics.error_of_mean(self.stacked())

    def pointwise(self, exact: bool = False) -> "Pointwise":
        """For the units that are left out in turn: observations, groups, or a survey's PSUs."""
        from jaxqror.results.posterior import criteria

        if exact not in self._pointwise:
            if self.data.survey:
                units = criteria.of_survey(self.model, self.posterior, self.data.survey, self.shifts, exact)
            elif self.data.grouping:
                units = self.by_groups(self.data.grouping)
            else:
                units = criteria.of_rows(self.model, self.posterior, self.diagnostics.ess_bulk, exact)
            self._pointwise[exact] = units
        return self._pointwise[exact]

    def by_groups(self, grouping: Grouping) -> "Pointwise":
        """A fit with no groups of its own can leave out another's."""
        from jaxqror.results.posterior import criteria

        if self.data.grouping:
            found = np.asarray(self.intercepts.groups.log_likelihood).T
        else:
            found = self.tiles(group_effects.draw_count(len(grouping.labels))).totals(
                self.model.rows, grouping.codes
            )
        return criteria.of_groups(found, self.diagnostics.ess_bulk)

    @cached_property
    def _whole(self) -> dict[str, float]:
        from jaxqror.results.posterior.criteria import of_whole

        return of_whole(self.model, self.posterior, self.request.settings.seed, self.data.survey)

    def criteria(self, exact: bool = False) -> pd.Series:
        from jaxqror.results.posterior.criteria import compute

        return compute(self.pointwise(exact), self._whole, self.model.weights.sum(), self.data.survey)

    @cached_property
    def draw_notes(self) -> list[str]:
        posterior = self.posterior
        found = self.diagnostics
        names = self.names
        notes = [*posterior.notes, *diagnostics.convergence_notes(names, found, posterior.method)]
        if self.spec.law.has_shape:
            notes += diagnostics.mode_notes(posterior.draws["gamma"], found.ess_bulk[names.index("gamma")])
        for block in self.spec.free:
            if block.design(self.model.rows) is not None and block.family is Normal:
                draws = posterior.draws[block.name]
                prior = self.spec.prior(block.name, Normal)
                notes += diagnostics.prior_notes(
                    block.labels(self.columns), draws, prior, self.request.prior_kind
                )
        notes += diagnostics.quantile_notes(self.data, self.quantile)
        if self.data.grouping:
            notes += diagnostics.group_notes(self.data.grouping.name, posterior.draws["group_sd"])
        return [*notes, *self.model_notes]

    @property
    def warnings(self) -> list[str]:
        return [*self.data_notes, *self.draw_notes]


def joint_intervals(
    fits: Sequence[Record], level: object, draws: object, paired: Sequence[np.ndarray]
) -> Intervals:
    """For quantities of several fits, whose draws are set side by side in these orders."""
    survey = fits[0].data.survey
    if not all(are_alike(survey, fit.data.survey) for fit in fits):
        raise InputError("These fits have different survey designs. Fit all the quantiles in one call.")
    if not survey:
        return Intervals(level)
    count = min(map(len, paired))
    parameters = [
        fit.spec.stack(fit.flat(draws))[chosen[:count]] for fit, chosen in zip(fits, paired, strict=True)
    ]
    return DesignIntervals(
        level, np.hstack(parameters), np.hstack([fit.shifts for fit in fits]), survey.degrees
    )
