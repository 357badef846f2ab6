"""Score tests of terms that a model leaves out, from its rows' derivatives at one point and no new fit.

The information is the expected one, summed over every answer that a row could give: the observed one is
noisy near the GAL's kink. The model's own parameters are projected out, so the point need not be the mode.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxqror.gal.special import Numeric
from jaxqror.model.evaluation import curvature
from jaxqror.model.evaluation.curvature import Differentiator
from jaxqror.model.outcomes.cutpoints import Cutpoints
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute import group_quadrature
from jaxqror.runtime import chunks, threads

Key = TypeVar("Key", bound=Hashable)
_RANK = 1e-7  # a smaller eigenvalue of a scaled information matrix counts as zero
_CELLS_IN_CACHE = 1 << 17
_WIDE = 64  # parameters beyond this many do not shrink a batch of rows, since small batches are slow
_NODES_APART = 0.5  # the spacing of the quadrature over the groups, in sds of the error
# A bend is a nuisance parameter that changes the shape of the error's cdf; see `_bends`. These are their
# prior sds, doubled for a law with no shape parameter. Unbounded bends could explain any difference
# between two sets of rows.
_BEND_SDS = np.array([0.2, 0.1, 0.05, 0.02])


class Possible(NamedTuple):
    """The probability of every answer that each row could give, and its derivatives."""

    chance: Float[np.ndarray, "n levels"]
    slopes: Float[np.ndarray, "few n levels"]  # of its log probability, as in `curvature.ByRow`
    cutpoints: Cutpoints  # at the same point


# For some rows, the scores that each answer would give the further parameters.
# The rows come last, since NumPy is slow when the last axis is short.
Further = Callable[[slice], Float[np.ndarray, "further levels rows"]]


def chi_square_tail(statistic: float, df: int) -> float:
    """By its recurrence in the degrees of freedom, since SciPy imports slowly."""
    half = max(statistic / 2, 1e-300)
    orders = (df / 2 - step for step in range(1, df // 2 + 1))
    terms = sum(math.exp(order * math.log(half) - half - math.lgamma(order + 1)) for order in orders)
    return terms + math.erfc(math.sqrt(half)) if df % 2 else terms


class Test(NamedTuple):
    statistic: float
    df: int
    step: Float[np.ndarray, " tested"]  # the one-step estimate

    @property
    def p_value(self) -> float:
        return chi_square_tail(self.statistic, self.df) if self.df else math.nan


def possible(spec: Spec, params: Params, rows: Rows, differentiate: Differentiator) -> Possible:
    """Any random intercept is averaged over. The tests allow for dependence in a group by clustering."""
    population = group_quadrature.population(spec, params, _NODES_APART)
    chance = np.zeros(())
    slopes = np.zeros(())
    for version, share in population.versions(replace(rows, groups=())):
        found = _given_intercepts(spec, params, version, differentiate)
        chance = chance + share * found.chance
        slopes = slopes + share * found.chance * found.slopes
    return Possible(chance, slopes / np.maximum(chance, 1e-300), found.cutpoints)


def _given_intercepts(spec: Spec, params: Params, rows: Rows, differentiate: Differentiator) -> Possible:
    n_levels = spec.outcome.n_levels
    regression = spec.regression(params)
    distinct, place = rows.unanswered().distinct()
    row = np.repeat(distinct, n_levels)
    answer = np.tile(np.arange(n_levels), len(distinct))
    parts = [
        slice(start, start + differentiate.most_rows) for start in range(0, len(row), differentiate.most_rows)
    ]

    def of_some(part: slice) -> tuple[Numeric, Numeric]:
        some = replace(rows.take(row[part]), y=answer[part])
        return differentiate(regression, spec.observed(params, some), some)[:2]

    found = threads.in_parallel(of_some, parts)
    value, first = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    # An answer that is all but impossible has no weight, and perhaps no digits either.
    first = np.where(value > -200, first, 0)
    return Possible(
        np.exp(value).reshape(-1, n_levels)[place],
        first.reshape(len(first), -1, n_levels)[:, place],
        spec.row_cutpoints(params),
    )


def _bends(chance: Float[np.ndarray, "levels n"]) -> Float[np.ndarray, "bends levels n"]:
    """The scores of adding F (1 - F) logit(F)^k to the error's cdf F, in every row alike.

    A law of the wrong shape looks like a spread that changes with the location, unless its shape is freed.
    """
    below = np.cumsum(chance, axis=0)[:-1]
    above = np.cumsum(chance[::-1], axis=0)[-2::-1]
    logit = np.log(np.maximum(below, 1e-300)) - np.log(np.maximum(above, 1e-300))
    added = np.array(list(accumulate([below * above, *[logit] * (len(_BEND_SDS) - 1)], np.multiply)))
    changes = np.diff(added, axis=1, prepend=0, append=0)
    return np.where(chance > 1e-12, changes / np.maximum(chance, 1e-12), 0)


def _own_scores(spec: Spec, rows: Rows, found: Possible) -> Further:
    """Those of the bends, and then of the model's own parameters."""
    # Centring keeps a column such as the calendar year from passing for the intercept.
    is_constant = np.ptp(rows.X, axis=0) == 0
    centred = rows.with_X(rows.X - np.where(is_constant, 0, rows.X.mean(axis=0)) * is_constant.any())
    n_levels = spec.outcome.n_levels

    def of_some(part: slice) -> np.ndarray:
        y, at = np.mgrid[:n_levels, part].reshape(2, -1)
        designs = curvature.designs(spec, found.cutpoints, replace(centred.take(at), y=y))
        location, scale, lower, upper = (
            np.multiply(design.T, slopes[part].T.ravel(), order="C")
            for design, slopes in zip(designs, found.slopes, strict=True)
        )
        of_model = np.concatenate([location, scale, (lower + upper)[1:]])
        return np.concatenate([_bends(found.chance[part].T), of_model.reshape(len(of_model), n_levels, -1)])

    return of_some


def _count(further: Further) -> int:
    """The number of parameters."""
    return len(further(slice(0, 1)))


def _inverse_root(matrix: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """R with R R' the inverse of a matrix on its range, which is judged against the diagonal `scale`."""
    unit = 1 / np.sqrt(np.where(scale > 0, scale, np.inf))
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    return unit[:, None] * vectors[:, values > _RANK] / np.sqrt(values[values > _RANK])


class Scores:
    """The score and information of the parameters to be tested, with the model's own projected out.

    `further` gives their scores. `units` gives each row's cluster, or is None for independent rows. The
    error's distribution may depart a little from its assumed shape.
    """

    def __init__(
        self,
        spec: Spec,
        rows: Rows,
        found: Possible,
        further: Sequence[Further],
        units: Int[np.ndarray, " n"] | None,
    ) -> None:
        own_scores = _own_scores(spec, rows, found)
        n_levels = spec.outcome.n_levels
        first_bend = sum(map(_count, further))
        count = first_bend + len(_BEND_SDS)
        width = first_bend + _count(own_scores)
        self._bends = list(range(first_bend, count))

        def of_some(part: slice) -> tuple[np.ndarray, np.ndarray]:
            """The information in these rows, and the scores of the answers that they gave."""
            each = np.concatenate([scores(part) for scores in (*further, own_scores)])
            given = each[:, rows.y[part], np.arange(each.shape[-1])]
            each *= np.sqrt(rows.weights[part] * found.chance[part].T, order="C")
            flat = each.reshape(width, -1)
            return flat @ flat.T, given.T

        information = np.zeros((width, width))
        total = np.zeros(width)
        squares = np.zeros((width, width))
        by_unit = np.zeros((0 if units is None else units.max() + 1, width))
        for part in chunks.slices(len(rows), min(width, _WIDE) * n_levels, _CELLS_IN_CACHE):
            expected, each = of_some(part)
            weighted = each * rows.weights[part, None]
            information = information + expected
            total = total + weighted.sum(axis=0)
            if units is None:
                squares += each.T @ weighted
            else:
                np.add.at(by_unit, units[part], weighted)
        size = len(by_unit) or rows.weights.sum()
        scatter = (squares + by_unit.T @ by_unit - np.outer(total, total) / size) * size / max(size - 1, 1)
        sds = _BEND_SDS * (1 if spec.law.has_shape else 2)
        prior = np.diag(np.r_[np.zeros(first_bend), sds**-2, np.zeros(width - count)])
        information = information + prior
        scatter = scatter + prior
        own = _inverse_root(information[count:, count:], np.diag(information)[count:])
        project = np.hstack([np.eye(count), -information[:count, count:] @ own @ own.T])
        self._unprojected = information[:count, :count]
        self._scale = np.diag(self._unprojected)
        self._total = project @ total
        self._information = project @ information @ project.T
        self._scatter = project @ scatter @ project.T

    def test(self, tested: Sequence[int], given: Sequence[int] = (), as_pearson: bool = False) -> Test:
        """Test the further parameters at the positions `tested`, with those at `given` estimated too.

        With `as_pearson`, the scores are set against their variance before anything is estimated. The test
        then ignores a departure that is precisely known, but too small to show in a table of counts. It
        allows no bends, since the counts are set against the error's own shape.
        """
        used = [*tested, *given] if as_pearson else [*tested, *given, *self._bends]
        among = np.ix_(used, used)
        own = slice(len(tested))
        rest = slice(len(tested), None)
        information = self._information[among]
        scale = self._scale[used]
        project = np.eye(len(tested), len(used))
        if len(used) > len(tested):
            freed = _inverse_root(information[rest, rest], scale[rest])
            project[:, rest] -= information[own, rest] @ freed @ freed.T
        variance = self._unprojected[among][own, own] if as_pearson else project @ information @ project.T
        root = _inverse_root(variance, scale[own])
        white = root.T @ project
        df = math.ceil(np.trace(white @ information @ white.T)) if as_pearson else root.shape[1]
        # Rao and Scott's correction, for clusters or a wrong law that make the scores vary too much.
        inflation = max(1, np.trace(white @ self._scatter[among] @ white.T) / max(df, 1))
        score = white @ self._total[used]
        return Test(float(score @ score / inflation), df, root @ score)


class NamedScores(Generic[Key]):
    """`Scores` of several sets of further parameters, each with a name."""

    def __init__(
        self,
        spec: Spec,
        rows: Rows,
        found: Possible,
        each: Mapping[Key, Further],
        units: Int[np.ndarray, " n"] | None,
    ) -> None:
        ends = pairwise(np.cumsum([0, *map(_count, each.values())]))
        self._places = {key: range(*pair) for key, pair in zip(each, ends, strict=True)}
        self._scores = Scores(spec, rows, found, list(each.values()), units)

    def test(self, tested: Key, given: Iterable[Key], as_pearson: bool = False) -> Test:
        """Test one set, with the others that are `given` estimated too."""
        freed = [at for key in dict.fromkeys(given) if key != tested for at in self._places[key]]
        return self._scores.test(self._places[tested], freed, as_pearson)
