"""The terms of the scale equation: how they are read and named, and how messages say that they are meant."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from jaxqror.data.design.collinearity import check_rank
from jaxqror.data.design.equation import Equation
from jaxqror.data.formula import parser
from jaxqror.data.formula.expression import Scope
from jaxqror.data.formula.parser import Atom
from jaxqror.errors import InputError
from jaxqror.spelling import option


def is_on(scale: object) -> bool:
    """Whether the option asks for a scale equation."""
    return bool(scale) if isinstance(scale, bool | np.bool_) else scale is not None


def is_true(scale: object) -> bool:
    """Whether the option asks for the location's own terms."""
    return isinstance(scale, bool | np.bool_) and bool(scale)


def prefix(scale: object) -> str:
    """The start of a message about the scale."""
    if isinstance(scale, str) or is_true(scale):
        return f"In {option('scale', scale if isinstance(scale, str) else True)}: "
    return f"In {option('scale').rstrip('=')}: "


@contextmanager
def blamed(scale: object) -> Iterator[None]:
    """Errors raised meanwhile say that they are about the scale."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix(scale)}{error}") from error.__cause__


def text(scale: object, formula: str) -> str:
    """The option as a right-hand side."""
    if is_true(scale):
        return parser.right_side(formula)
    if not isinstance(scale, str):
        raise InputError(
            "It must be text such as 'x1 + x2', or True for the formula's own terms, "
            f"not {type(scale).__name__}."
        )
    return scale.strip().removeprefix("~").strip()


def equation(
    tokens: Sequence[Atom | str], dot: Sequence[str], scope: Scope, stored: bool = False
) -> Equation:
    """The scale's terms after an intercept. That is sigma, so it is there whatever the terms say."""
    found = Equation([*tokens, "+", "1"], dot, scope, stored)
    if not found.encodings:
        raise InputError(
            "There is no term for the scale to depend on. Name a variable, or leave the option out."
        )
    return found


def column_names(names: Sequence[str]) -> tuple[str, ...]:
    """The names of the scale's coefficients."""
    unique: dict[str, None] = {}
    for name in names:
        name = f"scale[{name}]"
        while name in unique:
            name = f"scale[{name}]"
        unique[name] = None
    return tuple(unique)


def check(W: np.ndarray, names: Sequence[str]) -> list[str]:
    """`check_rank` for columns that are not yet centred."""
    return check_rank(np.column_stack([np.ones(len(W)), W]), ["sigma", *names])
