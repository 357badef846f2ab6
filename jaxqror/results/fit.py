"""`Fit`: the methods that a user reaches for, as a thin front on a `Record`."""

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from jaxqror.data.values import Value
from jaxqror.errors import warn
from jaxqror.results import effects, jackknife, prediction, printing, saving
from jaxqror.results.record import Record
from jaxqror.results.tiles import Tiles

if TYPE_CHECKING:
    from xarray import DataTree

Table = TypeVar("Table", pd.DataFrame, pd.Series)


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
        self.record, self.model = record, record.model

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Arrays of "beta", "sigma", "gamma", "delta" and "cutpoints", as (chain, draw, ...).

        What the model fixes is there too: gamma = 0 for a law with no shape, sigma = 1 for a fixed scale.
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
    def nobs(self) -> int:
        """The observations used: the rows, or the sum of their weights."""
        return self.record.nobs

    @property
    def levels(self) -> list[Value]:
        """The outcome's categories, lowest first."""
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
            rank-normalised r_hat; and inefficiency, the draws kept over ess_bulk.
        """
        return self.record.summary(level)

    def predict(self, new: object = None, *, level: float | None = None) -> pd.DataFrame:
        """Each category's posterior mean probability.

        Parameters
        ----------
        new : data frame, dict or array, optional
            The covariates, as the fit got them. By default, the rows fitted.
        level : float, optional
            Also give equal-tailed intervals of this probability, such as 0.95.

        Returns
        -------
        DataFrame
            A row for each row of `new`, missing where a covariate is, and a column for each category.
            With `level`, the columns are ("mean", "lower" or "upper", category).
        """
        tiles = Tiles(self.model.spec, self.record.posterior.flat())
        return prediction.probabilities(tiles, prediction.cases(self.record.data, new), self.levels, level)

    def predict_quantile(self, new: object = None) -> pd.Series:
        """The category that the conditional quantile x'beta falls in, at the posterior means.

        Returns
        -------
        Series
            An ordered categorical, with an entry for each row of `new`, which is as in `predict`.
        """
        cases = prediction.cases(self.record.data, new)
        codes = prediction.quantile_codes(self.record.posterior.flat(), cases.rows)
        return pd.Series(
            prediction.categorical(codes, cases, self.levels), cases.labels, name=self.record.data.outcome
        )

    def predict_draws(self, new: object = None, *, draws: int = 100, seed: int = 0) -> pd.DataFrame:
        """Simulate outcomes from the posterior predictive distribution.

        Returns
        -------
        DataFrame
            Ordered categories: a row for each row of `new`, which is as in `predict`, and `draws` columns.
            Each column uses one posterior draw for all of its rows.
        """
        flat, cases = self.record.posterior.flat(), prediction.cases(self.record.data, new)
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
        draws: int | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The change in each category's probability, averaged over the rows, as a variable changes.

        A factor goes from its reference to each other level, and a number with two values from low to
        high. Any other number gets its derivative. All terms that use the variable move together.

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
        draws : int, optional
            Use only this many of the draws, evenly spaced, to save time on a large sample.
        level : float
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            The posterior mean, sd, lower and upper, indexed by variable, contrast and the outcome's level.
        """
        return _warned(
            *effects.table(
                self.model.spec,
                self.record.posterior,
                self.record.data,
                variable,
                change,
                values,
                data,
                between,
                weights,
                draws,
                level,
            )
        )

    def criteria(self) -> pd.Series:
        """Measures of fit, computed once. Warns of any that cannot be relied on.

        Returns
        -------
        Series
            log_likelihood, at the posterior mean; aic, bic, dic and waic, where lower is better; elpd_loo
            and log_marginal_likelihood, where higher is better. Then waic_se, elpd_loo_se,
            log_marginal_likelihood_mcse, n_parameters, p_dic, p_waic, p_loo and max_pareto_k.
        """
        return _warned(self.record.criteria.copy(), self.record.criteria_notes())

    def loo(self) -> pd.DataFrame:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling.

        Returns
        -------
        DataFrame
            For each row fitted: elpd, the log predictive probability of one of its observations when that
            one is left out; pareto_k, which should be under 0.7; and weight, its number of observations.
        """
        from jaxqror.results import criteria

        rows, data = self.record.pointwise, self.record.data
        table = criteria.loo_table(rows, data.weights, data.frame.index)
        return _warned(table, criteria.loo_notes(rows, self.record.posterior.size))

    def jackknife(self, *, cluster: object = None, level: float = 0.95) -> pd.DataFrame:
        """Infinitesimal-jackknife standard errors, which do not assume that the error law is right.

        Parameters
        ----------
        cluster : str, array or False, optional
            Groups of dependent rows; by default those given to `fit`. A variable of the formula, or a
            value for each row given or each row used. False takes all observations as independent.
        level : float
            The confidence of the t interval from `lower` to `upper`.

        Returns
        -------
        DataFrame
            For each parameter, the posterior mean and sd, and the jackknife's se, lower and upper.
        """
        record, codes = self.record, jackknife.cluster_codes(self.record.data, cluster)
        return _warned(*jackknife.table(self.model, record.posterior, record.names, codes, level))

    def to_datatree(self, *, log_likelihood: bool | None = None) -> "DataTree":
        """The groups posterior, sample_stats, log_likelihood and observed_data, for ArviZ.

        ArviZ 1.x takes the tree as it is, and 0.23 takes ``arviz.from_datatree(tree)``.

        Parameters
        ----------
        log_likelihood : bool, optional
            Whether to include the last two. By default they are, up to 256 MiB.
        """
        from jaxqror.results import export

        return export.one(self.record, log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the rows and variables that it used, to one file that `load` reads."""
        saving.write([self.record], path, several=False)

    def __repr__(self) -> str:
        return printing.fit_text(self.record)

    def _repr_html_(self) -> str:
        return printing.fit_html(self.record)
