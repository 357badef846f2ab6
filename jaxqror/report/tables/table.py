"""`table`: quantiles and models side by side, or any of the package's DataFrames, in any format."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, Unpack, overload

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.table import QUESTIONS
from jaxqror.errors import InputError
from jaxqror.options.declaration import complete, defaults, takes
from jaxqror.options.tables import TEXT_FORMATS, UNCERTAINTIES, TableOptions
from jaxqror.report import variable_labels
from jaxqror.report.sources import each_fit
from jaxqror.report.tables import formats, grid, latex
from jaxqror.report.tables.grid import Grid, Number, Symbol
from jaxqror.results.compute import approximation
from jaxqror.results.fit import Fit
from jaxqror.results.fits import Fits
from jaxqror.results.output.printing import plain

Source: TypeAlias = Fit | Fits | Sequence[Fit | Fits] | Mapping[Any, Fit | Fits] | pd.DataFrame | pd.Series
# What heads a fit's columns: (quantile,), or (model's name, quantile).
Key = tuple[float] | tuple[str, float]

# The options that have no meaning when the source is a DataFrame.
_FOR_FITS = ("uncertainty", "level", "criteria", "exact", "stacked")
_MOST_DIGITS = 15
_GREEK = re.compile(r"sigma|gamma|delta\[\d+\]")
CRITERIA = {
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "dic": "DIC",
    "waic": "WAIC",
    "elpd_loo": "LOO elpd",
    "log_marginal_likelihood": "Log marginal likelihood",
}


@overload
def table(
    source: Source, *, format: Literal["frame"] = ..., **given: Unpack[TableOptions]
) -> pd.DataFrame: ...
@overload
def table(source: Source, *, format: str, **given: Unpack[TableOptions]) -> str: ...
@takes(TableOptions)
def table(source: Source, *, format: str = "frame", **given: Unpack[TableOptions]) -> pd.DataFrame | str:
    """A table for a paper, with a row for each parameter and columns for each fit.

    Parameters
    ----------
    source : Fit, Fits, list of either or mapping from a model's name to either, or DataFrame
        A DataFrame or Series, such as that of `Fit.effects` or `compare`, is written as it stands.
    format : {"frame", "text", "markdown", "latex", "html", "csv"}
        "frame" gives a DataFrame of numbers, and the others a string in which names are escaped.

    Returns
    -------
    DataFrame or str

    Examples
    --------
    >>> import jaxqror as jq
    >>> fits = jq.fit("y ~ x1 + x2", jq.datasets.load("study1"), quantile=[0.25, 0.75])
    >>> jq.table(fits, digits=0).loc[["x1"]]
    quantile  0.25      0.75
    statistic mean   sd mean   sd
    parameter
    x1        -4.0  1.0 -4.0  1.0
    >>> latex = jq.table(fits, format="latex", caption="The first study")
    """
    checks.choice("format", format, ("frame", *TEXT_FORMATS))
    options = _checked(complete(TableOptions, given))
    fits: dict[Key, Fit] = {}
    if isinstance(source, pd.DataFrame | pd.Series):
        if any(options.get(name) != defaults(TableOptions)[name] for name in _FOR_FITS):
            raise InputError(
                "uncertainty, level, criteria, exact and stacked apply to fits, not to a DataFrame."
            )
        frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    else:
        fits = _by_column(source)
        frame = _estimates(fits, options)
    frame = _renamed(frame, options["names"], _labelled(frame, fits, options["labels"]))

    digits = options["digits"]
    if format == "frame":
        return frame if digits is None else frame.round(digits)
    if format == "csv":
        return formats.to_csv(frame, digits)
    caption = plain(options["caption"] or "")
    if fits:
        header, sections = _cells(frame, fits, options["level"], options["stacked"], digits)
        cells = Grid(header, sections, 1, caption, _note(fits, options))
    else:
        cells = grid.from_frame(frame, digits, caption)
    cells = replace(cells, note=f"{cells.note} {approximation.sentence(frame)}".strip())
    if format == "latex":
        return latex.to_latex(cells, options["label"])
    return {"text": formats.to_text, "markdown": formats.to_markdown, "html": formats.to_html}[format](cells)


def _checked(options: TableOptions) -> TableOptions:
    checks.choice("uncertainty", options["uncertainty"], UNCERTAINTIES)
    options["level"] = checks.fraction("level", options["level"], 0.95)
    check_digits(options["digits"])
    label = options["label"]
    if label is not None and not re.fullmatch(r"[\w:./-]+", str(label), re.ASCII):
        raise InputError(
            f"label is {label!r}. Use letters, digits and : . / - _ only, such as 'tab:results'."
        )
    if options["cluster"] is not None and options["uncertainty"] != "jackknife":
        raise InputError("cluster changes only jackknife errors. Give uncertainty='jackknife' too.")
    return options


def check_digits(digits: object) -> None:
    if digits is not None and checks.whole_number("digits", digits, 0) > _MOST_DIGITS:
        raise InputError(f"digits is {digits}. Give at most {_MOST_DIGITS}.")


def _by_column(source: object) -> dict[Key, Fit]:
    """The single fits of a source, in the order of the table's columns."""
    if isinstance(source, list | tuple) and all(isinstance(fits, Fit | Fits) for fits in source):
        source = {f"({number})": fits for number, fits in enumerate(source, 1)}
    if isinstance(source, Mapping) and not isinstance(source, Fits):
        if not source or len(set(map(str, source))) < len(source):
            raise InputError("Give one or more models, each under a name of its own, such as {'GAL': fit}.")
        return {(str(name), fit.quantile): fit for name, fits in source.items() for fit in each_fit(fits)}
    return {(fit.quantile,): fit for fit in each_fit(source)}


def _factors(name: str) -> tuple[object, ...]:
    """An interaction's factors, sorted so that x:age equals age:x. A colon in brackets does not split."""
    if of_side := re.fullmatch(r"(scale|gap\d+)\[(.*)\]", name):
        return of_side[1], _factors(of_side[2])
    depths = itertools.accumulate((char in "([{") - (char in ")]}") for char in name)
    marked = "".join(
        "\0" if char == ":" and not depth else char for char, depth in zip(name, depths, strict=True)
    )
    return tuple(sorted(marked.split("\0")))


def _spellings(fits: Mapping[Key, Fit]) -> dict[str, str]:
    """Each parameter's name as the first model that has it spells it."""
    first: dict[tuple[object, ...], str] = {}
    same = {}
    for fit in fits.values():
        keys = Counter(map(_factors, fit.record.names))
        for name in fit.record.names:
            # With arrays or odd names a colon need not be a product.
            is_product = (
                fit.formula and keys[_factors(name)] == 1 and name not in fit.record.data.design.variables
            )
            same[name] = first.setdefault(_factors(name), name) if is_product else name
    return same


def _parameters(fits: Mapping[Key, Fit]) -> tuple[list[str], list[str]]:
    """Every model's coefficients, and then their other parameters."""
    same = _spellings(fits)
    slopes = list(dict.fromkeys(same[name] for fit in fits.values() for name in fit.record.data.columns))
    others = {
        same[name]: place
        for fit in fits.values()
        for place, block in enumerate(fit.model.spec.blocks)
        if place and block.is_free
        for name in block.labels(fit.record.columns)
    }
    return slopes, sorted(others, key=others.__getitem__)


def _side_by_side(parts: Mapping[Key, pd.DataFrame]) -> pd.DataFrame:
    names = ["model", "quantile", "statistic"][-1 - len(next(iter(parts))) :]
    return approximation.like(pd.concat(parts, axis=1, names=names), parts.values())


def _estimates(fits: Mapping[Key, Fit], options: TableOptions) -> pd.DataFrame:
    slopes, others = _parameters(fits)
    spellings = _spellings(fits)
    parts = {
        key: _statistics(fit, options).rename(index=spellings).reindex([*slopes, *others])
        for key, fit in fits.items()
    }
    frame = _side_by_side(parts)
    if options["criteria"]:
        both = [frame, _criteria(fits, options["exact"]).reindex(columns=frame.columns)]
        frame = approximation.like(pd.concat(both), both)
    return frame.rename_axis("parameter")


def _statistics(fit: Fit, options: TableOptions) -> pd.DataFrame:
    """Each parameter's mean, with its sd, standard error or interval."""
    if options["uncertainty"] == "jackknife":
        return fit.jackknife(cluster=options["cluster"], exact=options["exact"])[["mean", "se"]]
    summary = fit.summary(level=options["level"])
    if options["uncertainty"] == "interval":
        return summary[["mean", "lower", "upper"]]
    return summary[["mean", fit.record.uncertainty.error_column]]


def _criteria(fits: Mapping[Key, Fit], exact: bool) -> pd.DataFrame:
    parts = {
        key: fit.criteria(exact=exact).filter(list(CRITERIA)).rename(CRITERIA).to_frame("mean")
        for key, fit in fits.items()
    }
    return _side_by_side(parts)


def _labelled(frame: pd.DataFrame, fits: Mapping[Key, Fit], labels: object) -> dict[str, str]:
    """New names for the rows that name a variable."""
    if fits:
        name = variable_labels.of_fits(fits.values(), labels)
        rows = [row for fit in fits.values() for row in fit.record.coefficient_names]
    else:
        name = variable_labels.from_labels(frame.attrs.get(QUESTIONS, {}), labels)
        level = "variable" if "variable" in frame.index.names else -1
        rows = [row for row in frame.index.unique(level) if isinstance(row, str)]
    return {row: name(row) for row in rows if name(row) != row}


def _renamed(
    frame: pd.DataFrame, names: Mapping[str, str] | None, labelled: Mapping[str, str]
) -> pd.DataFrame:
    if names is None:
        return frame.rename(index=dict(labelled)) if labelled else frame
    if not isinstance(names, Mapping):
        raise InputError("names must map a row's name to its new one, such as {'educ': 'Education'}.")
    known = dict.fromkeys(name for at in range(frame.index.nlevels) for name in frame.index.unique(at))
    if unknown := [name for name in names if name not in known]:
        from jaxqror.data.columns.values import suggestion

        hint = suggestion(unknown[0], list(map(str, known)), "rows")
        raise InputError(f"names has {unknown[0]!r}, which is no row of the table. {hint}")
    return frame.rename(index={**labelled, **names})


def _cells(
    frame: pd.DataFrame,
    fits: Mapping[Key, Fit],
    level: float,
    stacked: bool,
    digits: int | None,
) -> tuple[list[list[tuple[str, int]]], list[list[list[str]]]]:
    """The header and the sections: coefficients, other parameters, and figures of the whole fit."""
    slopes, others = _parameters(fits)
    values = frame.to_numpy(float).reshape(len(frame), len(fits), -1)
    statistics = list(frame.columns.get_level_values(-1)[: values.shape[2]])
    blanks = [Number("")] * (0 if stacked else len(statistics) - 1)

    def one_for_each_fit(name: str, numbers: Iterable[Number]) -> list[str]:
        return [name, *(cell for number in numbers for cell in (number, *blanks))]

    coefficients: list[list[str]] = []
    other_parameters: list[list[str]] = []
    whole_fit = [one_for_each_fit("Observations", (Number(f"{fit.nobs:,}") for fit in fits.values()))]
    for at, (name, row) in enumerate(zip(map(plain, frame.index), values, strict=True)):
        if at >= len(slopes) + len(others):
            whole_fit.append(one_for_each_fit(name, (grid.number(value, 1, 1) for value in row[:, 0])))
            continue
        # The smallest spread sets the row's decimals. A 95% interval is about four sds wide.
        spreads = row[:, 1] if len(statistics) == 2 else (row[:, 2] - row[:, 1]) / 4
        scale = float(np.min(spreads[spreads > 0], initial=1))
        texts = [[grid.number(value, scale, digits) for value in column] for column in row.tolist()]
        section = coefficients if at < len(slopes) else other_parameters
        if at >= len(slopes) and name == others[at - len(slopes)] and _GREEK.fullmatch(name):
            name = Symbol(name)
        if stacked:
            form = "({})" if len(statistics) == 2 else "[{}, {}]"
            section.append([name, *(column[0] for column in texts)])
            brackets = [form.format(*column[1:]) if column[0] else "" for column in texts]
            section.append(["", *map(Number, brackets)])
        else:
            section.append([name, *(cell for column in texts for cell in column)])
    ends = {"lower": f"{50 * (1 - level):.6g}%", "upper": f"{50 * (1 + level):.6g}%"}
    keys = [(*map(plain, key[:-1]), f"p = {key[-1]:g}") for key in fits]
    if not stacked:
        named = frame.columns.get_level_values(-1)
        keys = [(*keys[at // len(statistics)], ends.get(name, name)) for at, name in enumerate(named)]
    return grid.spans(keys, [""]), [
        section for section in (coefficients, other_parameters, whole_fit) if section
    ]


def _note(fits: Mapping[Key, Fit], options: TableOptions) -> str:
    """What the numbers beside the means are, for each source of uncertainty among the fits."""
    is_interval = options["uncertainty"] == "interval"
    intervals = f"{100 * options['level']:g}% intervals"
    sources = [fit.record.uncertainty for fit in fits.values()]
    is_jackknife = options["uncertainty"] == "jackknife"
    # Asked for the jackknife, a fit with clusters gives it, in place of its own errors.
    own = [source for source in sources if (source.replaces_jackknife if is_jackknife else source.is_robust)]
    robust = {
        source.name: f"{source.qualifier} {intervals if is_interval else 'standard errors'}" for source in own
    }
    if len(own) == len(sources):
        what = " or ".join(robust.values())
    else:
        what = intervals if is_interval else "standard deviations"
        if is_jackknife:
            what = _jackknife_text(fits, options["cluster"])
        what += "".join(f" or, for {name}, {words}" for name, words in robust.items())
    if options["stacked"]:
        what += ", in brackets"
    note = f"Posterior means at quantile p, with {what}."
    if len({fit.quantile for fit in fits.values()}) > 1:
        note += next(iter(fits.values())).record.data.response.words.in_columns
    left_out = dict.fromkeys(filter(None, (fit.record.data.groups.left_out for fit in fits.values())))
    if options["criteria"] and left_out:
        note += f" With groups, WAIC and LOO are from {plain(', or '.join(left_out))}."
    return note


def _jackknife_text(fits: Mapping[Key, Fit], cluster: object) -> str:
    given = cluster if isinstance(cluster, str) else getattr(cluster, "name", None) or "the groups given"
    clusters = {fit.record.data.clustered_by if cluster is None else given for fit in fits.values()}
    text = "infinitesimal-jackknife standard errors"
    if named := sorted(plain(name) for name in clusters if name is not None):
        text += f", clustered by {' or '.join(named)}"
        if None in clusters:
            text += " where the model has clusters"
    return text
