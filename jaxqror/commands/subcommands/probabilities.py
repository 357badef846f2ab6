"""``jaxqror probabilities``."""

from argparse import Namespace

from jaxqror.commands import averaging
from jaxqror.options.results import CurveOptions


def run(arguments: Namespace) -> int:
    fits, options = averaging.fits_and_options(arguments, CurveOptions)
    table = fits.probabilities(arguments.variable, **options)
    return averaging.deliver(fits, table, arguments)
