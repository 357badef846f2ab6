"""``jaxqror fit``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import inputs, summary


def run(arguments: Namespace) -> int:
    summary.check(arguments, [arguments.file, inputs.prior_file(arguments)])
    data, options = inputs.data_and_options(arguments)
    summary.present(jq.fit(arguments.formula, data, **options), arguments)
    return 0
