"""The Python code in a formula as a syntax tree: reading it, and routing its calls and arithmetic."""

import ast
import re
from collections.abc import Mapping

from jaxqror.data.formula import transforms
from jaxqror.data.formula.parser import QUOTED, Atom
from jaxqror.errors import InputError

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_DEEPEST = 100  # a deeper syntax tree is refused, since later steps walk it recursively


def parse(text: str) -> tuple[ast.Expression, str, dict[str, str]]:
    """The code's syntax tree, its text in a standard form, and the names that stood in backticks."""
    quoted: dict[str, str] = {}

    def alias(found: re.Match[str]) -> str:
        if not found.group().startswith("`"):
            return found.group()
        quoted[f"_quoted{len(quoted)}_"] = found.group()[1:-1]
        return f" _quoted{len(quoted) - 1}_ "

    try:
        tree = ast.parse(re.sub(QUOTED, alias, text).strip(), mode="eval")
        level: list[ast.AST] = [tree]
        for _ in range(_DEEPEST):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise RecursionError
        return tree, unparse(tree, quoted), quoted
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if from_r := re.match(r"as\.\w+(?=\()", text):
            raise transforms.unknown(from_r.group()) from None
        raise InputError(
            f"Cannot read {text!r} in the formula: {getattr(error, 'msg', 'it is too long or too deep')}. "
            "A name with spaces or punctuation goes in backticks."
        ) from None


def unparse(tree: ast.AST, quoted: Mapping[str, str]) -> str:
    """The tree's text, with the names that stood in backticks."""

    def restore(found: re.Match[str]) -> str:
        name = quoted.get(found.group(), found.group())
        return name if name.isidentifier() else f"`{name}`"

    return re.sub(r"_quoted\d+_", restore, ast.unparse(tree))


def canonical(atom: Atom) -> str:
    """A factor's text in a standard form, so that two spellings of it compare equal."""
    return parse(atom.text)[1] if atom.code else atom.text


class Instrument(ast.NodeTransformer):
    """Route calls through `_call`, which keeps their state, and arithmetic through `_number`."""

    def __init__(self) -> None:
        self.sites = 0

    def _leave(self, node: ast.AST) -> ast.AST:
        # A call in here runs once for each element, so it has no one result to keep.
        return node

    visit_Lambda = visit_ListComp = visit_GeneratorExp = visit_DictComp = visit_SetComp = _leave

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self.sites += 1
        arguments = [ast.Constant(self.sites), node.func, *node.args]
        return ast.Call(ast.Name("_call", ast.Load()), arguments, node.keywords)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = ast.Call(ast.Name("_counted", ast.Load()), [node.operand], [])
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, _ARITHMETIC):
            node.left = ast.Call(ast.Name("_number", ast.Load()), [node.left], [])
            node.right = ast.Call(ast.Name("_number", ast.Load()), [node.right], [])
        if isinstance(node.op, ast.Pow):
            return ast.Call(ast.Name("_power", ast.Load()), [node.left, node.right], [])
        return node
