"""``jaxqror effects``."""

from argparse import Namespace

from jaxqror.commands import averaging
from jaxqror.options.results import EffectOptions


def run(arguments: Namespace) -> int:
    fits, options = averaging.fits_and_options(arguments, EffectOptions)
    table = fits.effects(arguments.variables or None, **options)
    return averaging.deliver(fits, table, arguments, ratio=bool(arguments.ratio))
