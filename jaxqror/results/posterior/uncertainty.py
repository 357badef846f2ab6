"""The source of a fit's uncertainty, which turns draws into intervals and criteria.

It is the posterior, or a survey's design. `of` gives the object that a `Record` or an `Estimate` asks.
"""

from collections.abc import Mapping
from statistics import NormalDist
from typing import ClassVar

import numpy as np
import pandas as pd

from jaxqror.data.sample.sampling import Sampling
from jaxqror.data.sample.survey import Survey
from jaxqror.errors import InputError
from jaxqror.model.model import Model
from jaxqror.results.compute import survey_errors
from jaxqror.results.compute.draw_regression import whitening
from jaxqror.results.compute.intervals import DesignIntervals, Draws, Intervals, student_reach
from jaxqror.results.compute.survey_errors import Shifts
from jaxqror.results.posterior import criteria
from jaxqror.results.posterior.criteria import Pointwise
from jaxqror.results.posterior.groups import GroupResults
from jaxqror.results.posterior.run import Run
from jaxqror.samplers.evidence import log_marginal_likelihood
from jaxqror.samplers.optimum import Optimum


class Uncertainty:
    """Uncertainty that is read from the posterior itself."""

    name: ClassVar[str] = "the posterior"
    error_column: ClassVar[str] = "sd"  # the column that a table sets beside a mean
    qualifier: ClassVar[str] = ""  # an adjective for errors and intervals that are not the posterior's
    is_robust: ClassVar[bool] = False  # whether its errors hold even if the error's distribution is wrong

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling

    def fewest_draws(self, parameters: int) -> int:
        return 2

    def check_draws(self, draws: int, parameters: int) -> None:
        """Refuse a run that would be too short for its errors."""

    def shifts(self, run: Run) -> Shifts:
        """How far deleting each sampling unit moves the parameters. The posterior needs none."""
        return np.empty((0, run.spec.size))

    def intervals(self, level: float, parameters: Draws, shifts: Shifts) -> Intervals:
        """For quantities that are computed at these draws of the parameters."""
        return Intervals(level)

    def covariance(self, model: Model, optimum: Optimum) -> np.ndarray:
        """Of a point estimate."""
        return optimum.conditional_covariance(np.arange(model.spec.size))

    def reach(self, tail: float) -> float:
        """Half of a point estimate's interval, in standard errors."""
        return -NormalDist().inv_cdf(tail)

    def pointwise(self, groups: GroupResults, shifts: Shifts, exact: bool) -> Pointwise:
        """For the units that cross-validation leaves out in turn."""
        return groups.pointwise(exact)

    def evidence(self, run: Run) -> dict[str, float]:
        found = log_marginal_likelihood(run.model, run.posterior, run.request.settings.seed)
        return {"log_marginal_likelihood": found.value, "log_marginal_likelihood_mcse": found.error}

    def criteria(self, values: Mapping[str, float], units: Pointwise, nobs: float) -> pd.Series:
        """All the criteria that apply, given the `values` that do not depend on the source of uncertainty."""
        further = criteria.of_likelihood(units, values["log_likelihood"], values["n_parameters"], nobs)
        return criteria.in_order({**values, **further})

    def criteria_notes(self, values: pd.Series, units: Pointwise, prefix: str = "") -> list[str]:
        """Warnings about the criteria. `prefix` starts those that are about this fit alone."""
        return [prefix + note for note in criteria.notes(values, units)]

    def exports_likelihood(self, asked: bool | None) -> bool:
        """Whether ArviZ may have the pointwise log-likelihood."""
        return True


class DesignUncertainty(Uncertainty):
    """A survey's. Its weighted posterior gives the estimates, and its design gives their errors."""

    sampling: Survey
    name = "a survey design"
    error_column = "se"
    qualifier = "design-based"
    is_robust = True

    def fewest_draws(self, parameters: int) -> int:
        return survey_errors.DRAWS_A_PARAMETER * parameters

    def check_draws(self, draws: int, parameters: int) -> None:
        if draws < (fewest := self.fewest_draws(parameters)):
            raise InputError(
                f"A survey's errors need {fewest:,} draws in all for this model. Ask for more draws."
            )

    def shifts(self, run: Run) -> Shifts:
        return survey_errors.of_posterior(run.model, run.posterior, self.sampling)

    def intervals(self, level: float, parameters: Draws, shifts: Shifts) -> Intervals:
        return DesignIntervals(level, parameters, shifts, self.sampling.degrees)

    def covariance(self, model: Model, optimum: Optimum) -> np.ndarray:
        shifts = survey_errors.of_optimum(model, optimum, self.sampling)
        return shifts.T @ shifts

    def reach(self, tail: float) -> float:
        return student_reach(self.sampling.degrees, tail)

    def pointwise(self, groups: GroupResults, shifts: Shifts, exact: bool) -> Pointwise:
        """Leave out whole PSUs. To first order, a PSU's elpd falls by its squared shift, in posterior sds."""
        run = groups.run
        weights = run.model.weights
        psu = self.sampling.psu
        whiten = whitening(run.spec.stack(run.posterior.flat()))[1]
        losses = np.sum((shifts @ whiten) ** 2, axis=1)
        of_fitted, of_others = np.split(losses, [len(self.sampling.stratum)])
        by_row = (of_fitted / np.bincount(psu, weights))[psu] + of_others.sum() / weights.sum()
        rows = criteria.of_rows(run.model, run.posterior, None, exact)
        unknown = np.full(len(weights), np.nan)
        return rows._replace(mean=unknown, variance=unknown, elpd=rows.log_mean - by_row, pareto_k=unknown)

    def evidence(self, run: Run) -> dict[str, float]:
        return {}

    def criteria(self, values: Mapping[str, float], units: Pointwise, nobs: float) -> pd.Series:
        # Each parameter counts for its design effect.
        aic = -2 * values["log_likelihood"] + 2 * values["p_loo"]
        return criteria.in_order({**values, "aic": aic}).dropna()

    def criteria_notes(self, values: pd.Series, units: Pointwise, prefix: str = "") -> list[str]:
        return [
            "A survey's weighted likelihood is no probability of its data, so bic, dic, waic and the "
            "marginal likelihood are left out. Compare by elpd_loo, which allows for the design."
        ]

    def exports_likelihood(self, asked: bool | None) -> bool:
        if asked:
            raise InputError("ArviZ's criteria would ignore the survey's design. Use criteria() and compare.")
        return False


_SOURCES = {Sampling: Uncertainty, Survey: DesignUncertainty}


def of(sampling: Sampling) -> Uncertainty:
    return _SOURCES[type(sampling)](sampling)
