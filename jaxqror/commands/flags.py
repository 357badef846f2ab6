"""The groups of options that several commands share. One that is not given is left to the library."""

import argparse
from typing import TypedDict

from jaxqror.model import laws

FILE = "a CSV, Excel, .ods, SPSS, Stata, SAS, R or Parquet file; - for standard input; or example:anes96"
LEVEL = "the probability of the intervals (default: 0.95)"
LABELS = "in tables and figures, the file's variable labels in place of the names"
TABLE_FORMATS = ("text", "markdown", "latex", "html", "csv")
READING = (
    *("format", "sheet", "encoding", "delimiter", "decimal", "thousands"),
    *("header_row", "skip_rows", "na_values"),
)


class _Several(TypedDict):
    nargs: str
    action: str


SEVERAL: _Several = {"nargs": "+", "action": "extend"}
# argparse gives the type of a group of options no public name.
Group = argparse._ArgumentGroup


def number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        hint = ". Write decimals with a point, and part numbers with spaces" if "," in word else ""
        raise argparse.ArgumentTypeError(f"{word!r} is not a number{hint}") from None


def whole(word: str) -> int:
    try:
        return int(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word!r} is not a whole number") from None


def cutpoint(word: str) -> float | str:
    return "none" if word.lower() == "none" else number(word)


def limit(word: str) -> float | str | None:
    try:
        return None if word.lower() == "none" else float(word)
    except ValueError:
        return word


def censored(group: Group) -> None:
    group.add_argument(
        "--censored",
        action="store_true",
        default=None,
        help="the quantiles of what is seen, between the limits",
    )


def model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FILE)
    parser.add_argument(
        "formula",
        metavar="FORMULA",
        help="""in double quotes, such as "y ~ age + C(region) + Q('home owner') + (1 | id)" """,
    )
    add = parser.add_argument_group("the model").add_argument
    add("--quantile", type=number, metavar="P", help="one or more, in (0, 1) (default: 0.5)", **SEVERAL)
    add("--error", choices=laws.NAMES, help="the error law (default: gal)")
    add(
        "--scale",
        nargs="?",
        const=True,
        metavar="TERMS",
        help='what the spread depends on, such as "age + male"; alone, the formula\'s own terms',
    )
    add("--prior", help="scaled (default), paper, lasso, or a JSON file with the fields of jaxqror.Prior")
    add("--cutpoint", type=cutpoint, metavar="C", help="the second cut-point (default: 3); none fixes sigma")
    add = parser.add_argument_group("the data").add_argument
    add("--outcome", choices=("ordinal", "continuous"), help="the outcome's kind (default: ordinal)")
    add("--censor", type=limit, nargs=2, metavar=("LOWER", "UPPER"), help="each a number, a column or none")
    add("--brackets", type=number, metavar="EDGE", help="the known boundaries between the levels", **SEVERAL)
    add("--levels", metavar="LEVEL", help="the outcome's answers, lowest first; needed for text", **SEVERAL)
    add(
        "--merge",
        nargs="+",
        action="append",
        metavar=("LEVEL ANSWER", "ANSWER"),
        help="one of --levels, then the answers that it stands for; repeat for each merged level",
    )
    add("--missing", metavar="CODE", help="the outcome's codes or labels that mean no answer", **SEVERAL)
    add(
        "--missing-in",
        nargs="+",
        action="append",
        metavar=("COLUMN CODE", "CODE"),
        help="the same for any column; repeat for each",
    )
    add("--weights", metavar="COLUMN", help="frequency weights")
    add("--subset", metavar="COLUMN", help="fit only the rows where it is true or 1")
    add(
        "--survey-weights",
        nargs="?",
        const=1,
        metavar="COLUMN",
        help="sampling weights, for design-based intervals; alone, equal ones",
    )
    add("--strata", metavar="COLUMN", help="a survey's strata")
    add(
        "--cluster", metavar="COLUMN", help="a survey's PSUs; or else dependent rows, and implies --jackknife"
    )


def sampling(parser: argparse.ArgumentParser, *, one_sampler: bool) -> None:
    add = parser.add_argument_group("sampling").add_argument
    if one_sampler:
        methods = ("auto", "imh", "gibbs", "gibbs-printed", "nuts")
        add("--method", choices=methods, help="the sampler (default: auto, which is imh or else nuts)")
    add("--draws", type=whole, metavar="N", help="draws kept from each chain (default: 2500)")
    add("--chains", type=whole, metavar="N", help="chains (default: 4)")
    add("--warmup", type=whole, metavar="N", help="tuning iterations of each chain (default: the sampler's)")
    if one_sampler:
        add("--thin", type=whole, metavar="N", help="keep one iteration in N (default: 1)")
        add("--tuning", type=number, nargs=2, metavar=("IOTA1", "IOTA2"), help="fix the Gibbs factors")
    add("--seed", type=whole, metavar="N", help="the same seed gives the same draws (default: 0)")
    add("--progress", action=argparse.BooleanOptionalAction, help="a progress bar (default: in a terminal)")
    add("--no-cache", action="store_true", help="neither read nor keep compiled code on disk")


def reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading FILE", "Each is worked out from the file if not given."
    ).add_argument
    add("--format", help="csv, tsv, xlsx, xls, ods, sav, por, dta, xpt, sas7bdat, rds, rda or parquet")
    add("--sheet", help="a workbook's sheet or an R file's data frame, by name or counted from 1")
    add("--encoding", help="such as cp1250")
    add("--delimiter", metavar="MARK", help="one character, or tab")
    add("--decimal", metavar="MARK", help="point or comma")
    add("--thousands", metavar="MARK", help='the mark between groups of digits; "" for none')
    add("--header-row", type=whole, metavar="N", help="the line with the columns' names, counted from 1")
    add("--skip-rows", type=whole, metavar="N", help="rows to drop directly below the header")
    add("--na-values", nargs="*", action="extend", metavar="VALUE", help="values missing in any column")


def saved(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    parser.add_argument("fits", metavar="FIT", nargs="+" if several else 1, help="a file from 'fit --save'")
    add = parser.add_argument_group("the saved fit").add_argument
    add("--quantile", type=number, metavar="P", help="use only these of its quantiles", **SEVERAL)
    add("--trusted", action="store_true", help="let its formula run any Python code; only for your own files")


def results(parser: argparse.ArgumentParser, *, table: bool = True) -> Group:
    group = parser.add_argument_group("results")
    add = group.add_argument
    add("--json", action="store_true", help="print JSON, for a program to read")
    if table:
        add(
            "--table",
            metavar="PATH",
            help="write the table to a .tex, .md, .html, .csv or .txt file, or to -",
        )
        add("--table-format", choices=TABLE_FORMATS, help="its format; without --table, it is printed")
    return group


def fit_results(parser: argparse.ArgumentParser) -> Group:
    group = results(parser)
    add = group.add_argument
    add(
        "--uncertainty",
        choices=("sd", "interval", "jackknife"),
        help="what the table puts beside each mean (default: sd, or jackknife with --jackknife)",
    )
    add("--stacked", action="store_true", default=None, help="put that under the mean, in brackets")
    add("--digits", type=whole, metavar="N", help="the table's decimals (default: as each row needs)")
    add("--level", type=number, default=0.95, metavar="P", help=LEVEL)
    add("--criteria", action="store_true", help="add AIC, BIC, DIC, WAIC, LOO and the marginal likelihood")
    add("--jackknife", action="store_true", help="add errors that do not rely on the error law")
    exact(group, "the criteria and the jackknife")
    add("--cutpoints", action="store_true", help="add the cut-points, with their intervals")
    add("--labels", action="store_true", help=LABELS)
    add("--report", metavar="PATH", help="write one HTML page with the tables, figures and diagnostics")
    return group


def exact(group: Group, what: str = "the result") -> None:
    group.add_argument(
        "--exact", action="store_true", default=None, help=f"take no shortcut to {what} on many rows"
    )


def merge(group: Group) -> None:
    group.add_argument(
        "--merge",
        nargs="+",
        action="append",
        metavar=("NAME LEVEL", "LEVEL"),
        help="report these levels as one answer; repeat for each",
    )


def population(parser: argparse.ArgumentParser) -> Group:
    group = parser.add_argument_group("the rows to average over")
    add = group.add_argument
    add("--data", metavar="FILE", help="these rows (default: the rows of the fit)")
    add("--weights", metavar="COLUMN", help="the weights of a file's rows")
    add(
        "--by",
        metavar="COLUMN",
        help="within each subgroup of a covariate, or of a column of --data",
        **SEVERAL,
    )
    add(
        "--at",
        nargs="+",
        action="append",
        metavar=("COLUMN VALUE", "VALUE"),
        help="set a covariate in every row, to each value in turn; repeat for each covariate",
    )
    add("--draws", type=whole, metavar="N", help="use only this many draws, to save time")
    exact(group)
    return group


def figure_results(parser: argparse.ArgumentParser, *, labels: bool = True) -> Group:
    group = results(parser)
    add = group.add_argument
    add("--plot", metavar="PATH", help="also draw it, to a .png, .pdf or .svg file")
    if labels:
        add("--labels", action="store_true", help=LABELS)
    add("--level", type=number, default=0.95, metavar="P", help=LEVEL)
    return group
