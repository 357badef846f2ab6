"""The random intercept of a formula, ``(1 | id)``."""

from collections.abc import Sequence

from jaxqror.data.formula import parser
from jaxqror.data.formula.parser import Atom
from jaxqror.errors import InputError
from jaxqror.spelling import option

# What may follow the term.
_ENDS: tuple[list[str], ...] = ([], ["+"], ["-"])


def split(formula: object) -> tuple[str, str | None]:
    """The formula without its `(1 | id)`, and that name. `parser.split` reports any other fault."""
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
