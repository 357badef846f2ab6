"""The stored design: how rows of new data become rows of the fit's matrix."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxqror.data import terms
from jaxqror.data.encoding import Encoding
from jaxqror.data.frames import Table, coded, is_categorical, is_table
from jaxqror.data.values import Value, listing
from jaxqror.data.variables import Variable, check_finite, conform
from jaxqror.errors import InputError
from jaxqror.runtime import limits


class Design:
    """Turns data into rows of the design matrix.

    Attributes
    ----------
    variables : tuple of str
        The raw variables of the right-hand side.
    factors : dict
        For each variable that acts as a factor, its levels, the reference first.
    code : tuple of str
        The terms that are code beyond the listed transforms, and so need trust when they are loaded.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.declared = tuple(variables)
        self.variables = tuple(variable.name for variable in variables)
        self.factors: dict[str, tuple[Value, ...]] = {}
        self.code: tuple[str, ...] = ()

    def matrix(self, new: object) -> tuple[np.ndarray, np.ndarray]:
        """A row for each row of `new`, and which rows are complete. The others are zeros."""
        raise NotImplementedError

    def index(self, new: object) -> pd.Index:
        """The index to put on results for `new`."""
        return Table(new).index


class FormulaDesign(Design):
    """A formula's design. `dot` is what its `.` stood for; `borrowed` the caller's names that it uses."""

    def __init__(
        self,
        variables: Sequence[Variable],
        columns: Mapping[str, pd.Series],
        products: Sequence[terms.Product],
        dot: Sequence[str],
        borrowed: Mapping[str, object],
    ) -> None:
        super().__init__(variables)
        self.dot, self.borrowed = tuple(dot), dict(borrowed)
        self._products = tuple(products)
        self._encodings: list[Encoding] = list(dict.fromkeys(f for product in products for f, _ in product))
        self.code = tuple(e.name for e in self._encodings if not e.expression.listed)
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

    def matrix(self, new: object) -> tuple[np.ndarray, np.ndarray]:
        table = Table(new)
        width = len(terms.column_names(self._products))
        limits.check_design(len(table), width)
        valid = np.ones(len(table), dtype=bool)
        columns = {}
        for variable in self.declared:
            column = table.column(table.require(variable.name, ", which the fit used"))
            columns[variable.name] = column = variable.blank(column)
            valid &= ~pd.isna(column.array)
        rows = int(valid.sum())
        if rows == 0:
            return np.zeros((len(table), width)), valid
        for variable in self.declared:
            name = variable.name
            column = columns[name] if rows == len(table) else columns[name][valid].reset_index(drop=True)
            columns[name] = conform(column, variable, self._dtypes[name], self._seen.get(name, ()))
        X = terms.fill(self._products, {e: e.apply(columns, rows) for e in self._encodings}, rows)
        if rows == len(table):
            return X, valid
        padded = np.zeros((len(table), width))
        padded[valid] = X
        return padded, valid


class ArrayDesign(Design):
    """The design of a matrix used as given. `named` says whether its columns came with names."""

    def __init__(self, variables: Sequence[Variable], named: bool) -> None:
        super().__init__(variables)
        self.named = named

    def _table(self, new: object) -> Table:
        if isinstance(new, pd.Series) and set(self.variables) <= {str(name) for name in new.index}:
            return Table(new)
        return array_table(new, len(self.variables))[0]

    def index(self, new: object) -> pd.Index:
        return self._table(new).index

    def matrix(self, new: object) -> tuple[np.ndarray, np.ndarray]:
        table = self._table(new)
        names: Sequence[str] = self.variables
        by_name = has_names(new) or isinstance(new, pd.Series)
        if not (by_name and all(table.find(name) for name in names)):
            if self.named and has_names(new):
                for name in names:
                    table.require(name, ", which the fit used")
            if len(table.names) != len(names):
                raise InputError(
                    f"The new data has {len(table.names)} columns, but the fit has {len(names)}: "
                    f"{listing(names)}. Give the same columns, in that order."
                )
            names = table.names
        limits.check_design(len(table), len(names))
        columns = {n: v.blank(table.column(n)) for n, v in zip(names, self.declared, strict=True)}
        X = stack(columns, len(table))
        valid = ~np.isnan(X).any(axis=1)
        X[~valid] = 0
        return X, valid


def has_names(X: object) -> bool:
    """Whether a matrix came with names of its own for its columns."""
    if isinstance(X, pd.DataFrame):
        return list(X.columns) != list(range(X.shape[1]))
    return is_table(X)


def array_table(X: object, width: int | None = None) -> tuple[Table, bool]:
    """A matrix as a table, and whether it had names. With `width`, a flat array of that length is one row."""
    if isinstance(X, pd.Series) and width in (None, 1):
        X = X.to_frame()
    if has_names(X):
        return Table(X), True
    if isinstance(X, pd.DataFrame):
        return Table(X.set_axis([f"x{j}" for j in range(X.shape[1])], axis=1)), False
    if hasattr(X, "toarray"):
        limits.check_design(*getattr(X, "shape", (0, 0)))
        X = X.toarray()
    try:
        array = np.ma.filled(X.astype(float), np.nan) if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
    except (ValueError, TypeError):
        raise InputError(
            "X must be a matrix of numbers, with the same number of values in each row."
        ) from None
    if array.ndim == 1:
        array = array[:, None] if width in (None, 1) else array[None, :]
    if array.ndim != 2:
        raise InputError(f"X must have two dimensions, rows by columns; its shape is {array.shape}.")
    limits.check_design(*array.shape)
    return Table(pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)), False


def stack(columns: Mapping[str, pd.Series], rows: int) -> np.ndarray:
    """Columns of numbers as a new matrix, with NaN where they are missing."""
    arrays = []
    for name, column in columns.items():
        if column.dtype.kind not in "bif":
            raise InputError(
                f"Column {name!r} of X does not hold numbers: it has {listing(coded(column)[1], 3)}. "
                "Code it as numbers, or use a formula, which codes factors for you."
            )
        check_finite(column, name)
        nullable = not isinstance(column.dtype, np.dtype)
        arrays.append(column.to_numpy(float, na_value=np.nan) if nullable else column.to_numpy())
    X = np.empty((rows, len(arrays)))
    for start in range(0, rows, 8192):
        for j, array in enumerate(arrays):
            X[start : start + 8192, j] = array[start : start + 8192]
    return X
