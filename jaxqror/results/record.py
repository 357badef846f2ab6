"""All that one run holds, and what is worked out from it once. `Fit` is the public front on a `Record`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.frames import QUESTIONS
from jaxqror.data.prepare import Prepared
from jaxqror.model.blocks import Columns
from jaxqror.model.distributions import Normal
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Spec
from jaxqror.results import diagnostics, summaries
from jaxqror.results.tiles import Tiles
from jaxqror.samplers import chain_statistics
from jaxqror.samplers.driver import Posterior
from jaxqror.samplers.settings import Settings

if TYPE_CHECKING:
    from jaxqror.results.criteria import Pointwise


@dataclass(frozen=True)
class Request:
    """How a fit was asked for, beyond what its model and data record."""

    method: str  # as given, so perhaps "auto"
    prior_kind: str  # "scaled", "paper" or "custom"
    settings: Settings
    coding: dict[str, object] = field(default_factory=dict)  # levels, missing and the weights' name, as given


def rows_of(data: Prepared) -> Rows:
    return Rows(data.X, data.W, data.y, data.weights)


def columns_of(data: Prepared) -> Columns:
    return {"beta": data.columns, "scale": data.scale_columns}


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    data: Prepared
    model: Model
    posterior: Posterior
    request: Request
    data_notes: tuple[str, ...]
    model_notes: tuple[str, ...] = ()  # where the data depart from the fitted model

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
        return Tiles(
            self.spec, self.posterior.flat(None if draws is None else checks.whole_number("draws", draws, 2))
        )

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the data's variable labels, if it had any, where `table` can find them."""
        if self.data.variable_labels:
            table.attrs[QUESTIONS] = dict(self.data.variable_labels)
        return table

    def summary(self, level: float) -> pd.DataFrame:
        flat = np.concatenate(self.stacked())
        columns = dict(zip(summaries.COLUMNS, summaries.of_draws(flat, summaries.tail(level)).T, strict=True))
        columns |= {"mcse": self.mcse, **self.diagnostics._asdict()}
        return pd.DataFrame({**columns, "inefficiency": len(flat) / self.diagnostics.ess_bulk}, self.names)

    @cached_property
    def diagnostics(self) -> chain_statistics.Diagnostics:
        return chain_statistics.diagnose(self.stacked())

    @cached_property
    def mcse(self) -> np.ndarray:
        return chain_statistics.error_of_mean(self.stacked())

    @cached_property
    def pointwise(self) -> "Pointwise":
        from jaxqror.results.criteria import pointwise

        return pointwise(self.model, self.posterior, self.diagnostics.ess_bulk)

    @cached_property
    def criteria(self) -> pd.Series:
        from jaxqror.results.criteria import compute

        return compute(self.model, self.posterior, self.pointwise, self.request.settings.seed)

    def criteria_notes(self) -> list[str]:
        from jaxqror.results.criteria import notes

        return notes(self.criteria, self.pointwise, self.posterior.size)

    @cached_property
    def draw_notes(self) -> list[str]:
        posterior, found, names = self.posterior, self.diagnostics, self.names
        notes = [*posterior.notes, *diagnostics.convergence_notes(names, found, posterior.method)]
        if self.spec.law.has_shape:
            notes += diagnostics.mode_notes(posterior.draws["gamma"], found.ess_bulk[names.index("gamma")])
        for block in self.spec.free:
            if block.name in self.columns:
                draws, prior = posterior.draws[block.name], self.spec.prior(block.name, Normal)
                notes += diagnostics.prior_notes(
                    block.labels(self.columns), draws, prior, self.request.prior_kind
                )
        return [*notes, *self.model_notes]

    @property
    def warnings(self) -> list[str]:
        return [*self.data_notes, *self.draw_notes]
