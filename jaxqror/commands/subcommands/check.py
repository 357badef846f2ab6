"""``jaxqror check``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import inputs, outputs


def run(arguments: Namespace) -> int:
    if not arguments.plot:
        inputs.refuse_unused(arguments, ("by",), "is for the figure. Give --plot too.")
    outputs.check(arguments, arguments.fits)
    fits = jq.Fits(inputs.each(inputs.load(arguments.fits[0], arguments)))
    table = fits.check()
    outputs.deliver(table, arguments)
    if arguments.plot:
        from jaxqror.report.figures import canvas, model_fit

        with canvas.for_a_file():
            by = arguments.by or model_fit.worst_variable(table)
            figure = model_fit.shares(fits, by=by, level=arguments.level, labels=arguments.labels)
        outputs.write_figure(arguments.plot, figure)
    return 0
