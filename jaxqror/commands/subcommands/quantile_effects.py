"""``jaxqror quantile-effects``."""

from argparse import Namespace

from jaxqror.commands import averaging, inputs
from jaxqror.options.results import QuantileEffectOptions


def run(arguments: Namespace) -> int:
    fits, options = averaging.fits_and_options(arguments, QuantileEffectOptions)
    source = fits if len(fits) > 1 else inputs.each(fits)[0]
    variables = arguments.variables or None
    options["quantiles"] = arguments.quantiles
    table = source.quantile_effects(variables, **options)
    shift = None
    if arguments.plot:
        from jaxqror.report.figures.effects import pure_shift

        shift = pure_shift(source, variables, options)
    return averaging.deliver(fits, table, arguments, part=arguments.part or "total", shift=shift)
