"""Which kind of outcome the options ask for, or a saved fit holds. This is the only place that lists them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns import codebook
from jaxqror.data.columns.packing import VALUE, Arrays, damaged, get, get_array, get_codes, get_optional
from jaxqror.data.columns.suspects import covariate_notes
from jaxqror.data.columns.table import Table
from jaxqror.data.columns.values import rows_text
from jaxqror.data.columns.variables import Variable
from jaxqror.data.formula.expression import Expression
from jaxqror.data.formula.transforms import Factor
from jaxqror.data.response import censoring, continuous
from jaxqror.data.response.bracketed import BracketedResponse
from jaxqror.data.response.censoring import Limit
from jaxqror.data.response.continuous import ContinuousResponse
from jaxqror.data.response.levels import code_outcome
from jaxqror.data.response.ordinal import OrdinalResponse
from jaxqror.data.response.response import Response
from jaxqror.data.sample.selection import Selection
from jaxqror.errors import InputError
from jaxqror.options.fitting import OUTCOMES, ObservationOptions
from jaxqror.runtime import limits
from jaxqror.spelling import option

# A saved fit is of the first kind whose key it has.
_KINDS = (ContinuousResponse, BracketedResponse, OrdinalResponse)


@dataclass(frozen=True)
class Reading:
    """The options that say how the outcome is to be read. Each method gives a response and its warnings."""

    levels: object
    is_continuous: bool
    limits: tuple[Limit, Limit]
    brackets: tuple[float, ...] | None

    @classmethod
    def checked(cls, options: ObservationOptions, table: Table) -> "Reading":
        levels = options.get("levels")
        is_continuous = checks.choice("outcome", options["outcome"], OUTCOMES) == "continuous"
        continuous_option = option("outcome", "continuous")
        if is_continuous and (options["brackets"] is not None or levels is not None):
            other = option("levels" if options["brackets"] is None else "brackets")
            raise InputError(f"{other} is for categories. Leave out that, or {continuous_option}.")
        if options["censor"] is not None and not is_continuous:
            raise InputError(f"{option('censor')} is for a measurement. Add {continuous_option}.")
        censor = censoring.checked_limits(options["censor"], table)
        return cls(levels, is_continuous, censor, checks.brackets(options["brackets"]))

    def of_expression(self, left: Expression, table: Table, kept: Selection) -> tuple[Response, list[str]]:
        """From the left-hand side of a formula."""
        values = left.evaluate(kept.columns, learn=True)
        reading = self
        if isinstance(values, Factor):
            reading = replace(self, levels=values.levels) if self.levels is None else self
            values = values.values
        column = Table({"rows": kept.rows}).beside(values, left.name)
        if count := int(column.isna().sum()):
            raise InputError(f"Outcome {left.name!r} is undefined in {rows_text(count)}. Cover every row.")
        variable = kept.variables[left.direct] if left.direct else Variable(left.name)
        response, notes = reading.of_column(column, variable, table, kept)
        if self.is_continuous:
            for name in left.variables:
                notes += covariate_notes(kept.variables[name], kept.columns[name])
        return response, notes

    def of_column(
        self, column: pd.Series, variable: Variable, table: Table, kept: Selection
    ) -> tuple[Response, list[str]]:
        """From the outcome's values in the rows that are kept."""
        name = variable.name
        if self.is_continuous:
            bounds = censoring.bounds_in(table, self.limits).take(kept.rows)
            column, notes = codebook.as_numbers(column, name, variable.labels)
            response, further = continuous.code(column, name, self.limits, bounds, kept.weights)
            return response, notes + further
        boundaries = len(self.brackets or ())
        codes, levels, notes = code_outcome(column, variable, self.levels, kept.weights.sum(), boundaries)
        return replace(self._categories(name, codes, levels), value_labels=variable.labels), notes

    def of_numbers(self, y: np.ndarray, n_levels: object, table: Table) -> Response:
        """From numbers that are taken as they are, as `Model.from_arrays` does. There are no warnings."""
        if self.is_continuous:
            if n_levels:
                raise InputError("n_levels is for categories. Leave out that, or outcome='continuous'.")
            bounds = censoring.bounds_in(table, self.limits)
            return continuous.of_numbers(y, self.limits, bounds)
        if n_levels is None:
            distinct, y = np.unique(y, return_inverse=True)
            count = len(distinct)
            if count < 2:
                raise InputError("y has one value only. An ordinal model needs two or more.")
        else:
            count = checks.whole_number("n_levels", n_levels, 2)
            if not np.isin(y, np.arange(count)).all():
                raise InputError(f"With n_levels={count}, y must hold whole numbers from 0 to {count - 1}.")
        if self.brackets and len(self.brackets) != count - 1:
            raise InputError(
                f"y has {count} levels, so give {count - 1} brackets; or n_levels, if one is empty."
            )
        return self._categories("y", y.astype(np.int32), tuple(range(count)))

    def _categories(self, name: str, codes: np.ndarray, levels: tuple) -> Response:
        if self.brackets is None:
            return OrdinalResponse(name, codes, levels)
        return BracketedResponse(name, codes, levels, self.brackets)


def from_stored(meta: Mapping[str, object], arrays: Arrays) -> Response:
    name = get(meta, "outcome", str)
    levels = tuple(get(meta, "levels", list, VALUE))
    rows = len(get_array(arrays, "y", "i", None))
    if rows == 0 or len(set(levels)) < len(levels):
        raise damaged("it has no rows, or two levels have one name")
    limits.check_categories(len(levels), name)
    codes = get_codes(arrays, "y", rows, 0, len(levels)).astype(np.int32)
    kind = next(kind for kind in _KINDS if kind.stored_as in meta)
    response = kind.from_stored(name, codes, levels, meta, arrays)
    return replace(response, value_labels=get_optional(meta, "outcome_labels", dict, str))
