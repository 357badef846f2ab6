"""``jaxqror effects``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import flags, inputs, outputs
from jaxqror.errors import InputError


def run(arguments: Namespace) -> int:
    files = [name for name in (arguments.data, *(arguments.between or ())) if name is not None]
    if not files:
        inputs.refuse_unused(
            arguments, (*flags.READING, "weights"), "is for the files of --data or --between."
        )
    if arguments.values and not arguments.variables:
        raise InputError("--values needs its variable, as in: jaxqror effects FIT age --values 30 60.")
    outputs.check(arguments, [*arguments.fits, *files])
    fits = jq.Fits(inputs.each(inputs.load(arguments.fits[0], arguments)))
    options = inputs.given(arguments, ("change", "values", "weights", "level"))
    if arguments.data is not None:
        options["data"] = inputs.read(arguments.data, arguments)
    if arguments.between:
        options["between"] = tuple(inputs.read(name, arguments) for name in arguments.between)
    outputs.deliver(fits.effects(arguments.variables or None, **options), arguments, level=arguments.level)
    return 0
