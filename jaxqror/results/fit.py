"""`Fit`: the methods that a user reaches for, as a thin front on a `Record`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.values import Value
from jaxqror.errors import InputError, each_warning_once, warn
from jaxqror.model import build
from jaxqror.results.assessment import jackknife, quantile_calibration
from jaxqror.results.assessment.misfit import Checker
from jaxqror.results.compute import approximation
from jaxqror.results.compute import intervals as summaries
from jaxqror.results.compute.approximation import Table
from jaxqror.results.compute.kernels import Cumulative
from jaxqror.results.compute.tiles import Tiles
from jaxqror.results.output import printing, saving
from jaxqror.results.posterior import group_effects as intercepts
from jaxqror.results.posterior.record import Record
from jaxqror.results.quantities import curves, effects, hypotheses, merged_levels, prediction
from jaxqror.results.quantities import quantiles as answer_quantiles
from jaxqror.results.quantities.effects import Question
from jaxqror.results.quantities.subgroups import Population
from jaxqror.runtime.imports import uninterrupted
from jaxqror.runtime.threads import one_blas_thread

if TYPE_CHECKING:
    from xarray import DataTree

USUAL_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
Merge = Mapping[Any, Sequence[object]]


def _warned(table: Table, notes: Iterable[str]) -> Table:
    for note in notes:
        warn(note)
    return table


class Fit:
    """The posterior of one model at one quantile. Made by `fit`, `fit_arrays` or `load`.

    Attributes
    ----------
    model : Model
        The data and prior, for your own JAX code.
    """

    def __init__(self, record: Record) -> None:
        self.record = record
        self.model = record.model

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Arrays of "beta", "sigma", "gamma", "delta", any further blocks, and "cutpoints".

        Each is (chain, draw, ...). What the model fixes is there too: gamma = 0 for a law with no shape,
        sigma = 1 for a fixed scale.
        """
        return dict(self.record.posterior.draws)

    @property
    def quantile(self) -> float:
        return self.record.quantile

    @property
    def error(self) -> str:
        """The name of the error's law."""
        return self.model.spec.error

    @property
    def cutpoint(self) -> float | None:
        """The fixed second cut-point, or None where sigma is fixed instead."""
        return self.model.spec.cutpoint

    @property
    def method(self) -> str:
        """The sampler that ran; never "auto"."""
        return self.record.posterior.method

    @property
    def sampler_info(self) -> dict[str, Any]:
        """What the sampler reports: acceptance rates, tuning, divergences, why it was chosen."""
        return dict(self.record.posterior.info)

    @property
    def formula(self) -> str | None:
        return self.record.data.formula

    @property
    def scale(self) -> str | None:
        """The terms of the scale equation; None if there is none, or it was a matrix."""
        return self.record.data.scale_formula

    @property
    def nobs(self) -> int:
        """The observations used: the rows, or the sum of their weights."""
        return self.record.nobs

    @property
    def levels(self) -> list[Value]:
        """The outcome's categories, lowest first; for a continuous one, the ways that it is censored."""
        return list(self.record.data.levels)

    @property
    def warnings(self) -> list[str]:
        """All that the fit warned of, about the data and about the draws."""
        return self.record.warnings

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each free parameter.

        Parameters
        ----------
        level : float
            The probability of the equal-tailed interval from `lower` to `upper`.

        Returns
        -------
        DataFrame
            mean, sd, lower, upper; mcse, the mean's Monte Carlo error; ess_bulk, ess_tail and the
            rank-normalised r_hat; and inefficiency, the draws kept over ess_bulk. With a survey design,
            this and every other table has se, the design-based error, and its interval is a t interval.
        """
        return self.record.labelled(self.record.summary(level))

    def cutpoints(self, *, level: float = 0.95) -> pd.DataFrame:
        """The posterior mean, sd, lower and upper of each cut-point, named for the levels that it parts."""
        if self.model.spec.outcome.has_unit:
            raise InputError("This outcome has a unit of its own, so it has no cut-points to estimate.")
        names = pd.Index([f"{low} | {high}" for low, high in pairwise(self.levels)], name="cutpoint")
        intervals = self.record.intervals(level)
        return pd.DataFrame(intervals.of(self.record.flat()["cutpoints"]), names, list(intervals.columns))

    def group_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each group's own intercept, as its distance from the average group on the latent scale.

        Returns
        -------
        DataFrame
            For each group, the posterior mean, sd, lower and upper; and nobs, its observations.
        """
        data = self.record.data
        tail = summaries.tail(level)
        if not data.grouping:
            raise InputError("This fit has no groups. Add a random intercept to its formula: + (1 | id).")
        return intercepts.table(self.record.intercepts.groups, data.grouping, data.weights, tail)

    def hypothesis(self, hypothesis: str | Sequence[str], *, level: float = 0.95) -> pd.DataFrame:
        """The posterior of linear combinations of the parameters.

        Parameters
        ----------
        hypothesis : str or list of str
            In the names of `summary`, such as ``"educ - 2 * income"``. ``"a > b"`` and ``"a = b"`` are
            a - b, and ``"a < b"`` is b - a.
        level : float
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            mean, sd, lower, upper; and p_positive, the posterior probability that it is above zero.
        """
        draws = np.concatenate(self.record.stacked())
        return hypotheses.table(draws, self.record.names, hypothesis, self.record.intervals(level))

    def check(self) -> pd.DataFrame:
        """For each variable of the formula, whether the answers depart from the model as it changes.

        Returns
        -------
        DataFrame
            spread_ratio, about how many times wider the answers are at one end of the variable than the
            model allows, with its score test's spread_p; shares_gap, the share of answers that the model
            misplaces within the variable's levels or fifths, with shares_p; and a verdict.
        """
        with one_blas_thread():
            return self.record.labelled(Checker(self.record.data, self.model).table(self.record.posterior))

    def predict(
        self,
        new: object = None,
        *,
        level: float | None = None,
        merge: Merge | None = None,
        group: object = None,
        exact: bool = False,
    ) -> pd.DataFrame:
        """Each category's posterior mean probability; for a censored outcome, that of being censored.

        Parameters
        ----------
        new : data frame, dict or array, optional
            The covariates, as the fit got them. By default, the rows fitted.
        level : float, optional
            Also give equal-tailed intervals of this probability, such as 0.95.
        merge : mapping, optional
            Levels to report as one answer, such as ``{"agree": [4, 5]}``.
        group : label, array or False, optional
            With a random intercept, each row's group; by default the data's own column, if it has one. A
            row whose group was not fitted, or is absent, or False, is averaged over the groups' distribution.
        exact : bool
            As in `effects`.

        Returns
        -------
        DataFrame
            A row for each row of `new`, missing where a covariate is, and a column for each category.
            With `level`, the columns are ("mean", "lower" or "upper", category).
        """
        cases = prediction.cases(self.record.data, new, group)
        answers = merged_levels.answers(self.levels, merge)
        intervals = None if level is None else self.record.intervals(level)
        tiles = Tiles(self.model.spec, self.record.draws_for(cases.rows))
        with self.record.working("predictions"):
            return prediction.probabilities(
                self.model, tiles, cases, answers, intervals, approximation.is_exact(exact)
            )

    @overload
    def predict_quantile(
        self,
        new: object = None,
        *,
        quantile: float | None = None,
        group: object = None,
        censored: bool = False,
    ) -> pd.Series: ...
    @overload
    def predict_quantile(
        self,
        new: object = None,
        *,
        quantile: float | Sequence[float] | None = None,
        group: object = None,
        censored: bool = False,
        level: float | None = None,
    ) -> pd.DataFrame: ...
    def predict_quantile(
        self,
        new: object = None,
        *,
        quantile: float | Sequence[float] | None = None,
        group: object = None,
        censored: bool = False,
        level: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """A conditional quantile: its posterior mean or, for an ordinal outcome, the category of that.

        Parameters
        ----------
        new, group : optional
            As in `predict`.
        quantile : float or sequence of float, optional
            By default the fit's own, which is x'beta. All come from this one fit, so they never cross.
        censored : bool
            Give the quantile of what would be seen, between the limits, and not that of the value behind it.
        level : float, optional
            For a continuous or bracketed outcome, also give intervals of this probability.

        Returns
        -------
        Series or DataFrame
            A row for each row of `new`; for a sequence, a column for each quantile. With `level`, the columns
            are ("mean", "lower" or "upper", quantile).
        """
        shares = build.checked_quantiles(self.quantile if quantile is None else quantile)
        data = self.record.data
        cases = prediction.cases(data, new, group, limited=answer_quantiles.check_censored(data, censored))
        table = prediction.quantile_table(self.record, cases, shares, level)
        return (
            table
            if checks.is_several(quantile) or level is not None
            else table[shares[0]].rename(data.outcome)
        )

    def share_below(self, *, quantiles: float | Sequence[float] | None = None) -> pd.DataFrame:
        """The share of a continuous outcome that lies below each fitted quantile, which should be about that.

        Parameters
        ----------
        quantiles : float or sequence of float, optional
            By default 0.1, 0.25, 0.5, 0.75, 0.9 and the fit's own.

        Returns
        -------
        DataFrame
            share; se, its sampling error; and nobs, the observations whose quantile lies between any limits.
        """
        usual = sorted({*USUAL_QUANTILES, self.quantile})
        return quantile_calibration.table(
            self.record, build.checked_quantiles(usual if quantiles is None else quantiles, "quantiles")
        )

    def predict_draws(
        self, new: object = None, *, draws: int = 100, seed: int = 0, group: object = None
    ) -> pd.DataFrame:
        """Simulate outcomes from the posterior predictive distribution.

        Returns
        -------
        DataFrame
            Categories, or values censored at any limits: a row for each row of `new`, and `draws` columns.
            Each column uses one posterior draw for all of its rows, and one intercept for each new group.
        """
        cases = prediction.cases(self.record.data, new, group)
        flat = self.record.draws_for(cases.rows)
        return prediction.predictive_draws(self.model.spec, flat, cases, self.levels, draws, seed)

    def effects(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        change: float | None = None,
        values: Sequence[object] | None = None,
        data: object = None,
        between: tuple[object, object] | None = None,
        weights: object = None,
        by: object = None,
        at: Mapping[str, object] | None = None,
        merge: Merge | None = None,
        draws: int | None = None,
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The change in each category's probability, averaged over the rows, as a variable changes.

        A factor goes from its reference to each other level, and a number with two values from low to
        high. Any other number gets its derivative. All terms that use the variable move together, in the
        scale equation too.

        Parameters
        ----------
        variable : str or list of str, optional
            Columns of the data. By default, all that the model uses.
        change : float, optional
            Add this to a number, in place of the derivative.
        values : (from, to), optional
            Set the variable to one value and then to the other.
        data : data frame, optional
            The rows to average over. By default, the rows fitted, with their weights.
        between : (data frame, data frame), optional
            In place of all the above: the second's average probabilities minus the first's.
        weights : str or array, optional
            For the rows of `data` or `between`.
        by : str, list of str or array, optional
            Average within each subgroup, and add each later subgroup's difference from the first. A
            variable of the model, a column of `data`, or a value for each row.
        at : mapping, optional
            Set variables in every row, such as ``{"age": 40}``. A list of values gives a subgroup each.
        merge : mapping, optional
            Levels to report as one answer, such as ``{"agree": [4, 5]}``.
        draws : int, optional
            Use only this many of the draws, evenly spaced.
        exact : bool
            Use every row at every draw. Otherwise over 5,000 distinct rows may take a shortcut, whose error,
            as a share of the posterior sd, is in the table's ``attrs["added_error"]``.
        level : float
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            The posterior mean, sd, lower and upper, indexed by variable, contrast, any group, and level.
        """
        answers = merged_levels.answers(self.levels, merge)
        intervals = self.record.intervals(level, draws)
        question = Question(variable, change, values, between, Population(data, weights, by, at))
        averager = self.record.averager(draws, exact)
        fitted = self.record.data
        with each_warning_once(), self.record.working("effects"):
            names, found, error = effects.compute(averager, Cumulative(), fitted, question, answers.changes)
        changes = {key: answers.changes(each) for key, each in found.items()}
        table = summaries.table(changes, answers.names, [*names, "level"], intervals)
        return self.record.labelled(approximation.stated(table, error))

    def quantile_effects(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        quantiles: float | Sequence[float] | None = USUAL_QUANTILES,
        change: float | None = None,
        values: Sequence[object] | None = None,
        data: object = None,
        between: tuple[object, object] | None = None,
        weights: object = None,
        by: object = None,
        at: Mapping[str, object] | None = None,
        censored: bool = False,
        draws: int | None = None,
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """How far a variable moves each quantile of the outcome, averaged over the rows.

        That is in the outcome's own unit if it has one. An ordinal outcome's quantile is interpolated within
        its category, so an effect of 0.5 is half a step of the scale. Warns of a variable that is not in the
        scale equation, whose quantiles cannot part ways.

        Parameters
        ----------
        quantiles : float or sequence of float
            Any, whichever the fit is at. The other options are those of `effects`.
        censored : bool
            As in `predict_quantile`.

        Returns
        -------
        DataFrame
            The posterior mean, sd, lower and upper, indexed by variable, contrast, any group, and quantile.
            A last row, such as "0.9 - 0.1", is the effect on the highest minus that on the lowest.
        """
        shares = build.checked_quantiles(USUAL_QUANTILES if quantiles is None else quantiles, "quantiles")
        intervals = self.record.intervals(level, draws)
        question = Question(variable, change, values, between, Population(data, weights, by, at))
        with each_warning_once(), self.record.working("quantile effects"):
            found = answer_quantiles.effects_on(
                self.record.averager(draws, exact), shares, self.record.data, question, censored
            )
        return self.record.labelled(answer_quantiles.table(found, shares, intervals))

    def probabilities(
        self,
        variable: str,
        *,
        values: Sequence[object] | None = None,
        data: object = None,
        weights: object = None,
        by: object = None,
        at: Mapping[str, object] | None = None,
        merge: Merge | None = None,
        draws: int | None = None,
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each category's probability, averaged over the rows, with a variable set to each of some values.

        Parameters
        ----------
        variable : str
        values : sequence, optional
            By default a factor's levels, or up to 25 observed values from the 1st to the 99th percentile.
            The other options are those of `effects`.

        Returns
        -------
        DataFrame
            The posterior mean, sd, lower and upper, indexed by variable, any group, value and level.
        """
        answers = merged_levels.answers(self.levels, merge)
        intervals = self.record.intervals(level, draws)
        averager = self.record.averager(draws, exact)
        population = Population(data, weights, by, at)
        with self.record.working("probabilities"):
            table = curves.table(averager, self.record.data, variable, values, population, answers, intervals)
        return self.record.labelled(table)

    def criteria(self, *, exact: bool = False) -> pd.Series:
        """Measures of fit, computed once. Warns of any that cannot be relied on.

        Parameters
        ----------
        exact : bool
            As in `effects`.

        Returns
        -------
        Series
            log_likelihood, at the posterior mean; aic, bic, dic and waic, where lower is better; elpd_loo
            and log_marginal_likelihood, where higher is better. Then waic_se, elpd_loo_se,
            log_marginal_likelihood_mcse, n_parameters, p_dic, p_waic, p_loo and max_pareto_k.
            With groups, waic and elpd_loo leave out a whole group. A survey has only those that suit one.
        """
        from jaxqror.results.posterior import criteria

        with self.record.working("criteria"):
            found = self.record.criteria(exact := approximation.is_exact(exact))
        notes = criteria.notes(found, self.record.pointwise(exact))
        return _warned(criteria.captioned(found, self.record.data.grouping), notes)

    def loo(self, *, exact: bool = False) -> pd.DataFrame:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling.

        Parameters
        ----------
        exact : bool
            As in `effects`.

        Returns
        -------
        DataFrame
            For each row fitted: elpd, the log predictive probability of one of its observations when that
            one is left out; pareto_k, which should be under 0.7; and weight, its number of observations.
            With a random intercept, the same for each whole group.
        """
        from jaxqror.results.posterior import criteria

        with self.record.working("leave-one-out"):
            units = self.record.pointwise(approximation.is_exact(exact))
            data = self.record.data
        table = criteria.loo_table(units, data.grouping.index if data.grouping else data.frame.index)
        return _warned(criteria.captioned(table, data.grouping), criteria.loo_notes(units))

    def jackknife(self, *, cluster: object = None, level: float = 0.95, exact: bool = False) -> pd.DataFrame:
        """Infinitesimal-jackknife standard errors, which do not assume that the error law is right.

        Parameters
        ----------
        cluster : str, array or False, optional
            Groups of dependent rows; by default those given to `fit`. A variable of the formula, or a
            value for each row given or each row used. False takes all observations as independent.
        level : float
            The confidence of the t interval from `lower` to `upper`.
        exact : bool
            As in `effects`.

        Returns
        -------
        DataFrame
            For each parameter, the posterior mean and sd, and the jackknife's se, lower and upper.
        """
        with self.record.working("jackknife"):
            found, notes = jackknife.table(self.record, cluster, level, approximation.is_exact(exact))
        return _warned(found, notes)

    def to_datatree(self, *, log_likelihood: bool | None = None) -> "DataTree":
        """The groups posterior, sample_stats, log_likelihood and observed_data, for ArviZ.

        ArviZ 1.x takes the tree as it is, and 0.23 takes ``arviz.from_datatree(tree)``.

        Parameters
        ----------
        log_likelihood : bool, optional
            Whether to include the last two. By default they are, up to 256 MiB.
        """
        with uninterrupted():
            from jaxqror.results.output import arviz

        return arviz.one(self.record, log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the rows and variables that it used, to one file that `load` reads."""
        saving.write([self.record], path, several=False)

    def __repr__(self) -> str:
        return printing.fit_text(self.record)

    def _repr_html_(self) -> str:
        return printing.fit_html(self.record)
