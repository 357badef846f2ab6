"""A Sphinx extension that writes the reference from the package itself.

`public-api` documents public names from their docstrings. `command-flags` documents every command from its
argument parser.
"""

import argparse
import inspect
import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import jaxqror
from jaxqror.commands.parser import build

# Users get these from functions, so their constructors are not public.
RESULT_CLASSES = ("Fit", "Fits", "Estimate", "Crosscheck", "Model")
PRIVATE_MEMBERS = ("record",)


class PublicApi(SphinxDirective):
    """The entries for the names that it is given, each of which is in `jaxqror.__all__`."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        entries = "\n\n".join(autodoc_entry(name) for name in self.arguments[0].split())
        return self.parse_text_to_nodes(f"```{{eval-rst}}\n{entries}\n```")


def autodoc_entry(name: str) -> str:
    """The reStructuredText that makes autodoc document one public name."""
    value = getattr(jaxqror, name)
    if inspect.ismodule(value):
        functions = [f".. autofunction:: jaxqror.{name}.{function}" for function in value.__all__]
        return "\n\n".join([inspect.getdoc(value) or "", *functions])
    if not inspect.isclass(value):
        return f".. autofunction:: jaxqror.{name}"
    if issubclass(value, Exception):
        return f".. autoexception:: jaxqror.{name}\n   :show-inheritance:"
    if name not in RESULT_CLASSES:
        return f".. autoclass:: jaxqror.{name}"
    members = [member for member in vars(value) if member[0] != "_" and member not in PRIVATE_MEMBERS]
    options = f"\n   :undoc-members:\n   :members: {', '.join(members)}" if members else ""
    return f".. autoclass:: jaxqror.{name}(){options}"


class CommandFlags(SphinxDirective):
    """A section for each command, with a table for each group of its arguments."""

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        return self.parse_text_to_nodes(commands_markdown(), allow_section_headings=True)


def commands_markdown() -> str:
    """Every command in Markdown. A group of flags that several commands share is listed once."""
    _, commands = build()
    first_listed_under: dict[str, str] = {}
    overview = [
        f"| [`{name}`](#command-{name}) | {_escaped(parser.description or '')} |"
        for name, parser in commands.items()
    ]
    parts = ["## The commands", "\n".join(["| Command | Purpose |", "|---|---|", *overview])]
    for name, parser in commands.items():
        usage = parser.format_usage().removeprefix("usage: ").strip()
        parts += [f"(command-{name})=\n## jaxqror {name}", _escaped(parser.description or "")]
        parts.append(f"```text\n{usage}\n```")
        for group in parser._action_groups:  # noqa: SLF001
            rows = _rows(parser, group)
            if not rows:
                continue
            title = "Arguments" if group.title == "positional arguments" else _capitalised(group.title or "")
            owner = first_listed_under.setdefault("\n".join(rows), name)
            if owner != name and len(rows) > 3:
                parts.append(f"**{title}:** the same flags as [`jaxqror {owner}`](#command-{owner}).")
                continue
            parts.append(_escaped(group.description or ""))
            table = "\n".join([f"| {title} | Meaning |", "|---|---|", *rows])
            parts.append(f"```{{table}}\n:class: flags\n\n{table}\n```")
    return "\n\n".join(parts)


def _rows(parser: argparse.ArgumentParser, group: argparse._ArgumentGroup) -> list[str]:
    # argparse has no public way to list a parser's arguments, or to spell one as its help does.
    formatter = parser.formatter_class(parser.prog)
    rows = []
    for action in group._group_actions:  # noqa: SLF001
        if action.dest == "help" or action.help == argparse.SUPPRESS:
            continue
        spelling = formatter._format_action_invocation(action).replace("|", r"\|")  # noqa: SLF001
        meaning = formatter._expand_help(action) if action.help else ""  # noqa: SLF001
        rows.append(f"| `{spelling}` | {_escaped(meaning)} |")
    return rows


def _escaped(text: str) -> str:
    """Help as Markdown. A flag is set as code, which keeps its two hyphens from becoming a dash."""
    plain = re.sub(r"([\\|*_<\[`])", r"\\\1", text.strip())
    return re.sub(r"--\w[\w-]*", r"`\g<0>`", plain)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _keep_first_line_whole(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes whatever precedes a property's first colon for its type. Give it an empty one."""
    if what == "property" and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> dict[str, bool]:
    # Napoleon's own handler has the default priority, 500.
    app.connect("autodoc-process-docstring", _keep_first_line_whole, priority=400)
    app.add_directive("public-api", PublicApi)
    app.add_directive("command-flags", CommandFlags)
    return {"parallel_read_safe": True}
