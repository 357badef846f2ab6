"""The groups of a random intercept: each row's group, and the groups of new rows."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.packing import VALUE, Arrays, damaged, get, get_codes, get_variable
from jaxqror.data.columns.suspects import id_notes
from jaxqror.data.columns.table import Table, coded, is_table
from jaxqror.data.columns.values import Value, key, listing
from jaxqror.data.columns.variables import Variable, check_finite
from jaxqror.data.sample.clusters import hold_whole_groups
from jaxqror.data.sample.sampling import Sampling
from jaxqror.data.sample.selection import Selection
from jaxqror.errors import InputError, warn
from jaxqror.options.declaration import Placeholder

_FEW_GROUPS = 10


class Groups:
    """No groups. `Grouping` overrides every method, so that callers need not ask which they have."""

    name: str | None = None
    codes: np.ndarray | None = None  # of each row used, from 0
    labels: tuple[Value, ...] = ()
    format: ClassVar[int] = 1  # the first format of saved fit that holds it

    @property
    def left_out(self) -> str | None:
        """A caption that says what cross-validation leaves out, if that is not one observation."""
        return None

    def units(self, otherwise: np.ndarray | None) -> np.ndarray | None:
        """Each row's independent unit: its group, or else what is given."""
        return otherwise

    def clusters(self, asked: np.ndarray | None) -> np.ndarray | None:
        """Each row's cluster for the jackknife, given those that the user asked for."""
        return asked

    def sampling(self, given: Sampling) -> Sampling:
        """What the rows' sampling becomes beside these groups."""
        return given

    def difference(self, other: "Groups") -> str:
        """Why fits with the two cannot be compared; empty if they can."""
        return ""

    def of_rows(self, new: object, group: object, index: pd.Index) -> np.ndarray | None:
        """The codes of the rows to predict for, from the option `group`. None stands for the fit's rows."""
        if group is not None and group is not False:
            raise InputError("group is for a fit with a random intercept. Leave it out.")
        return None

    def columns(self) -> dict[str, pd.Index]:
        """Each row's label, under the name of its column."""
        return {}

    def parameter_labels(self) -> dict[str, list[str]]:
        """The labels of the groups' blocks of parameters."""
        return {}

    def draw_notes(self, draws: Mapping[str, np.ndarray]) -> list[str]:
        """Warnings about the posterior."""
        return []

    def estimate_notes(self, params: Mapping[str, Any]) -> list[str]:
        """Warnings about a point estimate."""
        return []

    def facts(self, weights: np.ndarray) -> list[tuple[str, str]]:
        """Lines for a printout."""
        return []

    def array_options(self) -> dict[str, object]:
        """The options of `fit_arrays` that state the groups."""
        return {}

    def as_json(self) -> dict[str, object] | None:
        return None

    def to_stored(self, arrays: dict[str, np.ndarray]) -> dict[str, object]:
        """Add the groups' arrays to those of a saved fit, and return their entries."""
        return {}


NO_GROUPS = Groups()


class Grouping(Groups):
    """The groups of one variable."""

    name: str
    codes: np.ndarray
    format: ClassVar[int] = 2

    def __init__(self, variable: Variable, codes: np.ndarray, labels: Sequence[Value]) -> None:
        self.variable = variable
        self.name = variable.name
        self.codes = codes.astype(np.int32)
        self.labels = tuple(labels)

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.labels, name=self.name)

    @property
    def left_out(self) -> str:
        return f"leaving out each {self.name}"

    def units(self, otherwise: np.ndarray | None) -> np.ndarray:
        return self.codes

    def clusters(self, asked: np.ndarray | None) -> np.ndarray:
        if asked is None:
            return self.codes
        if not hold_whole_groups(asked, self.codes):
            raise InputError(
                f"A group of {self.name!r} lies in several clusters. Give clusters of whole groups."
            )
        return asked

    def sampling(self, given: Sampling) -> Sampling:
        return given.with_groups(self.codes)

    def difference(self, other: Groups) -> str:
        if other.codes is None or np.array_equal(self.codes, other.codes):
            return ""
        return "different groups, and a whole group is what is left out. Compare their criteria() instead."

    def of_rows(self, new: object, group: object, index: pd.Index) -> np.ndarray:
        if new is None and group is None:
            return self.codes
        if group is None and is_table(new) and (name := Table(new).find(self.name)):
            column = Table(new).column(name)
        elif group is None or group is False:
            column = pd.Series(np.full(len(index), np.nan))
        else:
            by_row = group if checks.is_several(group) else [group] * len(index)
            column = Table(pd.DataFrame(index=index)).beside(by_row, "group")
        return self.of_new(column).astype(np.int32)

    def of_new(self, column: pd.Series) -> np.ndarray:
        """The rows' codes. Each group that was not fitted gets a negative one, as does each row with none."""
        codes, found = coded(self.variable.of_new(column, self.labels, is_id=True))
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

    def columns(self) -> dict[str, pd.Index]:
        return {self.name: self.index[self.codes]}

    def parameter_labels(self) -> dict[str, list[str]]:
        return {"group_sd": [f"sd({self.name})"]}

    def draw_notes(self, draws: Mapping[str, np.ndarray]) -> list[str]:
        lowest, middle, highest = np.quantile(draws["group_sd"], [0.025, 0.5, 0.975])
        # A density that is still high at zero puts its 2.5% point very near there.
        if lowest > 0.1 * middle:
            return []
        return [
            f"The data do not show that the groups of {self.name!r} differ: their sd may be zero, and is "
            f"below {highest:.2g}. Its mean and lower end are above zero only because an sd cannot be less."
        ]

    def estimate_notes(self, params: Mapping[str, Any]) -> list[str]:
        if not params["group_sd"] < 0.01 * params["sigma"]:
            return []
        return [
            f"The sd of the groups of {self.name!r} is estimated at zero, where its standard error does not "
            "hold. The rest is as without the groups. A full fit gives the sd an interval."
        ]

    def facts(self, weights: np.ndarray) -> list[tuple[str, str]]:
        sizes = np.bincount(self.codes, weights)
        span = " to ".join(dict.fromkeys(f"{size:,.0f}" for size in (sizes.min(), sizes.max())))
        noun = "observations" if sizes.max() > 1 else "observation"
        return [("Groups", f"{len(sizes):,} of {self.name}, with {span} {noun} each")]

    def array_options(self) -> dict[str, object]:
        return {"group": Placeholder("group")}

    def as_json(self) -> dict[str, object]:
        return {"name": self.name, "count": len(self.labels)}

    def to_stored(self, arrays: dict[str, np.ndarray]) -> dict[str, object]:
        arrays["group"] = self.codes
        variable = {"name": self.name, "missing": list(self.variable.missing), "labels": self.variable.labels}
        return {"grouping": {**variable, "groups": list(self.labels)}}


def find_column(table: Table, name: str | None) -> str | None:
    """The column that a formula's ``(1 | name)`` means, if it has one."""
    return None if name is None else table.require(name, ", which the formula groups by")


def check_term(name: str | None, outcome: Collection[str], factors: Collection[str]) -> None:
    """Refuse groups that are also the outcome, or a factor of the location."""
    if name in outcome:
        raise InputError(f"The formula groups by its outcome, {name!r}. Group by another column.")
    if name in factors:
        raise InputError(f"{name!r} is both a factor and the groups of (1 | ...). Keep one of the two.")


def build(name: str | None, kept: Selection, y: np.ndarray) -> tuple[Groups, list[str]]:
    """The groups of the variable of this name, if there is one, in the rows used; and the warnings."""
    if name is None:
        return NO_GROUPS, []
    kept.sampling.check_groups()
    column = kept.columns[name]
    check_finite(column, name)
    codes, labels = coded(column)
    if len(labels) < 2:
        raise InputError(f"{name!r} has one value, so there are no groups to differ. Leave the groups out.")
    sizes = np.bincount(codes, kept.weights)
    notes = id_notes(kept.variables[name], column)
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
    return Grouping(kept.variables[name], codes, labels), notes


def check_stored_term(groups: Groups, name: str | None) -> None:
    if (name is None) != (groups.name is None):
        raise damaged("its groups are not those of its formula")


def of_labels(group: object, count: int) -> Groups:
    """From an array that is taken as it is, as `Model.from_arrays` does."""
    if group is None:
        return NO_GROUPS
    # NumPy would make floats of a list that has both long ids and negative ones.
    labels = np.array(group, object) if isinstance(group, list | tuple) else np.asarray(group)
    if labels.shape != (count,) or pd.isna(labels).any():
        raise InputError("group must have a value for each row of X, and none missing.")
    codes, distinct = pd.factorize(labels, sort=True)
    return Grouping(Variable("group"), codes, distinct.tolist())


def from_stored(meta: Mapping[str, object], arrays: Arrays, rows: int) -> Groups:
    if "grouping" not in meta:
        return NO_GROUPS
    entry = meta["grouping"]
    labels = get(entry, "groups", list, VALUE)
    codes = get_codes(arrays, "group", rows, 0, len(labels))
    if len(set(labels)) < max(len(labels), 2) or not np.bincount(codes, minlength=len(labels)).all():
        raise damaged("a group is empty, or two have one name")
    return Grouping(get_variable(entry), codes, labels)
