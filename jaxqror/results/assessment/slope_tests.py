"""Whether a variable's slope differs between groups, in a model that gives it no random slope.

Given a posterior draw of the parameters and the effects, the rows' scores are independent if the model is
right. A missing slope makes those of one group rise or fall together with the variable. So the statistic is
the sum of their products within groups, which is the score of the slope's variance.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jaxtyping import Float

from jaxqror.model.model import Model
from jaxqror.model.spec import Params
from jaxqror.results.assessment import additions
from jaxqror.results.assessment.misfit import FALSE_ALARMS
from jaxqror.results.posterior.record import Record
from jaxqror.runtime import compilation
from jaxqror.runtime.imports import uninterrupted
from jaxqror.samplers.driver import pick

_DRAWS = 9  # the test is made at each, and the median is reported
_LEAST_SIZE = 0.1  # the slope's sd, for one sd of the variable within groups, in sds of the error


class SlopeTest(NamedTuple):
    p_value: float
    size: float
    grouping: str
    term: str  # the one to write in the formula


def location_scores(draws: Params, model: Model) -> Float[Array, "draws n"]:
    """The derivative of each row's log-likelihood in its location, in units of the error's sd."""

    def at(point: Params) -> Array:
        regression = model.spec.regression(point)
        seen = model.spec.observed(point, model.rows)
        scale = regression.scale(model.rows)
        location = regression.location(model.rows)
        step = jnp.full_like(location, point["sigma"] * regression.law.sd())
        return jax.jvp(
            lambda moved: seen.log_probability(regression.law, moved, scale), (location,), (step,)
        )[1]

    return lax.map(at, draws)


def _test(scores: np.ndarray, column: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The p-value and the size at one draw. `column` is centred within groups, and has variance 1."""
    with uninterrupted():
        from scipy.special import chdtrc

    terms = scores * column
    squares = np.bincount(codes, weights * terms**2)
    variance = 2 * (squares @ squares - weights @ terms**4)
    if not variance > 0:
        return np.array([1.0, 0.0])
    total = np.sum(np.bincount(codes, weights * terms) ** 2)
    # Satterthwaite's approximation: a multiple of a chi-square, with the same mean and variance.
    df = 2 * squares.sum() ** 2 / variance
    size = np.sqrt(max(total - squares.sum(), 0) * 2 / variance)
    return np.array([chdtrc(df, df * total / squares.sum()), size])


def tests(fit: Record) -> dict[str, SlopeTest]:
    """For each variable that has one column and varies within groups: the test with its smallest p-value."""
    data = fit.data
    found: dict[str, list[SlopeTest]] = {}
    # Each is computed once, and only if some test needs it.
    candidates = cache(lambda: additions.candidates(data, np.arange(len(data.y))))
    scores = cache(lambda: _scores(fit))
    for grouping, loadings in zip(data.groups.groupings, data.groups.loadings(), strict=True):
        codes = grouping.codes
        sizes = np.bincount(codes, data.weights)
        for name, (terms, columns) in candidates().items():
            column = columns[:, 0]
            means = np.bincount(codes, data.weights * column) / sizes
            within = column - means[codes]
            is_there = any(np.allclose(own - own[0], column - column[0]) for own in loadings.T)
            if columns.shape[1] > 1 or is_there or np.abs(within).max() < 1e-9 * np.ptp(column):
                continue
            within /= np.sqrt(np.average(within**2, weights=data.weights))
            p_value, size = np.median([_test(each, within, codes, data.weights) for each in scores()], axis=0)
            found.setdefault(name, []).append(
                SlopeTest(p_value, size, grouping.name, grouping.term_with(terms[0]))
            )
    return {
        name: min(own)._replace(p_value=min(min(own).p_value * len(own), 1)) for name, own in found.items()
    }


def _scores(fit: Record) -> np.ndarray:
    draws = fit.groups.with_effects
    some = pick(draws, np.linspace(0, len(draws["beta"]) - 1, _DRAWS).astype(int))
    model = Model(fit.model.rows.pad(), fit.spec)
    return np.asarray(compilation.local(location_scores, some, model)(some, model))[:, : len(fit.data.y)]


def added_to(table: pd.DataFrame, fit: Record) -> tuple[pd.DataFrame, list[str]]:
    """The table of `check`, with the columns of these tests if there are any; and the warnings."""
    if not (found := tests(fit)):
        return table, []
    limit = FALSE_ALARMS / len(found)
    needed = {name: test for name, test in found.items() if test.p_value < limit and test.size > _LEAST_SIZE}
    table["slope_p"] = [found[name].p_value if name in found else np.nan for name in table.index]
    table["slope_term"] = [needed[name].term if name in needed else "" for name in table.index]
    if not needed:
        return table, []
    name = min(needed, key=lambda name: (needed[name].p_value, -needed[name].size))
    test = needed[name]
    how = "in place of its intercept" if test.term.startswith("(1") else "beside its other effects"
    return table, [
        f"The slope of {name!r} differs between the groups of {test.grouping!r}. Without that, its interval "
        f"is too narrow. Write {test.term} in the formula, {how}, and check again."
    ]
