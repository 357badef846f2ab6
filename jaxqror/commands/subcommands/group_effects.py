"""``jaxqror group-effects``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import inputs, outputs


def run(arguments: Namespace) -> int:
    outputs.check(arguments, arguments.fits)
    fits = jq.Fits(inputs.each(inputs.load(arguments.fits[0], arguments)))
    table = fits.group_effects(level=arguments.level)
    outputs.deliver(table.rename_axis([*table.index.names[:-1], "group"]), arguments, level=arguments.level)
    if arguments.plot:
        from jaxqror.report.figures import canvas, groups

        with canvas.for_a_file():
            figure = groups.group_effects(fits, level=arguments.level)
        outputs.write_figure(arguments.plot, figure)
    return 0
