"""``jaxqror share-below``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import inputs, outputs


def run(arguments: Namespace) -> int:
    if not arguments.plot:
        inputs.refuse_unused(arguments, ("along",), "is for the figure. Give --plot too.")
    outputs.check(arguments, arguments.fits)
    fits = inputs.each(inputs.load(arguments.fits[0], arguments))
    source = jq.Fits(fits) if len(fits) > 1 else fits[0]
    response = fits[0].record.data.response
    has_only_figure = response.offers("quantile_curves") and not response.offers("share_below")
    if not (arguments.plot and has_only_figure):
        outputs.deliver(source.share_below(quantiles=arguments.quantiles), arguments)
    if arguments.plot:
        from jaxqror.report import plots
        from jaxqror.report.figures import canvas

        with canvas.for_a_file():
            options = inputs.given(arguments, ("quantiles", "level", "labels"))
            outputs.write_figure(arguments.plot, plots.quantile_curves(source, arguments.along, **options))
    return 0
