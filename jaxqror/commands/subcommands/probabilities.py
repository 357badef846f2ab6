"""``jaxqror probabilities``."""

from argparse import Namespace

from jaxqror.commands import averaging, inputs


def run(arguments: Namespace) -> int:
    fits, options = averaging.fits_and_options(arguments)
    table = fits.probabilities(arguments.variable, merge=inputs.merged(arguments), **options)
    return averaging.deliver(fits, table, arguments)
