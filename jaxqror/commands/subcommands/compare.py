"""``jaxqror compare``."""

from argparse import Namespace
from pathlib import Path

import jaxqror as jq
from jaxqror.commands import inputs, outputs
from jaxqror.errors import InputError


def run(arguments: Namespace) -> int:
    paths = arguments.fits
    stems = [Path(path).stem for path in paths]
    names = arguments.names or (stems if len(set(stems)) == len(paths) else paths)
    if not len(names) == len(set(names)) == len(paths):
        raise InputError(
            f"There are {len(paths)} fits, and each needs a name of its own. "
            "Give each file once, or give --names as many different names."
        )
    outputs.check(arguments, paths)
    fits = {name: inputs.load(path, arguments) for name, path in zip(names, paths, strict=True)}
    outputs.deliver(jq.compare(fits, exact=bool(arguments.exact)), arguments)
    return 0
