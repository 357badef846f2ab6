"""From prepared data and options to records: by one sampler, or by all that apply."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxqror import checks
from jaxqror.data.prepare import Prepared
from jaxqror.errors import InputError, warn
from jaxqror.model import build
from jaxqror.model.model import Model
from jaxqror.results.assessment.misfit import Checker
from jaxqror.results.assessment.sampler_agreement import smallest_ess
from jaxqror.results.compute import survey_errors
from jaxqror.results.posterior.record import Record, Request, columns_of, rows_of
from jaxqror.results.posterior.warnings import data_notes
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers import choose

_WITNESSES = ("gibbs", "imh", "nuts")
_GIBBS_THINNING = 4
_MOST_THINNING = 50
_WANTED_ESS = 1000


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if checks.is_several(value):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (
        value if isinstance(value, int) or (isinstance(value, float) and np.isfinite(value)) else str(value)
    )


def coding(options: Mapping[str, object]) -> dict[str, object]:
    """Those checked options that the data does not record, as plain values for a report to state."""
    columns = [
        name for name in ("weights", "survey_weights", "strata", "subset") if isinstance(options[name], str)
    ]
    given = {name: options[name] for name in ("levels", "missing", *columns)}
    # An iterator has been used up by now.
    return {name: _plain(value) for name, value in given.items() if not isinstance(value, Iterator | None)}


@one_blas_thread()
def models(data: Prepared, quantile: object, error: object, prior: object, cutpoint: object) -> list[Model]:
    rows = rows_of(data)
    columns = columns_of(data)
    seen = build.observed(rows, len(data.levels), cutpoint, data.brackets)
    return [
        Model(rows, build.spec(rows, seen, value, error, prior, columns))
        for value in build.checked_quantiles(quantile)
    ]


@one_blas_thread()
def _warn_of_data(data: Prepared) -> tuple[str, ...]:
    notes = tuple(data_notes(data))
    for note in notes:
        warn(note)
    return notes


@one_blas_thread()
def _sample(data: Prepared, model: Model, asked: Request, notes: tuple[str, ...]) -> Record:
    checker = Checker(data, model)
    posterior = choose.sample(model, asked.method, asked.settings)
    return Record(data, model, posterior, asked, notes, checker.notes(posterior))


def fit_each(data: Prepared, models: Sequence[Model], asked: Request) -> list[Record]:
    choose.check(models[0], asked.method, asked.settings, len(models))
    fewest = survey_errors.DRAWS_A_PARAMETER * sum(block.size for block in models[0].spec.free)
    if data.survey and asked.settings.draws * asked.settings.chains < fewest:
        raise InputError(
            f"A survey's errors need {fewest:,} draws in all for this model. Ask for more draws."
        )
    notes = _warn_of_data(data)
    records = []
    for model in models:
        records.append(record := _sample(data, model, asked, notes))
        for note in record.draw_notes:
            warn(f"At quantile {record.quantile:g}: {note}" if len(models) > 1 else note)
    return records


def _witness(data: Prepared, model: Model, asked: Request, notes: tuple[str, ...]) -> tuple[Record, float]:
    """A run and its seconds. The Gibbs sampler runs again, more thinned, until it has enough to say."""
    thin = _GIBBS_THINNING if asked.method == "gibbs" else 1
    wanted = min(_WANTED_ESS, asked.settings.draws * asked.settings.chains / 4)
    while True:
        began = time.perf_counter()
        record = _sample(data, model, replace(asked, settings=replace(asked.settings, thin=thin)), notes)
        seconds = time.perf_counter() - began
        if asked.method != "gibbs" or thin == _MOST_THINNING or smallest_ess(record) >= 0.7 * wanted:
            return record, seconds
        thin = min(_MOST_THINNING, math.ceil(thin * wanted / max(smallest_ess(record), 1)))


def fit_by_all(
    data: Prepared, models: Sequence[Model], asked: Request
) -> tuple[dict[float, dict[str, Record]], dict[tuple[float, str], float], dict[str, str]]:
    """The records by quantile and sampler, their seconds, and why any sampler was left out."""
    left_out = {method: why for method in _WITNESSES if (why := choose.why_not(models[0], method))}
    methods = [method for method in _WITNESSES if method not in left_out]
    for method in methods:
        choose.check(models[0], method, asked.settings, len(methods) * len(models))
    notes = _warn_of_data(data)
    seconds = {}
    records: dict[float, dict[str, Record]] = {}
    for model in models:
        quantile = float(model.spec.quantile)
        for method in methods:
            record, seconds[quantile, method] = _witness(data, model, replace(asked, method=method), notes)
            records.setdefault(quantile, {})[method] = record
            for note in record.posterior.notes:
                warn(f"At quantile {quantile:g}: {note}")
    return records, seconds, left_out
