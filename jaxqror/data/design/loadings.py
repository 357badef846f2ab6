"""The loadings of a multilevel model: for each effect of each grouping, the column that it multiplies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from jaxqror.data.design.equation import Equation
from jaxqror.data.formula import parser, random_terms
from jaxqror.data.formula.expression import Scope
from jaxqror.data.formula.random_terms import RandomTerm
from jaxqror.data.formula.row_independence import Columns
from jaxqror.errors import InputError

_MOST_EFFECTS = 16  # of all the groupings together


class Effects(NamedTuple):
    """Those of one grouping."""

    names: tuple[str, ...] = ("Intercept",)
    blocks: tuple[int, ...] = (1,)  # the sizes of the runs of effects that are correlated


def are_needed(terms: Sequence[RandomTerm]) -> bool:
    """A model with no groups, or with one intercept, has no loadings."""
    distinct = [term for own in random_terms.by_grouping(terms).values() for term in own]
    return len(distinct) > 1 or not all(term.is_intercept for term in distinct)


@contextmanager
def _blamed(term: RandomTerm) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {term}: {error}") from error.__cause__


class Loadings:
    """The equations of the random terms, with each grouping's side by side. It acts as an `Equation`."""

    def __init__(self, terms: Sequence[RandomTerm], scope: Scope, stored: bool = False) -> None:
        self._terms = random_terms.by_grouping(terms)
        self._equations: dict[RandomTerm, Equation] = {}
        for term in (term for own in self._terms.values() for term in own):
            with _blamed(term):
                tokens = parser.split_terms(term.effects, scope.table.names)
                if "." in tokens:
                    raise InputError("Name the variables, in place of the dot.")
                self._equations[term] = Equation(tokens, (), scope, stored)
        self.encodings = [encoding for each in self._equations.values() for encoding in each.encodings]
        self.variables = list(dict.fromkeys(v for each in self._equations.values() for v in each.variables))

    @property
    def names(self) -> list[str]:
        return [name for each in self._equations.values() for name in each.names]

    @property
    def notes(self) -> list[str]:
        return [note for each in self._equations.values() for note in each.notes]

    def learn(self, columns: Columns, weights: np.ndarray) -> np.ndarray:
        parts = {}
        for term, equation in self._equations.items():
            with _blamed(term):
                parts[term] = equation.learn(columns, weights)
        if len(self.names) > _MOST_EFFECTS:
            raise InputError(
                f"The groups have {len(self.names)} effects in all, and the limit is {_MOST_EFFECTS}. For a "
                "factor f with many levels, write (1 | id) + (1 | id:f) in place of (f | id)."
            )
        for own in self._terms.values():
            matrix = np.hstack([parts[term] for term in own])
            sizes = np.abs(matrix).max(axis=0)
            if np.linalg.matrix_rank(matrix / np.where(sizes > 0, sizes, 1)) < matrix.shape[1]:
                raise InputError(
                    f"In {' + '.join(map(str, own))}, one effect repeats the others. Each term has an "
                    "intercept unless it starts with 0 +. Give each effect once, and leave out a constant."
                )
        return np.hstack(list(parts.values()))

    def apply(self, columns: Columns, rows: int) -> np.ndarray:
        return np.hstack([equation.apply(columns, rows) for equation in self._equations.values()])

    def effects(self) -> dict[tuple[str, ...], Effects]:
        """By grouping, once they are learned."""
        found = {}
        for by, terms in self._terms.items():
            names: list[str] = []
            blocks: list[int] = []
            for term in terms:
                own = self._equations[term].names
                names += own
                blocks += [len(own)] if term.is_correlated else [1] * len(own)
            found[by] = Effects(tuple(names), tuple(blocks))
        return found
