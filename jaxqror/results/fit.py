"""`Fit`: the draws with their data, and the methods that a user reaches for."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.prepare import Prepared
from jaxqror.errors import warn
from jaxqror.model.ordinal import Model, Spec
from jaxqror.results import diagnostics, printing
from jaxqror.results.fits import Fits as Fits
from jaxqror.samplers.driver import Posterior, Settings

if TYPE_CHECKING:
    from xarray import DataTree

    from jaxqror.results.criteria import Pointwise
    from jaxqror.results.tiles import Tiles


@dataclass(frozen=True)
class Request:
    """How a fit was asked for, beyond what its model and data record."""

    method: str  # as given, so perhaps "auto"
    prior_kind: str  # "scaled", "paper" or "custom"
    settings: Settings
    coding: dict[str, Any] = field(default_factory=dict)  # levels, missing and the weights' name, as given


def parameter_names(columns: Iterable[str], spec: Spec) -> list[str]:
    """The free parameters, in the order of every table."""
    gaps = (f"delta[{index + 1}]" for index in range(spec.n_gaps))
    return [*columns, *["sigma"] * spec.free_scale, *["gamma"] * spec.free_shape, *gaps]


def _warned(table: Any, notes: Iterable[str]) -> Any:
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

    def __init__(self, data: Prepared, model: Model, posterior: Posterior, request: Request) -> None:
        # In one memory order, so that a loaded fit adds its draws up as the original did.
        posterior = replace(
            posterior, draws={name: np.ascontiguousarray(a) for name, a in posterior.draws.items()}
        )
        self._data, self.model, self._posterior, self._request = data, model, posterior, request
        # Diagnostics and criteria are cached, so the draws must not change under them.
        for array in posterior.draws.values():
            array.setflags(write=False)

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Arrays of "beta", "sigma", "gamma", "delta" and "cutpoints", as (chain, draw, ...).

        What the model fixes is there too: gamma = 0 for AL errors, sigma = 1 for a fixed scale.
        """
        return dict(self._posterior.draws)

    @property
    def quantile(self) -> float:
        return float(self.model._constants.quantile)

    @property
    def error(self) -> str:
        """Either "gal" or "al"."""
        return "gal" if self.model._spec.free_shape else "al"

    @property
    def cutpoint(self) -> float | None:
        """The fixed second cut-point, or None where sigma is fixed instead."""
        return float(self.model._constants.cutpoint) if self.model._spec.free_scale else None

    @property
    def method(self) -> str:
        """The sampler that ran; never "auto"."""
        return self._posterior.method

    @property
    def sampler_info(self) -> dict[str, Any]:
        """What the sampler reports: acceptance rates, tuning, divergences, why it was chosen."""
        return dict(self._posterior.info)

    @property
    def formula(self) -> str | None:
        return self._data.formula

    @property
    def nobs(self) -> int:
        """The observations used: the rows, or the sum of their weights."""
        return round(self._data.weights.sum())

    @property
    def levels(self) -> list[Any]:
        """The outcome's categories, lowest first."""
        return list(self._data.levels)

    @property
    def warnings(self) -> list[str]:
        """All that the fit warned of, about the data and about the draws."""
        return [*self._data_notes, *self._draw_notes]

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
        tail, draws = (1 - checks.fraction("level", level, 0.95)) / 2, self._stacked()
        flat = draws.reshape(-1, draws.shape[-1])
        lower, upper = np.quantile(flat, [tail, 1 - tail], axis=0)
        columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1), "lower": lower, "upper": upper}
        columns |= {"mcse": self._mcse, **self._diagnostics._asdict()}
        return pd.DataFrame({**columns, "inefficiency": len(flat) / self._diagnostics.ess_bulk}, self._names)

    def predict(self, new: Any = None, *, level: float | None = None) -> pd.DataFrame:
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
        from jaxqror.results import prediction

        return prediction.probabilities(self, new, level)

    def predict_quantile(self, new: Any = None) -> pd.Series:
        """The category that the conditional quantile x'beta falls in, at the posterior means.

        Returns
        -------
        Series
            An ordered categorical, with an entry for each row of `new`, which is as in `predict`.
        """
        from jaxqror.results import prediction

        return prediction.quantile_category(self, new)

    def predict_draws(self, new: Any = None, *, draws: int = 100, seed: int = 0) -> pd.DataFrame:
        """Simulate outcomes from the posterior predictive distribution.

        Returns
        -------
        DataFrame
            Ordered categories: a row for each row of `new`, which is as in `predict`, and `draws` columns.
            Each column uses one posterior draw for all of its rows.
        """
        from jaxqror.results import prediction

        return prediction.predictive_draws(self, new, draws, seed)

    def effects(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        change: float | None = None,
        values: Sequence[Any] | None = None,
        data: Any = None,
        between: tuple[Any, Any] | None = None,
        weights: Any = None,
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
        from jaxqror.results import effects

        return _warned(*effects.table(self, variable, change, values, data, between, weights, draws, level))

    def criteria(self) -> pd.Series:
        """Measures of fit, computed once. Warns of any that cannot be relied on.

        Returns
        -------
        Series
            log_likelihood, at the posterior mean; aic, bic, dic and waic, where lower is better; elpd_loo
            and log_marginal_likelihood, where higher is better. Then waic_se, elpd_loo_se,
            log_marginal_likelihood_mcse, n_parameters, p_dic, p_waic, p_loo and max_pareto_k.
        """
        from jaxqror.results import criteria

        return _warned(self._criteria.copy(), criteria.notes(self))

    def loo(self) -> pd.DataFrame:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling.

        Returns
        -------
        DataFrame
            For each row fitted: elpd, the log predictive probability of one of its observations when that
            one is left out; pareto_k, which should be under 0.7; and weight, its number of observations.
        """
        from jaxqror.results import criteria

        return _warned(criteria.loo_table(self), criteria.loo_notes(self))

    def jackknife(self, *, cluster: Any = None, level: float = 0.95) -> pd.DataFrame:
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
        from jaxqror.results import jackknife

        return _warned(*jackknife.table(self, cluster, level))

    def to_datatree(self, *, log_likelihood: bool | None = None) -> "DataTree":
        """The groups posterior, sample_stats, log_likelihood and observed_data, for ArviZ.

        ArviZ 1.x takes the tree as it is, and 0.23 takes ``arviz.from_datatree(tree)``.

        Parameters
        ----------
        log_likelihood : bool, optional
            Whether to include the last two. By default they are, up to 256 MiB.
        """
        from jaxqror.results import export

        return export.one(self, log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the rows and variables that it used, to one file that `load` reads."""
        from jaxqror.results import saving

        saving.save([self], path, several=False)

    def __repr__(self) -> str:
        return printing.fit_text(self)

    def _repr_html_(self) -> str:
        return printing.fit_html(self)

    @property
    def _names(self) -> list[str]:
        return parameter_names(self._data.columns, self.model._spec)

    def _stacked(self) -> np.ndarray:
        """The free parameters as (chain, draw, parameter), in the order of `_names`."""
        draws, spec = self._posterior.draws, self.model._spec
        scalars = [draws["sigma"]] * spec.free_scale + [draws["gamma"]] * spec.free_shape
        return np.concatenate(
            [draws["beta"], *(value[..., None] for value in scalars), draws["delta"]], axis=-1
        )

    def _tiles(self) -> "Tiles":
        from jaxqror.results import tiles

        return tiles.Tiles(self.model, tiles.flatten(self.draws))

    @cached_property
    def _pointwise(self) -> "Pointwise":
        from jaxqror.results import criteria

        return criteria.pointwise(self)

    @cached_property
    def _criteria(self) -> pd.Series:
        from jaxqror.results import criteria

        return criteria.compute(self)

    @cached_property
    def _diagnostics(self) -> diagnostics.Diagnostics:
        return diagnostics.diagnose(self._stacked())

    @cached_property
    def _mcse(self) -> np.ndarray:
        return diagnostics.statistic("mcse", self._stacked(), method="mean")

    @cached_property
    def _data_notes(self) -> list[str]:
        return diagnostics.data_notes(self._data)

    @cached_property
    def _draw_notes(self) -> list[str]:
        draws, found, names = self._posterior.draws, self._diagnostics, self._names
        notes = [*self._posterior.notes, *diagnostics.convergence_notes(names, found, self.method)]
        if self.model._spec.free_shape:
            notes += diagnostics.mode_notes(draws["gamma"], found.ess_bulk[names.index("gamma")])
        return notes + diagnostics.prior_notes(
            names, draws["beta"], self.model._hyper, self._request.prior_kind
        )
