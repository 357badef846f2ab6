"""For each variable, whether the answers' spread or their shares depart from the fitted model."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from jaxqror.data.columns.values import shown
from jaxqror.data.design.side_equations import ThresholdEquation
from jaxqror.data.prepare import Prepared
from jaxqror.model.evaluation.curvature import Differentiator
from jaxqror.model.model import Model
from jaxqror.model.predictors import LOG_GAPS, LOG_SCALE
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Spec
from jaxqror.results.assessment import advice, binning, level_shares, score_tests
from jaxqror.results.assessment.advice import Addition, Candidate
from jaxqror.results.assessment.level_shares import LevelShares
from jaxqror.results.assessment.score_tests import Further, Possible, Scores
from jaxqror.results.compute.tiles import centre
from jaxqror.results.posterior.record import Record
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers.driver import Posterior

Key = TypeVar("Key", bound=Hashable)
# On a large sample everything is significant, so a departure must also be large enough to matter.
FALSE_ALARMS = 0.01  # the significance level, which is divided among the variables
LEAST_RATIO = 1.15  # of the scales; see `SpreadTest`
LEAST_GAP = 0.02  # the share of all answers that would have to move
LEAST_LEVEL_GAP = 0.01  # in one answer's share, within one level
# Once there is advice to give, it includes weaker evidence too, so that the next fit has nothing to add.
_WORTH_ADDING = 0.05
_MOST_FOR_A_CONTROL = (
    30  # parameters that are advised for a variable whose effects were not asked for by name
)
_MOST_CELLS = 200_000  # rows times categories; larger data is tested on a random sample of rows
_MOST_LEVELS = 12  # of a factor, in the test of all the shares at once
_MOST_ANSWERS = 10  # of the outcome, in that test
_MOST_NAMED = 4  # variables in one warning


class SpreadTest(NamedTuple):
    ratio: float  # of the scales one sd above and one sd below the mean, along the variable's terms
    p_value: float
    differs: bool


class SharesTest(NamedTuple):
    gap: float  # the share of answers that would have to move for the levels to match the model
    p_value: float
    by_level: LevelShares
    differs: bool


class Checker:
    """It is made before sampling, so that its program, which `imh` shares, compiles meanwhile."""

    def __init__(self, data: Prepared, model: Model) -> None:
        count = min(len(data.y), _MOST_CELLS // binning.category_count(model.spec))
        self._chosen = np.sort(np.random.default_rng(0).choice(len(data.y), count, replace=False))
        self._data = data
        self._spec = model.spec
        self._rows = model.rows.take(self._chosen)
        # With nearly as many columns as rows, as the lasso allows, nothing is left to test against.
        is_crowded = model.spec.is_lasso and 2 * data.X.shape[1] > len(data.y)
        self._candidates = {} if is_crowded else advice.candidates(data, self._chosen)
        if self._candidates:
            self._differentiate = Differentiator(model.spec, len(self._rows.distinct()[0]))

    def at(self, posterior: Posterior) -> "Misfit":
        """A continuous outcome is bracketed from here on."""
        if not self._candidates:
            return Misfit()
        categories = binning.as_categories(self._spec, centre(posterior.flat()), self._rows)
        if categories is None:
            return Misfit()
        spec, params, rows = categories
        found = score_tests.possible(spec, params, rows, self._differentiate)
        return TestedMisfit(self._data, self._chosen, spec, rows, found, self._candidates)


class Misfit:
    """Where a fit departs from its data. This base class is for a fit that has nothing to test."""

    def _table_rows(self) -> dict[str, list[object]]:
        return {}

    def table(self) -> pd.DataFrame:
        rows = self._table_rows()
        columns = ["spread_ratio", "spread_p", "shares_gap", "shares_p", "verdict", "level_gap", "level_p"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), columns)

    def fit_notes(self) -> tuple[str, ...]:
        """The warning that the spread differs from the model's, if it does."""
        return ()

    def effect_notes(self, variables: Collection[str], are_named: bool) -> list[str]:
        """The warning that the data contradict these variables' effects, if they do."""
        return []


class TestedMisfit(Misfit):
    def __init__(
        self,
        data: Prepared,
        chosen: np.ndarray,
        spec: Spec,
        rows: Rows,
        found: Possible,
        candidates: dict[str, Candidate],
    ) -> None:
        self._data = data
        self._chosen = chosen
        self._spec = spec
        self._rows = rows
        self._found = found
        self._candidates = candidates
        units = data.groups.units(otherwise=data.sampling.units)
        self._units = None if units is None else pd.factorize(units[chosen])[0]
        self._threshold = FALSE_ALARMS / len(candidates)
        self._shares_tests: dict[str, SharesTest] = {}

    def _scores(self, each: Mapping[Key, Further], bends: bool) -> tuple[Scores, dict[Key, range]]:
        """The scores of several sets of parameters, and the positions of each set."""
        first = np.zeros(1, int)
        ends = pairwise(np.cumsum([0, *(further(first, first).shape[1] for further in each.values())]))
        places = {key: range(*pair) for key, pair in zip(each, ends, strict=True)}

        def together(at: np.ndarray, y: np.ndarray) -> np.ndarray:
            return np.hstack([further(at, y) for further in each.values()])

        return Scores(self._spec, self._rows, self._found, together, self._units, bends), places

    def _lacks(self, name: str, equation: str) -> bool:
        """Whether a variable's terms can be added to an equation. A number's could repeat one that it has."""
        design = self._data.design
        return name not in design.variables_in(equation) or name in design.factors

    @cached_property
    def _spreads(self) -> dict[str, SpreadTest]:
        """Test each variable for the scale equation, by forward selection.

        So a variable is not blamed for the effect of another that it is correlated with.
        """
        candidates = self._candidates
        shares = self._rows.weights / self._rows.weights.sum()
        each = {name: advice.scores("scale", own.columns, self._found) for name, own in candidates.items()}
        tests, places = self._scores(each, bends=True)

        def spread(name: str, taken: list[str]) -> SpreadTest:
            test = tests.test(places[name], [at for other in taken if other != name for at in places[other]])
            sd = np.sqrt(shares @ (candidates[name].columns @ test.step) ** 2)
            ratio = float(np.exp(min(2 * sd, 700))) if test.df else np.nan
            differs = test.p_value < self._threshold and ratio > LEAST_RATIO
            return SpreadTest(ratio, test.p_value, differs and self._lacks(name, LOG_SCALE.name))

        taken: list[str] = []
        while True:
            spreads = {name: spread(name, taken) for name in candidates}
            if not (more := [name for name in candidates if spreads[name].differs and name not in taken]):
                return spreads
            taken.append(min(more, key=lambda name: (spreads[name].p_value, -spreads[name].ratio)))

    def _shares(self, name: str) -> SharesTest:
        if name not in self._shares_tests:
            rows = self._rows
            column = self._data.frame[name].iloc[self._chosen]
            levels = level_shares.levels_of(column, rows.weights, name in self._data.design.factors)
            gap, p_value = self._all_shares(levels)
            by_level = level_shares.of_rows(
                column, levels, rows.y, self._found.chance, rows.weights, self._units
            )
            overall = p_value < self._threshold and gap > LEAST_GAP
            in_a_level = min(p_value, by_level.p_value) < self._threshold and by_level.gap > LEAST_LEVEL_GAP
            self._shares_tests[name] = SharesTest(gap, p_value, by_level, overall or in_a_level)
        return self._shares_tests[name]

    def _all_shares(self, levels: np.ndarray) -> tuple[float, float]:
        """One score test of all the shares, with the rarest levels as one: its gap and its p-value."""
        rows = self._rows
        rank = np.argsort(np.argsort(-np.bincount(levels, rows.weights), kind="stable"))
        bins = np.minimum(rank, _MOST_LEVELS - 1)[levels]
        counts = np.bincount(rows.y, rows.weights, self._spec.outcome.n_levels) + 0.5
        answer = level_shares.merged(counts, _MOST_ANSWERS)
        in_bin = np.eye(bins.max() + 1)
        is_answer = np.eye(answer.max() + 1)[answer]
        expected = self._found.chance @ is_answer

        def surprises(at: np.ndarray, y: np.ndarray) -> np.ndarray:
            return (in_bin[bins[at], :, None] * (is_answer[y] - expected[at])[:, None]).reshape(len(at), -1)

        excess = (in_bin[bins].T * rows.weights) @ (is_answer[rows.y] - expected)
        test = Scores(self._spec, rows, self._found, surprises, self._units).test(range(excess.size))
        return float(np.abs(excess).sum() / 2 / rows.weights.sum()), test.p_value

    def _table_rows(self) -> dict[str, list[object]]:
        rows: dict[str, list[object]] = {}
        for name, spread in self._spreads.items():
            gap, p_value, by_level, shares_differ = self._shares(name)
            if spread.differs:
                verdict = "spread differs"
            elif shares_differ:
                verdict = "shares differ"
            else:
                verdict = "no departure"
            rows[name] = [spread.ratio, spread.p_value, gap, p_value, verdict, by_level.gap, by_level.p_value]
        return rows

    def _offers(self, name: str) -> dict[Addition, Candidate]:
        """All that could be added to the model for one variable."""
        response = self._data.response
        offers = {}
        if curve := advice.curve(self._data, name, self._chosen):
            offers[Addition(name, "curve")] = curve
        if response.shows_spread and self._lacks(name, LOG_SCALE.name):
            offers[Addition(name, "scale")] = self._candidates[name]
        has_gaps = response.offers("thresholds") and ThresholdEquation.has_coefficients(response.levels)
        if has_gaps and self._lacks(name, LOG_GAPS.name):
            offers[Addition(name, "thresholds")] = self._candidates[name]
        return offers

    def _is_small(self, name: str) -> bool:
        """Whether it takes few parameters to give this variable a scale and thresholds."""
        for_each_column = max(len(self._data.levels) - 2, 1)
        return self._candidates[name].columns.shape[1] * for_each_column <= _MOST_FOR_A_CONTROL

    def _advice(self, names: Sequence[str], needed: Sequence[Addition] = ()) -> dict[Addition, Candidate]:
        """The additions that are `needed`, and those for these variables that forward selection takes."""
        offers = {key: offer for name in names for key, offer in self._offers(name).items()}
        offers |= {key: self._candidates[key.variable] for key in needed}
        if not offers:
            return {}
        each = {key: advice.scores(key.kind, offer.columns, self._found) for key, offer in offers.items()}
        tests, places = self._scores(each, bends=False)
        taken = list(needed)

        def with_its_scale(key: Addition) -> list[Addition]:
            scale = Addition(key.variable, "scale")
            return [scale, key] if key.kind == "thresholds" and scale in offers else [key]

        def p_value(key: Addition) -> float:
            given = dict.fromkeys([*taken, *with_its_scale(key)[:-1]])
            test = tests.test(places[key], [at for other in given for at in places[other]])
            return test.p_value if test.df else 1.0

        while p_values := {key: p_value(key) for key in offers if key not in taken}:
            best = min(p_values, key=p_values.__getitem__)
            if p_values[best] > _WORTH_ADDING:
                break
            taken += with_its_scale(best)
        return {key: offer for key, offer in offers.items() if key in taken}

    def fit_notes(self) -> tuple[str, ...]:
        if not self._data.response.shows_spread:
            return ()
        spreads = self._spreads
        if not (names := [name for name, spread in spreads.items() if spread.differs]):
            return ()
        each = ", and with ".join(
            f"{name!r}, by a factor of about {spreads[name].ratio:.1f}" for name in names[:_MOST_NAMED]
        )
        more = f", and with {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        has_scale = LOG_SCALE.name in self._data.predictors
        start = "The scale equation is not enough" if has_scale else "One scale is not enough"
        departing = [name for name in spreads if self._is_small(name) and self._departs(name)]
        additions = self._advice(departing, [Addition(name, "scale") for name in names])
        return (
            f"{start}: the answers' spread changes with {each}{more}. Effects at the ends of the scale can "
            f"then be wrong, even in sign. {advice.sentence(self._data, additions)} The fit's check has the "
            "detail.",
        )

    def _departs(self, name: str) -> bool:
        return self._shares(name).differs or self._spreads[name].differs

    def effect_notes(self, variables: Collection[str], are_named: bool) -> list[str]:
        names = [name for name in self._candidates if name in variables and self._shares(name).differs]
        if not names:
            return []
        sentences = [self._contradiction(name) for name in names[:_MOST_NAMED]]
        if len(names) > _MOST_NAMED:
            sentences.append(f"They contradict those of {len(names) - _MOST_NAMED} more variables too.")
        mended = [name for name in names if are_named or self._is_small(name)]
        if additions := self._advice(mended):
            sentences.append(advice.sentence(self._data, additions))
        elif mended:
            sentences.append("No term of one variable would mend this. Try an interaction, or another error.")
        sentences += [
            f"Mending {name!r} takes many parameters, so leave it if it is only a control. If it is not, ask "
            "for its effects by name."
            for name in names
            if name not in mended
        ]
        return [" ".join(sentences)]

    def _contradiction(self, name: str) -> str:
        shares = self._shares(name).by_level
        level, answer = shares.worst
        in_probability, in_quantile = shares.errors_of_effects()
        what = "one range of values"
        move = f"about {in_probability:.2g} in a probability"
        if self._data.response.offers("cutpoints"):
            what = f"answer {shown(self._data.levels[answer])}"
            move += f", and {in_quantile:.1g} answers in a quantile"
        return (
            f"The data contradict the effects of {name!r}: where it {shares.names[level]}, {what} has "
            f"{shares.observed[level, answer]:.1%} of the rows, but the fit gives it "
            f"{shares.fitted[level, answer]:.1%}. The effect of moving there may be off by {move}."
        )


_FOUND: WeakKeyDictionary[Record, Misfit] = WeakKeyDictionary()


@one_blas_thread()
def of(fit: Record) -> Misfit:
    """It is kept as long as the fit is, so that each test runs once."""
    if fit not in _FOUND:
        _FOUND[fit] = Checker(fit.data, fit.model).at(fit.posterior)
    return _FOUND[fit]


@one_blas_thread()
def contradictions(fit: Record, effects: pd.DataFrame, variable: object) -> list[str]:
    """The warnings for a table of effects, which were asked for with this argument `variable`."""
    return of(fit).effect_notes(effects.index.unique("variable"), are_named=variable is not None)
