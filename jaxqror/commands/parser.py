"""The commands and their options. This imports nothing heavy, so that help and usage errors are instant."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxqror.commands import console, flags
from jaxqror.version import __version__

_EXAMPLES = """\
examples:
  jaxqror describe example:anes96
  jaxqror fit example:anes96 "PID ~ selfLR + age + educ" --quantile 0.25 0.5 0.75 --save pid.jq
  jaxqror effects pid.jq educ

'jaxqror COMMAND --help' lists a command's options."""


class Parser(argparse.ArgumentParser):
    """Short errors, no abbreviated options, and any word that starts like a negative number is a value."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        if "required" in message:
            message += ". Put them before the options"
        console.say("error", f"{message}.\nSee '{self.prog} --help'.")
        raise SystemExit(2)

    def print_help(self, file: object = None) -> None:
        console.write(self.format_help())


def build() -> tuple[Parser, dict[str, Parser]]:
    """The program's parser, and each command's."""
    parser = Parser(
        prog="jaxqror",
        description="Bayesian quantile regression for ordinal, bracketed and continuous outcomes.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxqror {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, operands: str, purpose: str, more: str = "") -> Parser:
        return commands.add_parser(
            name,
            prog=f"jaxqror {name}",
            usage=f"%(prog)s {operands} [options]",
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}. {more}",
        )

    describe = command("describe", "FILE", "list a file's columns, their questions, types and levels")
    describe.add_argument("file", metavar="FILE", help=flags.FILE)
    describe.add_argument(
        "--search",
        metavar="TEXT",
        help="only the columns with one of these in the name or question",
        **flags.SEVERAL,
    )
    flags.reading(describe)
    flags.results(describe, table=False)

    fit = command("fit", "FILE FORMULA", "fit a model at one or more quantiles")
    flags.model(fit)
    flags.sampling(fit, one_sampler=True)
    flags.reading(fit)
    flags.fit_results(fit).add_argument("--save", metavar="PATH", help="save the fit, for the other commands")

    summary = command("summary", "FIT", "print, tabulate or report a saved fit")
    flags.saved(summary)
    flags.fit_results(summary)
    summary.add_argument("--cluster", metavar="COLUMN", help="a covariate that groups the jackknife's rows")

    _predict(command("predict", "FIT [FILE]", "predict the outcome from a saved fit, as CSV"))
    operands = "FIT [VARIABLE ...]"
    flags.merge(
        _effects(command("effects", operands, "show how covariates move each category's probability"))
    )
    group = _effects(command("quantile-effects", operands, "show how far covariates move each quantile"))
    flags.censored(group)
    group.add_argument(
        "--quantiles",
        type=flags.number,
        metavar="P",
        help="from one fit, any (default: 0.1 0.25 0.5 0.75 0.9); from several, each fit gives its own",
        **flags.SEVERAL,
    )
    _probabilities(
        command("probabilities", "FIT VARIABLE", "trace each category's probability along a covariate")
    )

    hypothesis = command(
        "hypothesis", "FIT HYPOTHESIS ...", "summarise linear combinations of the parameters"
    )
    flags.saved(hypothesis)
    hypothesis.add_argument("hypotheses", metavar="HYPOTHESIS", nargs="+", help='such as "educ - 2 * income"')
    flags.results(hypothesis).add_argument(
        "--level", type=flags.number, default=0.95, metavar="P", help=flags.LEVEL
    )

    groups = command("group-effects", "FIT", "show each group's own intercept")
    flags.saved(groups)
    flags.figure_results(groups, labels=False)

    below = command("share-below", "FIT", "show the share of a continuous outcome below each fitted quantile")
    flags.saved(below)
    add = flags.figure_results(below).add_argument
    add("--quantiles", type=flags.number, metavar="P", help="from one fit, any", **flags.SEVERAL)
    add(
        "--along",
        metavar="VARIABLE",
        help="the covariate along which --plot draws the quantiles over the data",
    )

    check = command("check", "FIT", "say where the answers' spread or shares depart from a fit")
    flags.saved(check)
    flags.figure_results(check).add_argument(
        "--by", metavar="COLUMN", help="the covariate within which --plot shows the shares"
    )

    compare = command("compare", "FIT [FIT ...]", "compare saved fits of the same rows and outcome")
    flags.saved(compare, several=True)
    compare.add_argument("--names", nargs="+", metavar="NAME", help="a name for each FIT (default: its file)")
    flags.exact(flags.results(compare))

    crosscheck = command(
        "crosscheck",
        "FILE FORMULA",
        "fit by gibbs, imh and nuts, and say whether they agree",
        "The exit status is 0 if they agree, 1 if they disagree, and 3 with too few effective draws to say.",
    )
    flags.model(crosscheck)
    flags.sampling(crosscheck, one_sampler=False)
    flags.reading(crosscheck)
    flags.results(crosscheck, table=False)
    return parser, dict(commands.choices)


def _predict(parser: Parser) -> None:
    flags.saved(parser)
    parser.add_argument("file", metavar="FILE", nargs="?", help="new rows (default: the rows of the fit)")
    add = parser.add_argument_group("what to predict").add_argument
    add(
        "--kind",
        choices=("probabilities", "quantile", "draws"),
        help="each category's probability (default, unless there are none), a quantile, or simulated answers",
    )
    add("--level", type=flags.number, metavar="P", help="add intervals of this probability, such as 0.95")
    add("--draws", type=flags.whole, metavar="N", help="simulated answers for each row (default: 100)")
    add("--seed", type=flags.whole, metavar="N", help="the seed of the simulated answers (default: 0)")
    add(
        "--quantiles",
        type=flags.number,
        metavar="P",
        help="for --kind quantile: any, from each fit",
        **flags.SEVERAL,
    )
    add("--no-groups", action="store_true", help="average over the groups, instead of using each row's own")
    add("--keep", metavar="COLUMN", help="columns of FILE to copy beside the predictions", **flags.SEVERAL)
    flags.reading(parser)
    flags.merge(group := flags.results(parser))
    flags.censored(group)
    flags.exact(group, "the probabilities")


def _effects(parser: Parser) -> flags.Group:
    flags.saved(parser)
    parser.add_argument("variables", metavar="VARIABLE", nargs="*", help="covariates (default: all)")
    add = parser.add_argument_group("the change").add_argument
    add("--change", type=flags.number, metavar="STEP", help="add this to a number (default: the derivative)")
    add("--values", nargs=2, metavar=("FROM", "TO"), help="set the variable to one value, then to the other")
    add("--between", nargs=2, metavar=("BEFORE", "AFTER"), help="contrast two files of rows instead")
    flags.population(parser)
    flags.reading(parser)
    return flags.figure_results(parser)


def _probabilities(parser: Parser) -> None:
    flags.saved(parser)
    parser.add_argument("variable", metavar="VARIABLE", help="a covariate")
    parser.add_argument(
        "--values", metavar="VALUE", help="where (default: across its range)", **flags.SEVERAL
    )
    flags.population(parser)
    flags.reading(parser)
    flags.merge(flags.figure_results(parser))


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments; or SystemExit, once help or a usage error has been printed."""
    parser, commands = build()
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] not in commands:
        if words and not words[0].startswith("-"):
            parser.error(f"There is no command {words[0]!r}. {_hint(words[0], list(commands), 'commands')}")
        parser.parse_args(words)
        parser.error(f"Give a command: {', '.join(commands)}")
    chosen = commands[words[0]]
    arguments, extra = chosen.parse_known_intermixed_args(
        words[1:], argparse.Namespace(command=words[0], words=words)
    )
    if unknown := [word.partition("=")[0] for word in extra if word.startswith("--")]:
        known = [flag for flag in chosen._option_string_actions if flag.startswith("--")]
        chosen.error(f"There is no option {unknown[0]}. {_hint(unknown[0], known, 'options')}")
    if extra:
        hint = ". Put the formula, and any name with a space, in quotes" if "formula" in arguments else ""
        chosen.error(f"Too many arguments: {' '.join(extra)}{hint}")
    return arguments


def _hint(word: str, known: list[str], what: str) -> str:
    import difflib

    close = difflib.get_close_matches(word, known, n=1)
    return f"The nearest is {close[0]}" if close else f"The {what} are {', '.join(known)}"
