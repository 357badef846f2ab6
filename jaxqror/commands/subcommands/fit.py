"""``jaxqror fit``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror import spelling
from jaxqror.commands import inputs
from jaxqror.commands.subcommands import summary


def run(arguments: Namespace) -> int:
    summary.check(arguments, [arguments.file, inputs.prior_file(arguments)])
    data, options = inputs.data_and_options(arguments)
    result = jq.fit(arguments.formula, data, **options)
    summary.present(result, arguments, spelling.command(["jaxqror", *arguments.words]))
    return 0
