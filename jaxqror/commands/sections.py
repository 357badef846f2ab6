"""The sections of options that several commands share."""

from argparse import ArgumentParser

from jaxqror.commands import flags
from jaxqror.commands.flags import Group
from jaxqror.options.fitting import DataOptions, ModelOptions, QuantileOption
from jaxqror.options.reading import ReadingOptions
from jaxqror.options.results import ExactOption, FigureOptions
from jaxqror.options.tables import TEXT_FORMATS, CriteriaOption, LayoutOptions

FILE = "a CSV, Excel, .ods, SPSS, Stata, SAS, R or Parquet file; - for standard input; or example:anes96"


def model(parser: ArgumentParser, sampler_options: type) -> None:
    """Add the arguments that a command needs to fit a model."""
    parser.add_argument("file", metavar="FILE", help=FILE)
    parser.add_argument(
        "formula",
        metavar="FORMULA",
        help="""in double quotes, such as "y ~ age + C(region) + Q('home owner') + (1 | id)" """,
    )
    section = parser.add_argument_group("the model")
    flags.add(section, QuantileOption)
    flags.add(section, ModelOptions)

    section = parser.add_argument_group("the data")
    flags.add(section, DataOptions)
    # In Python, these two are forms of `levels` and `missing`.
    section.add_argument(
        "--merge",
        nargs="+",
        action="append",
        metavar=("LEVEL ANSWER", "ANSWER"),
        help="one of --levels, then the answers that it stands for; repeat for each merged level",
    )
    section.add_argument(
        "--missing-in",
        nargs="+",
        action="append",
        metavar=("COLUMN CODE", "CODE"),
        help="a column, then its codes or labels that mean no answer; repeat for each column",
    )

    section = parser.add_argument_group("sampling")
    flags.add(section, sampler_options)
    section.add_argument(
        "--no-cache", action="store_true", help="neither read nor keep compiled code on disk"
    )
    reading(parser)


def reading(parser: ArgumentParser) -> None:
    section = parser.add_argument_group("reading FILE", "Each is worked out from the file if not given.")
    flags.add(section, ReadingOptions)


def saved(parser: ArgumentParser, *, several: bool = False) -> None:
    parser.add_argument("fits", metavar="FIT", nargs="+" if several else 1, help="a file from 'fit --save'")
    section = parser.add_argument_group("the saved fit")
    quantiles(section, "use only these of its quantiles", "--quantile")
    section.add_argument(
        "--trusted", action="store_true", help="let its formula run any Python code; only for your own files"
    )


def quantiles(section: Group, meaning: str, flag: str = "--quantiles") -> None:
    section.add_argument(flag, type=flags.number, metavar="P", nargs="+", action="extend", help=meaning)


def results(parser: ArgumentParser, *, table: bool = True) -> Group:
    section = parser.add_argument_group("results")
    add = section.add_argument
    add("--json", action="store_true", help="print JSON, for a program to read")
    if table:
        add(
            "--table",
            metavar="PATH",
            help="write the table to a .tex, .md, .html, .csv or .txt file, or to -",
        )
        add("--table-format", choices=TEXT_FORMATS, help="its format; without --table, it is printed")
    return section


def fit_results(parser: ArgumentParser) -> Group:
    section = results(parser)
    for group in (LayoutOptions, FigureOptions, CriteriaOption, ExactOption):
        flags.add(section, group)
    add = section.add_argument
    add(
        "--jackknife",
        action="store_true",
        help="add standard errors that do not assume the error distribution",
    )
    add("--cutpoints", action="store_true", help="add the cut-points, with their intervals")
    add("--report", metavar="PATH", help="write one HTML page with the tables, figures and diagnostics")
    return section


def figure_results(parser: ArgumentParser, options: type = FigureOptions) -> Group:
    section = results(parser)
    section.add_argument("--plot", metavar="PATH", help="also draw it, to a .png, .pdf or .svg file")
    flags.add(section, options)
    return section
