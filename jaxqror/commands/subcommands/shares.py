"""``jaxqror shares``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import inputs, outputs


def run(arguments: Namespace) -> int:
    outputs.check(arguments, arguments.fits)
    fits = jq.Fits(inputs.each(inputs.load(arguments.fits[0], arguments)))
    outputs.deliver(fits.shares(arguments.by, level=arguments.level), arguments, level=arguments.level)
    return 0
