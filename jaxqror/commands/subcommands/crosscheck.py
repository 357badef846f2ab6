"""``jaxqror crosscheck``."""

from argparse import Namespace

import jaxqror as jq
from jaxqror.commands import console, inputs, json_output


def run(arguments: Namespace) -> int:
    data, options = inputs.data_and_options(arguments)
    result = jq.crosscheck(arguments.formula, data, **options)
    if arguments.json:
        rates = result.ess_per_second.rename_axis(columns="run").stack().to_frame("ess_per_second")
        text = json_output.document(
            "crosscheck",
            verdict=result.verdict,
            threshold=result.threshold,
            runs=json_output.rows(result.runs),
            differences=json_output.rows(result.differences),
            ess_per_second=json_output.rows(rates),
        )
    console.write(text if arguments.json else repr(result))
    return {"agree": 0, "disagree": 1, "too few effective draws": 3}[result.verdict]
