"""``jaxqror describe``."""

from argparse import Namespace

from jaxqror.commands import console, inputs, records
from jaxqror.files.describe import describe, describe_text


def run(arguments: Namespace) -> int:
    data = inputs.read(arguments.file, arguments)
    if arguments.json:
        console.write(records.document("describe", nrows=len(data), columns=records.rows(describe(data))))
    else:
        console.write(describe_text(data))
    return 0
