"""A model's linear predictors, as data: the location's, and those of any side equations such as the scale."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxqror.data.design.collinearity import check_rank
from jaxqror.data.design.equation import Equation
from jaxqror.data.formula import parser
from jaxqror.data.formula.expression import Scope
from jaxqror.data.formula.parser import Atom
from jaxqror.errors import InputError
from jaxqror.spelling import option

LOCATION = "location"
# The matrix of what the groups' effects multiply, if there is more than one intercept.
LOADINGS = "loadings"
# A matrix for each predictor that a model has, by name, the location's first.
Matrices = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Predictor:
    """One linear predictor in the rows used."""

    matrix: np.ndarray  # a side equation's is centred at its weighted mean
    columns: tuple[str, ...]  # the names of its coefficients
    text: str | None  # its terms; None if it was given as a matrix


@dataclass(frozen=True)
class SideEquation:
    """An equation besides the location's, which the option of its name asks for.

    It has no intercept of its own, since another parameter is that. A subclass names the two.
    """

    given: object  # the option's value: terms, a matrix, or True

    name: ClassVar[str]
    intercept: ClassVar[str]
    symbol: ClassVar[str]  # of its matrix
    fewest_levels: ClassVar[int] = 0  # with fewer categories it has no coefficients

    @classmethod
    def has_coefficients(cls, levels: Sized) -> bool:
        """For an outcome with these categories."""
        return len(levels) >= cls.fewest_levels

    @property
    def is_asked(self) -> bool:
        return bool(self.given) if isinstance(self.given, bool | np.bool_) else self.given is not None

    @property
    def copies_location(self) -> bool:
        return isinstance(self.given, bool | np.bool_) and bool(self.given)

    @property
    def prefix(self) -> str:
        """The start of a message about this equation."""
        if self.copies_location:
            return f"In {option(self.name, True)}: "
        if isinstance(self.given, str):
            return f"In {option(self.name, self.given)}: "
        return f"In {option(self.name).rstrip('=')}: "

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Errors that are raised meanwhile say that they are about this equation."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.prefix}{error}") from error.__cause__

    def text(self, formula: str) -> str:
        """The option as a right-hand side."""
        if self.copies_location:
            return parser.right_side(formula)
        if not isinstance(self.given, str):
            raise InputError(
                "It must be text such as 'x1 + x2', or True for the formula's own terms, "
                f"not {type(self.given).__name__}."
            )
        return self.given.strip().removeprefix("~").strip()

    def equation(
        self, tokens: Sequence[Atom | str], dot: Sequence[str], scope: Scope, stored: bool = False
    ) -> Equation:
        """The terms after an intercept, which is there whatever the terms say. Callers drop its column."""
        equation = Equation([*tokens, "+", "1"], dot, scope, stored)
        if not equation.encodings:
            raise InputError(
                f"There is no term for the {self.name} to depend on. Name a variable, or leave the "
                "option out."
            )
        return equation

    def column_names(self, names: Sequence[str]) -> tuple[str, ...]:
        """The names of its coefficients, such as ``scale[male]``."""
        unique: dict[str, None] = {}
        for name in names:
            name = f"{self.name}[{name}]"
            while name in unique:
                name = f"{self.name}[{name}]"
            unique[name] = None
        return tuple(unique)

    def check(self, matrix: np.ndarray, names: Sequence[str]) -> list[str]:
        """`check_rank` for its columns, before they are centred."""
        return check_rank(np.column_stack([np.ones(len(matrix)), matrix]), [self.intercept, *names])


def centred(matrix: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A matrix less its weighted mean, and that mean. Its equation's intercept is then the average row's."""
    matrix = np.ascontiguousarray(matrix)
    centre = weights @ matrix / weights.sum()
    return matrix - centre, centre
