"""``jaxqror quantile-effects``."""

from argparse import Namespace

from jaxqror.commands import averaging, inputs
from jaxqror.options.results import QuantileEffectOptions


def run(arguments: Namespace) -> int:
    fits, options = averaging.fits_and_options(arguments, QuantileEffectOptions)
    source = fits if len(fits) > 1 else inputs.each(fits)[0]
    table = source.quantile_effects(arguments.variables or None, quantiles=arguments.quantiles, **options)
    return averaging.deliver(fits, table, arguments)
