"""Linear combinations of the parameters, written as text."""

import ast
import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxqror.data.columns.values import suggestion
from jaxqror.data.columns.variables import as_list
from jaxqror.errors import InputError
from jaxqror.results.compute.intervals import Intervals

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w\[])"
_EXAMPLE = "Write a linear combination of the summary's rows, such as 'educ - 2 * income' or 'educ > income'."


def _with_placeholders(text: str, names: Sequence[str]) -> str:
    """Replace the parameters' names by p0, p1, ..., since Python would misread one such as scale[male]."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    token = re.compile(
        rf"`(?P<quoted>[^`]*)`|(?P<name>{known})(?![\w.\[(:])|{_NUMBER}|[-+*/()=<>\s]|(?P<other>[^-+*/=<>\s]+)"
    )

    def swap(found: re.Match[str]) -> str:
        name = found["quoted"] or found["name"] or found["other"]
        if name is not None and name not in names:
            raise InputError(f"The fit has no parameter {name!r}. {suggestion(name, names, 'parameters')}")
        return found[0] if name is None else f" p{names.index(name)} "

    return token.sub(swap, text)


def _evaluate(node: ast.expr, count: int) -> Float[np.ndarray, " count+1"]:
    """The weight of each parameter, and then the constant. ValueError for what is not linear."""
    match node:
        case ast.Name(name):
            return np.eye(1, count + 1, int(name[1:]))[0]
        case ast.Constant(int(number) | float(number)):
            return np.eye(1, count + 1, count)[0] * float(number)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _evaluate(operand, count) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.Compare(left, [relation], [right]):
            is_below = isinstance(relation, ast.Lt | ast.LtE)
            return (_evaluate(left, count) - _evaluate(right, count)) * (-1 if is_below else 1)
        case ast.BinOp(left, operator, right):
            one = _evaluate(left, count)
            other = _evaluate(right, count)
            if isinstance(operator, ast.Add | ast.Sub):
                return one + other if isinstance(operator, ast.Add) else one - other
            one_is_constant = not one[:-1].any()
            other_is_constant = not other[:-1].any()
            if isinstance(operator, ast.Mult) and (one_is_constant or other_is_constant):
                return other * one[-1] if one_is_constant else one * other[-1]
            if isinstance(operator, ast.Div) and other_is_constant and other[-1]:
                return one / other[-1]
    raise ValueError


def _linear(text: object, names: Sequence[str]) -> np.ndarray:
    """Parse one hypothesis into the weight of each parameter, followed by the constant."""
    if not isinstance(text, str):
        raise InputError(f"The hypothesis is {text!r}. {_EXAMPLE}")
    code = " ".join(_with_placeholders(text, names).split())
    # Python cannot parse a lone = in an expression.
    code = re.sub(r"(?<![<>=])=(?!=)", "==", code)
    with (
        contextlib.suppress(ValueError, SyntaxError, OverflowError, RecursionError),
        np.errstate(all="ignore"),
    ):
        tree = ast.parse(code, mode="eval").body
        weights = _evaluate(tree, len(names))
        is_nested = any(isinstance(node, ast.Compare) and node is not tree for node in ast.walk(tree))
        if weights[:-1].any() and np.isfinite(weights).all() and not is_nested:
            return weights
    raise InputError(f"Cannot read the hypothesis {text!r}. {_EXAMPLE}")


def table(
    draws: Float[np.ndarray, "draws free"], names: Sequence[str], asked: object, intervals: Intervals
) -> pd.DataFrame:
    """A row for each hypothesis: its posterior summary, and the probability that it is positive."""
    texts = as_list(asked)
    if not texts:
        raise InputError(f"No hypothesis is given. {_EXAMPLE}")
    weights = np.column_stack([_linear(text, names) for text in texts])
    values = draws @ weights[:-1] + weights[-1]
    found = pd.DataFrame(intervals.of(values), pd.Index(texts, name="hypothesis"), list(intervals.columns))
    return found.assign(p_positive=intervals.chance_above_zero(values))
