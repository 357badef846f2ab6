"""`Fit` and `Fits`: the draws with their data, and the methods that a user reaches for."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.prepare import Prepared
from jaxqror.model import scales
from jaxqror.model.ordinal import Model, Spec
from jaxqror.results import diagnostics, printing
from jaxqror.samplers.driver import Posterior, Settings


@dataclass(frozen=True)
class Request:
    """How a fit was asked for, beyond what its model and data record."""

    method: str  # as given, so perhaps "auto"
    prior_kind: str  # "scaled", "paper" or "custom"
    settings: Settings


def parameter_names(columns: Iterable[str], spec: Spec) -> list[str]:
    """The free parameters, in the order of every table."""
    gaps = (f"delta[{index + 1}]" for index in range(spec.n_gaps))
    return [*columns, *["sigma"] * spec.free_scale, *["gamma"] * spec.free_shape, *gaps]


def data_notes(data: Prepared) -> list[str]:
    """What the data should be checked for, whatever is fitted to it."""
    return [
        *data.notes,
        *(
            f"Column {data.columns[far.column]!r} has the value {far.value:g}, {far.distance:,.0f} standard "
            "deviations from its other values. It can decide the fit alone: check that it is no typing error "
            "or code for a missing answer."
            for far in scales.far_values(data.X, data.weights)
        ),
    ]


class Fit:
    """The posterior of one model at one quantile. Made by `fit`, `fit_arrays` or `load`.

    Attributes
    ----------
    model : Model
        The data and prior, for your own JAX code.
    """

    def __init__(self, data: Prepared, model: Model, posterior: Posterior, request: Request) -> None:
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

    @cached_property
    def _diagnostics(self) -> diagnostics.Diagnostics:
        return diagnostics.diagnose(self._stacked())

    @cached_property
    def _mcse(self) -> np.ndarray:
        return diagnostics.statistic("mcse", self._stacked(), method="mean")

    @cached_property
    def _data_notes(self) -> list[str]:
        return data_notes(self._data)

    @cached_property
    def _draw_notes(self) -> list[str]:
        draws, found, names = self._posterior.draws, self._diagnostics, self._names
        notes = [*self._posterior.notes, *diagnostics.convergence_notes(names, found, self.method)]
        if self.model._spec.free_shape:
            notes += diagnostics.mode_notes(draws["gamma"], found.ess_bulk[names.index("gamma")])
        return notes + diagnostics.prior_notes(
            names, draws["beta"], self.model._hyper, self._request.prior_kind
        )


class Fits(Mapping[float, Fit]):
    """One model at several quantiles: a mapping from quantile to `Fit`, in the order asked for."""

    def __init__(self, fits: Iterable[Fit]) -> None:
        self._fits = {fit.quantile: fit for fit in fits}

    def __getitem__(self, quantile: float) -> Fit:
        # 0.3 should find the 0.30000000000000004 that np.arange gives.
        for key, fit in self._fits.items():
            if isinstance(quantile, float | np.floating) and abs(key - quantile) < 1e-12:
                return fit
        raise KeyError(f"There is no fit at {quantile!r}. The quantiles are {list(self._fits)}.")

    def __iter__(self) -> Iterator[float]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each fit's `Fit.summary`, indexed by quantile and parameter."""
        tables = {quantile: fit.summary(level=level) for quantile, fit in self.items()}
        return pd.concat(tables, names=["quantile", "parameter"])

    def __repr__(self) -> str:
        return "\n\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "\n".join(fit._repr_html_() for fit in self.values())
