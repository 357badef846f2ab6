"""``jaxqror describe``."""

from argparse import Namespace

from jaxqror.commands import console, inputs, json_output
from jaxqror.files.describe import describe, describe_text


def run(arguments: Namespace) -> int:
    data = inputs.read(arguments.file, arguments)
    search = arguments.search or ()
    if arguments.json:
        columns = json_output.rows(describe(data, search))
        console.write(json_output.document("describe", nrows=len(data), columns=columns))
    else:
        console.write(describe_text(data, search))
    return 0
