"""The groups of a random intercept: `(1 | id)` in a formula, each row's group, and the groups of new rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxqror.data.columns.packing import VALUE, Arrays, damaged, get, get_codes
from jaxqror.data.columns.table import coded
from jaxqror.data.columns.values import Value, key, listing
from jaxqror.data.columns.variables import Variable, check_finite
from jaxqror.data.formula import parser
from jaxqror.data.formula.parser import Atom
from jaxqror.errors import InputError, warn
from jaxqror.spelling import option

_FEW_GROUPS = 10
_ENDS: tuple[list[str], ...] = ([], ["+"], ["-"])


@dataclass(frozen=True, eq=False)
class Grouping:
    variable: Variable
    codes: np.ndarray  # of each row used, from 0
    labels: tuple[Value, ...]

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.labels, name=self.name)

    def is_like(self, other: "Grouping") -> bool:
        return np.array_equal(self.codes, other.codes)

    def of_new(self, column: pd.Series) -> np.ndarray:
        """Codes. Each group that was not fitted gets its own below 0, and so does each row with none."""
        codes, found = coded(self.variable.blank(column))
        exact = {label: at for at, label in enumerate(self.labels)}
        # A number may come back as its text, or the reverse; but two texts that differ are two groups.
        texts = {key(label): at for label, at in exact.items() if isinstance(label, str)}
        numbers = {key(label): at for label, at in exact.items() if not isinstance(label, str)}
        places = [
            exact.get(value, (numbers if isinstance(value, str) else texts).get(key(value), -1 - at))
            for at, value in enumerate(found)
        ]
        if unseen := [value for value, place in zip(found, places, strict=True) if place < 0]:
            warn(
                f"The fit has no {self.name} {listing(unseen, 4)}, so those rows are predicted for a new "
                "group, averaged over the groups' distribution."
            )
        return np.where(codes < 0, -1 - len(found) - np.arange(len(codes)), np.array([*places, 0])[codes])


def split(formula: object) -> tuple[str, str | None]:
    """The formula without its `(1 | id)`, and that name. `formulas.split` reports any other fault."""
    if not isinstance(formula, str):
        return formula, None  # type: ignore[return-value]
    try:
        found = list(parser.scan(formula))
    except ValueError:
        return formula, None
    tokens = [token for token, _ in found]
    if "|" not in tokens:
        return formula, None
    bar = tokens.index("|")
    if "|" in tokens[bar + 2 :]:
        raise InputError(
            "The formula has a second grouping, and only one is supported. Keep one (1 | id). Make the other "
            f"a factor with C(...) or, if it holds whole groups, give it as {option('cluster')}."
        )
    first = max((at for at in range(bar) if tokens[at] == "("), default=0)
    last = next((at for at in range(bar, len(tokens)) if tokens[at] == ")"), 0)
    if not first or not last or tokens[first - 1] not in ("+", "~") or tokens[last + 1 :][:1] not in _ENDS:
        raise InputError("Write a random intercept as a term of its own, in brackets: 'y ~ x + (1 | id)'.")
    name = _name(tokens[first + 1 : bar], [token for token in tokens[bar + 1 : last] if token != "|"])
    before = formula[: found[first - 1][1]]
    after = formula[found[last][1] :]
    return (f"{before} 1{after}" if tokens[first - 1] == "~" else before[:-1].rstrip() + after), name


def _name(left: Sequence[Atom | str], right: Sequence[Atom | str]) -> str:
    if list(left) != ["1"]:
        raise InputError(
            "Random slopes are not supported, only a random intercept. Write (1 | id), and let a slope "
            "differ between groups by an interaction."
        )
    if "/" in right:
        raise InputError(
            "A nested, second grouping such as (1 | school/class) is not supported. Keep the inner one, with "
            f"labels that are unique, and give the outer one as {option('cluster')}."
        )
    if len(right) != 1 or not isinstance(right[0], Atom) or right[0].code:
        raise InputError(
            "In (1 | id), id must be one column's name. Make a column that holds each row's group."
        )
    return right[0].text


def build(
    variable: Variable, column: pd.Series, y: np.ndarray, weights: np.ndarray
) -> tuple[Grouping, list[str]]:
    """From the rows used. Also what to warn of."""
    check_finite(column, name := variable.name)
    codes, labels = coded(column)
    if len(labels) < 2:
        raise InputError(f"{name!r} has one value, so there are no groups to differ. Leave the groups out.")
    sizes = np.bincount(codes, weights)
    notes = []
    if len(labels) < _FEW_GROUPS:
        notes.append(
            f"There are only {len(labels)} groups of {name!r}, so their sd rests largely on its prior, and "
            "so do the intervals of the intercept and of anything that is constant within groups. If only "
            "these groups matter, use them as a factor instead."
        )
    if np.sum(sizes - 1) < 0.05 * len(sizes):
        notes.append(
            f"{np.mean(sizes == 1):.0%} of the groups of {name!r} have one row, so the groups' sd can hardly "
            "be told from the error's, and both rest on the prior and the error's law. Check the column, or "
            "leave the groups out."
        )
    elif np.array_equal(y, y[np.unique(codes, return_index=True)[1]][codes]):
        notes.append(
            f"The outcome never varies within a group of {name!r}, so the data do not bound the groups' sd "
            "against the error's, and the sizes reported come from the prior. Fit one row for each group."
        )
    return Grouping(variable, codes.astype(np.int32), tuple(labels)), notes


def to_stored(grouping: Grouping, arrays: dict[str, np.ndarray]) -> dict[str, object]:
    arrays["group"] = grouping.codes
    variable = grouping.variable
    described = {"name": variable.name, "missing": list(variable.missing), "labels": variable.labels}
    return {**described, "groups": list(grouping.labels)}


def from_stored(entry: object, arrays: Arrays, rows: int) -> Grouping:
    labels = get(entry, "groups", list, VALUE)
    codes = get_codes(arrays, "group", rows, 0, len(labels)).astype(np.int32)
    if len(set(labels)) < max(len(labels), 2) or not np.bincount(codes, minlength=len(labels)).all():
        raise damaged("a group is empty, or two have one name")
    missing = tuple(get(entry, "missing", list, str))
    value_labels = get(entry, "labels", dict, str)
    return Grouping(Variable(get(entry, "name", str), missing, value_labels), codes, tuple(labels))
