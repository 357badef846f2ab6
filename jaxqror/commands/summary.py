"""``jaxqror summary``, and all that ``jaxqror fit`` does once it has its draws."""

from argparse import Namespace
from collections.abc import Iterable

import jaxqror as jq
from jaxqror import checks
from jaxqror.commands import console, inputs, outputs, records


def check(arguments: Namespace, sources: Iterable[str | None]) -> None:
    checks.fraction("--level", arguments.level, 0.95)
    outputs.check(arguments, sources)


def present(result: "jq.Fit | jq.Fits", arguments: Namespace) -> None:
    fits = inputs.each(result)
    if arguments.json:
        console.write(records.document("fit", fits=[records.fit(fit, arguments.level) for fit in fits]))
    else:
        console.write(repr(result))
