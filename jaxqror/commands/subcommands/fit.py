"""``jaxqror fit``."""

import shlex
from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import inputs
from jaxqror.commands.subcommands import summary


def run(arguments: Namespace) -> int:
    summary.check(arguments, [arguments.file, inputs.prior_file(arguments)])
    data, options = inputs.data_and_options(arguments)
    result = jq.fit(arguments.formula, data, **options)
    summary.present(result, arguments, shlex.join(["jaxqror", *arguments.words]))
    return 0
