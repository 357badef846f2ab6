"""``jaxqror predict``."""

from argparse import Namespace
from typing import TYPE_CHECKING

import jaxqror as jq
from jaxqror.commands import inputs, outputs
from jaxqror.options.declaration import declared
from jaxqror.options.reading import ReadingOptions
from jaxqror.options.results import (
    PredictDrawsOptions,
    PredictOptions,
    PredictQuantileOptions,
)

if TYPE_CHECKING:
    import pandas as pd


def run(arguments: Namespace) -> int:
    if arguments.file is None:
        inputs.refuse_unused(arguments, declared(ReadingOptions), "is for reading FILE. Give one after FIT.")
    outputs.check(arguments, [*arguments.fits, arguments.file])

    import numpy as np
    import pandas as pd

    from jaxqror.results.compute import approximation

    fits = inputs.each(inputs.load(arguments.fits[0], arguments))
    _settle_kind(arguments, fits[0])
    new = None if arguments.file is None else inputs.read(arguments.file, arguments)
    data = fits[0].record.data
    source = data.frame.assign(**data.groups.columns()) if new is None else new
    kept = _kept(source, arguments)
    numbers = pd.Index(1 + (data.rows if new is None else np.arange(len(new))), name="row")
    parts = {}
    for fit in fits:
        found = _predictions(fit, new, arguments).set_axis(numbers)
        for at, (name, column) in enumerate(kept.items()):
            while name in ("quantile", "row", *found.columns):
                name += "_"
            found.insert(at, name, column.array)
        parts[fit.quantile] = found
    frame = approximation.like(pd.concat(parts, names=["quantile"]), parts.values())
    outputs.deliver(
        frame, arguments, "csv", kind=arguments.kind, levels=fits[0].levels, level=arguments.level
    )
    return 0


def _settle_kind(arguments: Namespace, fit: "jq.Fit") -> None:
    """Give --kind its default, and refuse the options that belong to another kind."""
    response = fit.record.data.response
    arguments.kind = arguments.kind or ("probabilities" if response.offers("probabilities") else "quantile")
    if arguments.kind != "probabilities":
        unused = list(declared(PredictOptions))
        if arguments.kind == "quantile" and response.offers("quantile_intervals"):
            unused.remove("level")
        inputs.refuse_unused(arguments, unused, "is for --kind probabilities. Leave it out.")
    if arguments.kind != "quantile":
        unused = ["quantiles", *declared(PredictQuantileOptions)]
        inputs.refuse_unused(arguments, unused, "is for --kind quantile. Give that too.")
    if arguments.kind != "draws":
        inputs.refuse_unused(
            arguments, declared(PredictDrawsOptions), "is for simulated answers. Give --kind draws too."
        )


def _kept(source: "pd.DataFrame", arguments: Namespace) -> "dict[str, pd.Series]":
    from jaxqror.data.columns.table import Table

    why = ", which --keep names"
    if not arguments.file:
        why += " (without FILE, only the model's covariates are at hand)"
    names = [Table(source).require(name, why) for name in arguments.keep or ()]
    return {name: source[name] for name in names}


def _predictions(fit: "jq.Fit", new: "pd.DataFrame | None", arguments: Namespace) -> "pd.DataFrame":
    group = False if arguments.no_groups else None
    suffixes = [""] if arguments.level is None else ["", " lower", " upper"]
    if arguments.kind == "quantile":
        options = inputs.options_of(PredictQuantileOptions, arguments)
        shares = arguments.quantiles or [fit.quantile]
        found = fit.predict_quantile(new, quantile=shares, level=arguments.level, group=group, **options)
        what = fit.record.data.response.words.quantile
        names = [f"{what} at {share:g}" for share in shares] if arguments.quantiles else [what]
        return found.set_axis([name + suffix for suffix in suffixes for name in names], axis=1)
    if arguments.kind == "draws":
        drawn = fit.predict_draws(new, group=group, **inputs.options_of(PredictDrawsOptions, arguments))
        return drawn.set_axis([f"draw {at + 1}" for at in range(drawn.shape[1])], axis=1)
    found = fit.predict(new, group=group, **inputs.options_of(PredictOptions, arguments))
    return found.set_axis(
        [f"P({level}){suffix}" for suffix in suffixes for level in found.columns.unique("level")], axis=1
    )
