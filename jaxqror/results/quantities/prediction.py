"""Category probabilities, crossing quantiles, and posterior predictive draws."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror import checks
from jaxqror.data.columns.table import Table, is_table
from jaxqror.data.columns.values import Value
from jaxqror.data.prepare import Prepared
from jaxqror.data.sample.groups import Grouping
from jaxqror.errors import InputError
from jaxqror.model.model import Model
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute import approximation
from jaxqror.results.compute.approximation import Balanced
from jaxqror.results.compute.intervals import Intervals
from jaxqror.results.compute.tiles import Reduction, Tiles
from jaxqror.results.posterior.record import Record, rows_of
from jaxqror.results.quantities import continuous_quantiles, quantiles
from jaxqror.results.quantities.merged_levels import Answers
from jaxqror.runtime import chunks, limits
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers.driver import pick


class Cases(NamedTuple):
    """What to predict for."""

    rows: Rows
    is_complete: np.ndarray
    labels: pd.Index


def cases(data: Prepared, new: object, group: object = None, *, limited: bool = True) -> Cases:
    """The user's rows or, with None, those fitted. Unless `limited`, they need and have no limits."""
    if new is None:
        found = Cases(
            rows_of(data) if limited else continuous_quantiles.uncensored(rows_of(data)),
            np.ones(len(data.y), bool),
            data.frame.index,
        )
    else:
        X, W, valid = data.design.matrices(new)
        found = Cases(
            Rows.new(X, W, None, data.bounds_of(new, len(X)) if limited else ()),
            valid,
            data.design.index(new),
        )
    if not data.grouping:
        if group is not None and group is not False:
            raise InputError("group is for a fit with a random intercept. Leave it out.")
        return found
    if new is None and group is None:
        return found
    return found._replace(rows=replace(found.rows, group=_groups(data.grouping, new, group, found.labels)))


def _groups(grouping: Grouping, new: object, group: object, labels: pd.Index) -> np.ndarray:
    if group is None and is_table(new) and (name := Table(new).find(grouping.name)):
        column = Table(new).column(name)
    elif group is None or group is False:
        column = pd.Series(np.full(len(labels), np.nan))
    else:
        each = group if checks.is_several(group) else [group] * len(labels)
        column = Table(pd.DataFrame(index=labels)).beside(each, "group")
    return grouping.of_new(column).astype(np.int32)


def categorical(codes: np.ndarray, asked: Cases, levels: Sequence[Value]) -> pd.Categorical:
    dtype = pd.CategoricalDtype(list(levels), ordered=True)
    return pd.Categorical.from_codes(np.where(asked.is_complete, codes, -1), dtype=dtype)


def _over_draws(tiles: Tiles, rows: Rows, answers: Answers, reduce: Reduction, width: int) -> np.ndarray:
    found = np.empty((len(rows), width, len(answers.names)))
    for part in chunks.slices(len(rows), found[:1].size):
        found[part] = tiles.probabilities(rows.take(part), reduce, width, answers.of_level)
    return found


def _from_few_draws(
    tiles: Tiles, rows: Rows, answers: Answers, few: Balanced
) -> tuple[np.ndarray, np.ndarray]:
    """The mean probabilities, and each row's largest added error."""

    def reduce(draws: np.ndarray) -> np.ndarray:
        means = draws @ few.weights
        sd = np.sqrt(
            np.maximum(np.einsum("ij,ij->i", draws, draws) / draws.shape[1] - draws.mean(axis=1) ** 2, 0)
        )
        # Some weights are negative, which could take a very skewed probability out of its range.
        is_sound = (means[:, 0] >= 0) & (means[:, 0] <= 1 + 1e-12)
        return np.column_stack([means[:, 0], np.where(is_sound, few.error(means) / (sd + 1e-9), np.inf)])

    found = _over_draws(
        Tiles(tiles.spec, pick(tiles.draws, few.chosen), tiles.nodes), rows, answers, reduce, 2
    )
    return found[:, :1], found[:, 1].max(axis=1)


@one_blas_thread()
def probabilities(
    model: Model, tiles: Tiles, asked: Cases, answers: Answers, intervals: Intervals | None, exact: bool
) -> pd.DataFrame:
    """An interval's ends need all the draws, so only the means take a shortcut."""
    names = ["mean", "lower", "upper"] if intervals else ["mean"]

    def reduce(draws: np.ndarray) -> np.ndarray:
        return np.column_stack([draws.mean(axis=1), *(intervals.ends(draws.T, True) if intervals else ())])

    rows = asked.rows
    count = len(answers.names)
    error = 0.0
    may_shorten = not (exact or intervals or "intercepts" in tiles.draws) and approximation.are_many(
        rows.unanswered()
    )
    if may_shorten and (few := approximation.balanced(model, tiles.draws)):
        found, errors = _from_few_draws(tiles, rows, answers, few)
        again = ~(errors <= approximation.TOLERANCE)
        found[again] = _over_draws(tiles, rows.take(again), answers, reduce, 1)
        error = errors[~again].max(initial=0)
    else:
        found = _over_draws(tiles, rows, answers, reduce, len(names))
    found[~asked.is_complete] = np.nan
    columns = pd.Index(answers.names, name="level")
    if intervals:
        codes = np.divmod(np.arange(3 * count), count)
        columns = pd.MultiIndex([names, columns], [*codes], names=["statistic", "level"])  # type: ignore
    return approximation.stated(
        pd.DataFrame(found.reshape(len(rows), len(columns)), asked.labels, columns, copy=False), error
    )


def predictive_draws(
    spec: Spec, draws: Params, asked: Cases, levels: Sequence[Value], count: int, seed: int
) -> pd.DataFrame:
    count = checks.whole_number("draws", count, 1)
    rows = asked.rows
    random = np.random.default_rng(checks.whole_number("seed", seed, 0))
    # A cell takes a byte or two, and a column of a data frame about a thousand more.
    if count * (len(rows) * (8 if spec.outcome.n_known == 0 else 1) + 1024) > limits.MAX_DRAW_BYTES:
        raise InputError(
            f"{count:,} draws of {len(rows):,} rows would not fit in memory. Ask for fewer draws."
        )
    every = spec.regression(draws)
    columns = {}
    unseen = 0 if rows.group is None else -min(rows.group.min(initial=0), 0)
    for column, at in enumerate(np.resize(random.permutation(len(draws["cutpoints"])), count)):
        regression = pick(every, at)
        if regression.group_sd is not None:
            # The codes of new groups are below 0, and so count from the end.
            known = () if regression.intercepts is None else regression.intercepts
            regression = regression._replace(
                intercepts=np.r_[known, regression.group_sd * random.standard_normal(unseen)]
            )
        latent = regression.location(rows) + regression.scale(rows) * regression.law.draw(random, len(rows))
        if spec.outcome.n_known:
            columns[column] = categorical(np.searchsorted(draws["cutpoints"][at], latent), asked, levels)
        else:
            columns[column] = np.where(asked.is_complete, continuous_quantiles.censored(latent, rows), np.nan)
    return pd.DataFrame(columns, asked.labels, copy=False).rename_axis(columns="draw")


def quantile_table(fit: Record, asked: Cases, shares: Sequence[float], level: float | None) -> pd.DataFrame:
    """A column for each quantile; or, with a level, for each statistic and quantile."""
    spec = fit.spec
    draws = fit.draws_for(asked.rows)
    names = pd.Index(shares, name="quantile")
    if not spec.outcome.has_unit:
        if level is not None:
            raise InputError(
                "An ordinal outcome's quantile is a category, with no interval. Leave out level."
            )
        codes = quantile_places(spec, draws, asked.rows, shares)
        columns = {
            share: categorical(each, asked, fit.data.levels)
            for share, each in zip(shares, codes, strict=True)
        }
        return pd.DataFrame(columns, asked.labels).rename_axis(columns="quantile")
    found = continuous_quantiles.predict(
        spec, draws, asked.rows, shares, None if level is None else fit.intervals(level)
    )
    if level is not None:
        names = pd.MultiIndex.from_product(
            [["mean", "lower", "upper"], shares], names=["statistic", "quantile"]
        )
    return pd.DataFrame(
        np.where(asked.is_complete, found, np.nan).reshape(len(names), -1).T, asked.labels, names
    )


def quantile_places(spec: Spec, draws: Params, rows: Rows, shares: Sequence[float]) -> np.ndarray:
    """As (quantile, row): categories, or values in a unit.

    For a group that was not fitted, it is the quantile over all groups.
    """
    if spec.outcome.has_unit:
        return continuous_quantiles.predict(spec, draws, rows, shares)[0]
    if rows.group is None:
        return quantiles.categories(spec, draws, rows, shares)
    codes = np.empty((len(shares), len(rows)), int)
    unseen = rows.group < 0
    if not unseen.all():
        codes[:, ~unseen] = quantiles.categories(spec, draws, rows.take(~unseen), shares)
    if unseen.any():
        chances = Tiles(spec, draws).probabilities(
            rows.take(unseen), lambda each: each.mean(axis=1)[:, None], 1
        )
        codes[:, unseen] = (np.cumsum(chances[:, :, :-1], axis=2) < np.array(shares)[:, None]).sum(axis=2).T
    return codes


def crossing(rising: Sequence[tuple[Spec, Params]], asked: Cases) -> float:
    """The share of rows where the fits at these rising quantiles are out of order."""
    if not asked.is_complete.any():
        raise InputError("No row of the new data is complete. Fill in the variables that the fit used.")
    codes = np.array(
        [quantile_places(spec, draws, asked.rows, [float(spec.quantile)])[0] for spec, draws in rising]
    )
    crosses = (np.diff(codes, axis=0) < 0).any(axis=0)
    return float(np.average(crosses, weights=asked.rows.weights * asked.is_complete))
