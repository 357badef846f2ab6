"""``jaxqror predict``."""

from argparse import Namespace
from typing import TYPE_CHECKING

import jaxqror as jq
from jaxqror.commands import flags, inputs, outputs

if TYPE_CHECKING:
    import pandas as pd


def run(arguments: Namespace) -> int:
    if arguments.file is None:
        inputs.refuse_unused(arguments, flags.READING, "is for reading FILE. Give one after FIT.")
    outputs.check(arguments, [*arguments.fits, arguments.file])

    import numpy as np
    import pandas as pd

    from jaxqror.results.compute import approximation

    fits = inputs.each(inputs.load(arguments.fits[0], arguments))
    _settle_kind(arguments, fits[0])
    new = None if arguments.file is None else inputs.read(arguments.file, arguments)
    source = fits[0].record.data.frame if new is None else new
    if new is None and (grouping := fits[0].record.data.grouping):
        source = source.assign(**{grouping.name: grouping.index[grouping.codes]})
    kept = _kept(source, arguments)
    numbers = pd.Index(1 + (fits[0].record.data.rows if new is None else np.arange(len(new))), name="row")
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
    arguments.kind = arguments.kind or ("probabilities" if len(fit.levels) > 1 else "quantile")
    if arguments.kind != "probabilities":
        has_interval = arguments.kind == "quantile" and fit.model.spec.outcome.has_unit
        inputs.refuse_unused(
            arguments,
            ("level", "merge", "exact")[has_interval:],
            "is for --kind probabilities. Leave it out.",
        )
    if arguments.kind != "quantile":
        inputs.refuse_unused(arguments, ("quantiles", "censored"), "is for --kind quantile. Give that too.")
    if arguments.kind != "draws":
        inputs.refuse_unused(arguments, ("draws", "seed"), "is for simulated answers. Give --kind draws too.")


def _kept(source: "pd.DataFrame", arguments: Namespace) -> "dict[str, pd.Series]":
    from jaxqror.data.columns.table import Table

    why = ", which --keep names" + " (without FILE, only the model's covariates are at hand)" * (
        not arguments.file
    )
    names = [Table(source).require(name, why) for name in arguments.keep or ()]
    return {name: source[name] for name in names}


def _predictions(fit: "jq.Fit", new: "pd.DataFrame | None", arguments: Namespace) -> "pd.DataFrame":
    group = False if arguments.no_groups else None
    ends = [""] if arguments.level is None else ["", " lower", " upper"]
    if arguments.kind == "quantile":
        shares = arguments.quantiles or [fit.quantile]
        what = "value" if fit.model.spec.outcome.has_unit else "category"
        found = fit.predict_quantile(
            new, quantile=shares, group=group, **inputs.given(arguments, ("level", "censored"))
        )
        names = [what + f" at {share:g}" * bool(arguments.quantiles) for share in shares]
        return found.set_axis([name + end for end in ends for name in names], axis=1)
    if arguments.kind == "draws":
        drawn = fit.predict_draws(new, group=group, **inputs.given(arguments, ("draws", "seed")))
        return drawn.set_axis([f"draw {at + 1}" for at in range(drawn.shape[1])], axis=1)
    found = fit.predict(
        new, level=arguments.level, merge=inputs.merged(arguments), group=group, exact=bool(arguments.exact)
    )
    return found.set_axis(
        [f"P({level}){end}" for end in ends for level in found.columns.unique("level")], axis=1
    )
