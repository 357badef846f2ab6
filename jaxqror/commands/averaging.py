"""What the commands that average over rows share: their options, and the table and figure that they give."""

from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jaxqror as jq
from jaxqror.commands import inputs, outputs
from jaxqror.errors import InputError
from jaxqror.options.declaration import declared
from jaxqror.options.reading import ReadingOptions

if TYPE_CHECKING:
    import pandas as pd


def fits_and_options(arguments: Namespace, group: type) -> "tuple[jq.Fits, dict[str, Any]]":
    """The saved fits, and the options of this group with any files read."""
    between = getattr(arguments, "between", None) or ()
    files = [name for name in (arguments.data, *between) if name is not None]
    if not files:
        unused = [*declared(ReadingOptions), "weights"]
        inputs.refuse_unused(arguments, unused, "is for the files of --data or --between.")
    if arguments.values and not getattr(arguments, "variables", True):
        raise InputError(
            f"--values needs its variable, as in: jaxqror {arguments.command} FIT age --values 30 60."
        )
    outputs.check(arguments, [*arguments.fits, *files])
    fits = jq.Fits(inputs.each(inputs.load(arguments.fits[0], arguments)))
    options = inputs.options_of(group, arguments)
    if arguments.data is not None:
        options["data"] = inputs.read(arguments.data, arguments)
    if between:
        options["between"] = tuple(inputs.read(name, arguments) for name in between)
    return fits, options


def deliver(fits: "jq.Fits", table: "pd.DataFrame", arguments: Namespace, **drawing: Any) -> int:
    """Write the table, and any figure. `drawing` goes to the function that draws it."""
    outputs.deliver(table, arguments, level=arguments.level)
    if arguments.plot:
        from jaxqror.report import variable_labels
        from jaxqror.report.figures import canvas, effects

        drawers: dict[str, Callable[..., Any]] = {
            "effects": effects.draw_effects,
            "quantile-effects": effects.draw_quantile_effects,
            "probabilities": effects.draw_probabilities,
        }
        every = inputs.each(fits)
        name = variable_labels.of_fits(every, arguments.labels)
        with canvas.for_a_file():
            figure = drawers[arguments.command](every, table, arguments.level, name, **drawing)
        outputs.write_figure(arguments.plot, figure)
    return 0
