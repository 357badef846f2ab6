"""Reproduce Rahman and Karnawat (2019): every table and figure, with the printed numbers beside ours."""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import jaxqror as jq
from experiments.paper import bias, densities, fitting, homeownership, output, sampling, studies, survey

PARTS = ("densities", "studies", "inefficiency", "bias", "homeownership", "samples")


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m experiments.paper",
        description=__doc__,
        epilog="@FILE stands for the arguments in FILE, one to a line.",
        fromfile_prefix_chars="@",
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, help="run these parts alone")
    add("--samples", type=int, nargs="?", const=100, metavar="N", help="add the study of N (100) new samples")
    add("--data", type=Path, metavar="FILE", help="the Pew survey; without it the application is synthetic")
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME=SOURCE",
        help=f"the column of FILE, or expression in its columns, for one of: {', '.join(survey.VARIABLES)}",
    )
    add("--allow-mismatch", action="store_true", help="fit FILE even if it differs from Table 5")
    add("--method", default="gibbs", choices=("gibbs", "gibbs-printed", "imh", "nuts", "auto"))
    add("--draws", type=int, default=15_000, help="draws kept from each fit (15000)")
    add("--seed", type=int, default=0)
    add("--output", type=Path, default=output.DEFAULT_FOLDER / "paper", metavar="FOLDER")
    args = parser.parse_args(argv)
    if args.data is None and (args.column or args.allow_mismatch):
        parser.error("--column and --allow-mismatch describe a file. Give it with --data.")
    if args.data is not None and args.only and "homeownership" not in args.only:
        parser.error("--data is for the part 'homeownership'. Add that to --only.")
    pairs = [pair.partition("=") for pair in args.column]
    args.column = {name.strip(): source.strip() for name, _, source in pairs}
    if not all(args.column.values()) or len(args.column) < len(pairs):
        parser.error("Give each --column once, as NAME=SOURCE, such as --column 'log_age=log(age)'.")
    if args.draws < 100 or args.seed < 0 or (args.samples is not None and args.samples < 2):
        parser.error("Give --draws of 100 or more, --samples of 2 or more, and --seed of 0 or more.")
    return args


def _run(args: argparse.Namespace) -> None:
    out = output.Output(args.output)
    run = fitting.Run(args.method, args.draws, args.seed)
    chosen = {*(args.only or PARTS[:-1]), *(["samples"] if args.samples else [])}
    parts: dict[str, Callable[[], None]] = {
        "densities": lambda: densities.report(out),
        "studies": lambda: studies.report(out, run),
        "inefficiency": lambda: studies.report_inefficiency(out, run),
        "bias": lambda: bias.report(out, run),
        "samples": lambda: sampling.report(out, args.samples or 100, args.seed),
    }
    if "homeownership" in chosen:
        # Read first, so that a wrong mapping is not found only after minutes of other work.
        loaded = homeownership.load(args.data, args.column, args.allow_mismatch, args.seed)
        parts["homeownership"] = lambda: homeownership.report(out, run, *loaded)
    for name in (name for name in PARTS if name in chosen):
        wall = time.monotonic()
        processor = time.process_time()
        parts[name]()
        wall = time.monotonic() - wall
        processor = time.process_time() - processor
        print(f"{name}: {wall:.0f} s, and {processor:.0f} s of processor time", file=sys.stderr)
    print(f"The tables and figures are in {args.output}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        _run(_arguments(argv))
    except jq.InputError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
