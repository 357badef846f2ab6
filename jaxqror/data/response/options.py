"""The left-hand side as the model takes it: ordinal, bracketed or continuous."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.suspects import covariate_notes
from jaxqror.data.columns.table import Table
from jaxqror.data.columns.values import Value, rows_text
from jaxqror.data.formula.expression import Expression
from jaxqror.data.formula.transforms import Factor
from jaxqror.data.response import continuous
from jaxqror.data.response.continuous import Limit, Measurement
from jaxqror.data.response.ordinal import code_outcome
from jaxqror.data.sample.selection import Selection
from jaxqror.errors import InputError
from jaxqror.spelling import option


@dataclass
class Coded:
    name: str
    codes: np.ndarray
    levels: tuple[Value, ...]
    notes: list[str]
    measurement: Measurement | None = None
    brackets: tuple[float, ...] | None = None

    @property
    def values(self) -> np.ndarray:
        return self.measurement.z if self.measurement else self.codes


@dataclass(frozen=True)
class Reading:
    """The options that say how the outcome is to be read."""

    levels: object
    is_continuous: bool
    limits: tuple[Limit, Limit]
    brackets: tuple[float, ...] | None

    @classmethod
    def checked(
        cls, levels: object, outcome: object, censor: object, brackets: object, table: Table
    ) -> "Reading":
        is_continuous = checks.choice("outcome", outcome, ("ordinal", "continuous")) == "continuous"
        if is_continuous and (brackets is not None or levels is not None):
            other = option("levels" if brackets is None else "brackets")
            raise InputError(
                f"{other} is for categories. Leave out that, or {option('outcome', 'continuous')}."
            )
        if censor is not None and not is_continuous:
            raise InputError(
                f"{option('censor')} is for a measurement. Add {option('outcome', 'continuous')}."
            )
        return cls(levels, is_continuous, continuous.checked_limits(censor, table), checks.brackets(brackets))

    @property
    def has_unit(self) -> bool:
        return self.is_continuous or self.brackets is not None

    def of_expression(self, response: Expression, table: Table, kept: Selection) -> Coded:
        result = response.evaluate(kept.columns, learn=True)
        levels = self.levels
        if isinstance(result, Factor):
            levels = result.levels if levels is None else levels
            result = result.values
        column = Table({"rows": kept.rows}).beside(result, response.name)
        if count := int(column.isna().sum()):
            raise InputError(
                f"Outcome {response.name!r} is undefined in {rows_text(count)}. Cover every row."
            )
        labels = kept.variables[response.direct].labels if response.direct else {}
        coded = self._coded(column, response.direct or response.name, levels, labels, table, kept)
        if self.is_continuous:
            for name in response.variables:
                coded.notes += covariate_notes(kept.variables[name], kept.columns[name])
        return coded

    def of_column(self, name: str, table: Table, kept: Selection) -> Coded:
        return self._coded(kept.columns[name], name, self.levels, kept.variables[name].labels, table, kept)

    def _coded(
        self,
        column: pd.Series,
        name: str,
        levels: object,
        labels: Mapping[str, str],
        table: Table,
        kept: Selection,
    ) -> Coded:
        if not self.is_continuous:
            found = code_outcome(column, name, levels, labels, kept.weights.sum(), len(self.brackets or ()))
            return Coded(name, *found, brackets=self.brackets)
        codes, measured, notes = continuous.code(column, name, self.limits, table, kept.rows, kept.weights)
        return Coded(name, codes, measured.levels, notes, measured)
