"""The stored design: how rows of new data become rows of the fit's matrices."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxqror.data.columns.table import Table, coded, is_categorical, is_table
from jaxqror.data.columns.values import Value, listing
from jaxqror.data.columns.variables import Variable, conform
from jaxqror.data.design.arrays import array_table, has_names, stack
from jaxqror.data.design.equation import Equation
from jaxqror.errors import InputError, warn
from jaxqror.runtime import limits


class Design:
    """Turns data into rows of X, the location's matrix, and of W, the scale's.

    Attributes
    ----------
    variables : tuple of str
        The raw variables of both equations, the location's first.
    location_variables, scale_variables : tuple of str
        Those that each equation uses.
    centre : ndarray
        What is taken from W's columns: their weighted means in the fit.
    factors : dict
        For each variable that acts as a factor, its levels, the reference first.
    code : tuple of str
        The terms that are code beyond the listed transforms, and so need trust when they are loaded.
    """

    def __init__(
        self, variables: Sequence[Variable], location: Sequence[str], scale: Sequence[str], centre: np.ndarray
    ) -> None:
        self.declared = tuple(variables)
        self.variables = tuple(variable.name for variable in variables)
        self.location_variables = tuple(location)
        self.scale_variables = tuple(scale)
        self.centre = centre
        self.factors: dict[str, tuple[Value, ...]] = {}
        self.code: tuple[str, ...] = ()

    def matrices(self, new: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """X and W with a row for each row of `new`, and which rows are complete. The others are zeros."""
        raise NotImplementedError

    def matrix(self, new: object) -> tuple[np.ndarray, np.ndarray]:
        """`matrices`, without W."""
        X, _, valid = self.matrices(new)
        return X, valid

    def columns_by_variable(self) -> dict[str, list[int]]:
        """For each raw variable, the columns of X that use it: none, if it is only in the scale."""
        raise NotImplementedError

    def index(self, new: object) -> pd.Index:
        """The index to put on results for `new`."""
        return Table(new).index


def centred(W: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W less its weighted mean, so that sigma is the scale of the average row; and that mean."""
    W = np.ascontiguousarray(W)
    centre = weights @ W / weights.sum()
    return W - centre, centre


class FormulaDesign(Design):
    """A formula's design. `dot` is what its `.` stood for; `borrowed` the caller's names that it uses."""

    def __init__(
        self,
        variables: Sequence[Variable],
        columns: Mapping[str, pd.Series],
        location: Equation,
        scale: Equation | None,
        centre: np.ndarray,
        dot: Sequence[str],
        borrowed: Mapping[str, object],
    ) -> None:
        super().__init__(variables, location.variables, scale.variables if scale else (), centre)
        self.location = location
        self.scale = scale
        self.dot = tuple(dot)
        self.borrowed = dict(borrowed)
        self._encodings = [*location.encodings, *(scale.encodings if scale else ())]
        self.code = tuple(dict.fromkeys(e.name for e in self._encodings if not e.expression.listed))
        # Whether the first release would compute some term otherwise.
        self.revised = bool(location.gaps) or any(e.expression.revised for e in self._encodings)
        self._dtypes = {name: columns[name].dtype for name in self.variables}
        self._seen = {
            name: coded(columns[name])[1] for name in self.variables if is_categorical(columns[name])
        }
        for name in self.variables:
            direct = [e for e in self._encodings if e.levels and e.expression.direct == name]
            if direct:
                self.factors[name] = direct[0].reference_first()
            elif name in self._seen:
                self.factors[name] = tuple(self._seen[name])
            elif self._dtypes[name].kind == "b":
                self.factors[name] = (False, True)

    def columns_by_variable(self) -> dict[str, list[int]]:
        return {name: self.location.columns_using(name) for name in self.variables}

    def matrices(self, new: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table = Table(new)
        widths = len(self.location.names), len(self.centre)
        limits.check_design(len(table), sum(widths))
        valid = np.ones(len(table), dtype=bool)
        columns = {}
        for variable in self.declared:
            column = table.column(table.require(variable.name, ", which the fit used"))
            columns[variable.name] = column = variable.blank(column)
            valid &= ~pd.isna(column.array)
        rows = int(valid.sum())
        if rows == 0:
            return np.zeros((len(table), widths[0])), np.zeros((len(table), widths[1])), valid
        for variable in self.declared:
            name = variable.name
            column = columns[name] if rows == len(table) else columns[name][valid].reset_index(drop=True)
            columns[name] = conform(column, variable, self._dtypes[name], self._seen.get(name, ()))
        X = self.location.apply(columns, rows)
        W = self.scale.apply(columns, rows)[:, 1:] - self.centre if self.scale else np.empty((rows, 0))
        return _padded(X, valid), _padded(W, valid), valid


def _padded(matrix: np.ndarray, valid: np.ndarray) -> np.ndarray:
    if len(matrix) == len(valid):
        return matrix
    padded = np.zeros((len(valid), matrix.shape[1]))
    padded[valid] = matrix
    return padded


class ArrayDesign(Design):
    """The design of matrices used as given. The first `width` variables are X's columns.

    `named` says that those came with names, and `numbered` that they came with a frame's labels 0, 1, 2...
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        width: int,
        scale: Sequence[str],
        centre: np.ndarray,
        named: bool,
        numbered: bool,
    ) -> None:
        super().__init__(variables, [variable.name for variable in variables[:width]], scale, centre)
        self.named = named
        self.numbered = numbered

    def columns_by_variable(self) -> dict[str, list[int]]:
        return {name: [j] * (j < len(self.location_variables)) for j, name in enumerate(self.variables)}

    def _table(self, new: object) -> tuple[Table, bool]:
        """The new data, and whether its columns have labels."""
        count = len(self.variables)
        one_row = isinstance(new, pd.Series) and (count > 1 or self.variables[0] in map(str, new.index))
        return (Table(new), True) if one_row or is_table(new) else (array_table(new, count)[0], False)

    def index(self, new: object) -> pd.Index:
        return self._table(new)[0].index

    def _sources(self, table: Table, labelled: bool, own_names: bool) -> list[str]:
        """The column of the new data for each variable: by label if all are there, and else by position."""
        names = self.variables
        width = len(self.location_variables)
        found = [table.find(name) or (self.numbered and table.find(str(j))) for j, name in enumerate(names)]
        if labelled and all(found):
            return [str(name) for name in found]
        if self.named and own_names:
            for j, name in enumerate(names):
                table.require(name, ", which the fit used" + " in its scale" * (j >= width))
        if len(table.names) != len(names):
            further = f" Those of the scale alone, {listing(names[width:])}, come after X's."
            raise InputError(
                f"The new data has {len(table.names)} columns, but the fit has {len(names)}: "
                f"{listing(names)}. Give the same columns, in that order.{further * (width < len(names))}"
            )
        places = {name: j for j, name in enumerate(names)}
        numbers = {str(j): j for j in range(len(names))}
        if self.numbered or (not self.named and set(table.names) == set(numbers)):
            places = numbers | places
        if labelled and any(places.get(label, j) != j for j, label in enumerate(table.names)):
            warn(
                f"The new data's columns, {listing(table.names)}, are taken by position for "
                f"{listing(names)}, though their labels suggest another order. Reorder them, or pass an "
                "array if the order is right."
            )
        return table.names

    def values(self, new: object) -> tuple[np.ndarray, np.ndarray]:
        """A column for each of `variables`, and which rows are complete. The others are zeros."""
        table, labelled = self._table(new)
        sources = self._sources(table, labelled, has_names(new))
        limits.check_design(len(table), len(sources))
        columns = {n: v.blank(table.column(n)) for n, v in zip(sources, self.declared, strict=True)}
        values = stack(columns, len(table))
        valid = ~np.isnan(values).any(axis=1)
        values[~valid] = 0
        return values, valid

    def matrices(self, new: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, valid = self.values(new)
        W = values.take([self.variables.index(name) for name in self.scale_variables], axis=1) - self.centre
        W[~valid] = 0
        return np.ascontiguousarray(values[:, : len(self.location_variables)]), W, valid
