"""For each variable, whether the answers' spread or their shares depart from the fitted model."""

from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property, partial
from itertools import accumulate
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from jaxqror.data.columns.values import listing, shown
from jaxqror.data.prepare import Prepared
from jaxqror.model.evaluation.curvature import Differentiator
from jaxqror.model.model import Model
from jaxqror.model.predictors import LOG_SCALE
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.assessment import additions, advice, binning, level_shares, score_tests
from jaxqror.results.assessment.additions import Addition, Candidate
from jaxqror.results.assessment.level_shares import CrossTab, LevelShares, Residuals
from jaxqror.results.assessment.score_tests import Further, NamedScores, Possible
from jaxqror.results.compute.tiles import centre
from jaxqror.results.posterior.record import Record
from jaxqror.runtime.threads import one_blas_thread
from jaxqror.samplers.driver import Posterior
from jaxqror.spelling import option

# On a large sample everything is significant, so a departure must also be large enough to matter.
FALSE_ALARMS = 0.01  # the significance level, which is divided among the variables
LEAST_RATIO = 1.15  # of the scales; see `SpreadTest`
LEAST_GAP = 0.02  # the share of all answers that would have to move
LEAST_ERROR = 0.01  # of an effect on one answer's probability
_MOST_FOR_A_CONTROL = 24  # parameters in one equation, unless the variable's effects are asked for by name
_MOST_CELLS = 200_000  # rows times categories; the score tests of larger data use a random sample of rows
_MOST_TESTED = 400  # parameters, in the score tests that choose the advice
_MOST_NAMED = 4  # variables in one warning


class SpreadTest(NamedTuple):
    ratio: float  # of the scales one sd above and one sd below the mean, along the variable's terms
    p_value: float
    differs: bool


class Checker:
    """It is made before sampling, so that its program, which `imh` shares, compiles meanwhile."""

    def __init__(self, data: Prepared, model: Model) -> None:
        self._count = min(len(data.y), _MOST_CELLS // binning.category_count(model.spec))
        self._chosen = np.sort(np.random.default_rng(0).choice(len(data.y), self._count, replace=False))
        self._data = data
        self._model = model
        self._rows = model.rows.take(self._chosen)
        # With nearly as many columns as rows, as the lasso allows, nothing is left to test against.
        is_crowded = model.spec.is_lasso and 2 * data.X.shape[1] > len(data.y)
        self._candidates = {} if is_crowded else additions.candidates(data, self._chosen)
        if self._candidates:
            self._differentiate = Differentiator(model.spec, len(self._rows.distinct()[0]))

    def at(self, posterior: Posterior) -> "Misfit":
        """A continuous outcome is bracketed from here on."""
        if not self._candidates:
            return Misfit()
        point = centre(posterior.flat())
        categories = binning.as_categories(self._model.spec, point, self._rows)
        if categories is None:
            return Misfit()
        spec, params, rows = categories
        found = score_tests.possible(spec, params, rows, self._differentiate)
        residuals = partial(self._residuals, point, categories, found)
        return TestedMisfit(self._data, self._chosen, spec, rows, found, self._candidates, residuals)

    def _residuals(self, point: Params, tested: tuple[Spec, Params, Rows], found: Possible) -> Residuals:
        """Of all the rows, so that a rare level keeps its own, and the counts are the user's."""
        spec, params, rows = tested
        chance = found.chance
        if self._count < len(self._data.y):
            categories = binning.as_categories(self._model.spec, point, self._model.rows)
            assert categories is not None
            spec, params, rows = categories
            parts = (rows.take(slice(at, at + self._count)) for at in range(0, len(rows), self._count))
            chance = np.vstack(
                [score_tests.possible(spec, params, part, self._differentiate).chance for part in parts]
            )
        return Residuals(rows.y, chance, rows.weights, _units(self._data, slice(None)))


def _units(data: Prepared, rows: np.ndarray | slice) -> np.ndarray | None:
    """These rows' independent units, numbered from 0; None if each observation is its own."""
    units = data.groups.units(otherwise=data.sampling.units)
    return None if units is None else pd.factorize(units[rows])[0]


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
        residuals: Callable[[], Residuals],
    ) -> None:
        self._data = data
        self._chosen = chosen
        self._spec = spec
        self._rows = rows
        self._found = found
        self._candidates = candidates
        self._units = _units(data, chosen)
        self._threshold = FALSE_ALARMS / len(candidates)
        self._residuals = cache(residuals)
        self._by_level: dict[str, LevelShares] = {}
        self._needs: dict[str, bool] = {}

    @cached_property
    def _spreads(self) -> dict[str, SpreadTest]:
        """Test each variable for the scale equation, by forward selection.

        So a variable is not blamed for the effect of another that it is correlated with.
        """
        candidates = self._candidates
        shares = self._rows.weights / self._rows.weights.sum()
        each = {
            name: additions.scores(LOG_SCALE.name, own.columns, self._found)
            for name, own in candidates.items()
        }
        tests = NamedScores(self._spec, self._rows, self._found, each, self._units)

        def spread(name: str, taken: list[str]) -> SpreadTest:
            test = tests.test(name, taken)
            sd = np.sqrt(shares @ (candidates[name].columns @ test.step) ** 2)
            ratio = float(np.exp(min(2 * sd, 700))) if test.df else np.nan
            differs = test.p_value < self._threshold and ratio > LEAST_RATIO
            return SpreadTest(
                ratio, test.p_value, differs and additions.lacks(self._data, name, LOG_SCALE.name)
            )

        taken: list[str] = []
        while True:
            spreads = {name: spread(name, taken) for name in candidates}
            if not (more := [name for name in candidates if spreads[name].differs and name not in taken]):
                return spreads
            taken.append(min(more, key=lambda name: (spreads[name].p_value, -spreads[name].ratio)))

    def _shares(self, name: str) -> LevelShares:
        if name not in self._by_level:
            data = self._data
            is_factor = name in data.design.factors
            parameters = additions.own_parameters(data, name)
            self._by_level[name] = self._residuals().by(data.frame[name], is_factor, parameters)
        return self._by_level[name]

    def _is_contradicted(self, name: str) -> bool:
        """Whether the counts put an effect noticeably elsewhere, and a test says that this is not chance."""
        shares = self._shares(name)
        if shares.errors_of_effects()[0] <= LEAST_ERROR:
            return False
        return shares.p_value < self._threshold or self._needs_a_term(name)

    def _needs_a_term(self, name: str) -> bool:
        """By a score test of each addition. Such a test has more power than one of the whole table."""
        if name not in self._needs:
            offers = self._offers([name], are_named=False)
            self._needs[name] = False
            if offers:
                tests = self._tests(offers)
                limit = self._threshold / len(offers)
                self._needs[name] = any(tests.test(key, ()).p_value < limit for key in offers)
        return self._needs[name]

    def _cross_tab(self, name: str) -> CrossTab:
        column = self._data.frame[name].iloc[self._chosen]
        levels = level_shares.levels_of(column, self._rows.weights, name in self._data.design.factors)
        return CrossTab(levels, self._rows, self._found.chance)

    def _table_rows(self) -> dict[str, list[object]]:
        rows: dict[str, list[object]] = {}
        for name, spread in self._spreads.items():
            gap = self._cross_tab(name).gap()
            p_value = self._tests({}, [name]).test(name, ()).p_value
            by_level = self._shares(name)
            if spread.differs:
                verdict = "spread differs"
            elif (p_value < self._threshold and gap > LEAST_GAP) or self._is_contradicted(name):
                verdict = "shares differ"
            else:
                verdict = "no departure"
            rows[name] = [spread.ratio, spread.p_value, gap, p_value, verdict, by_level.gap, by_level.p_value]
        return rows

    def _is_small(self, equation: str, candidate: Candidate) -> bool:
        """Whether these terms take few enough parameters to be advised for a mere control."""
        return additions.cost(self._data, equation, candidate.columns.shape[1]) <= _MOST_FOR_A_CONTROL

    def _offers(self, names: Collection[str], are_named: bool) -> dict[Addition, Candidate]:
        found = {}
        for name in names:
            own = additions.offers(self._data, name, self._candidates[name], self._chosen)
            large = [key for key in own if not are_named and not self._is_small(key.equation, own[key])]
            # A part of the mend for a large factor would only lead to another warning.
            if all(key.is_curved for key in large):
                found |= {key: offer for key, offer in own.items() if key not in large}
        return found

    def _tests(
        self, offers: dict[Addition, Candidate], cross_tabs: Sequence[str] = ()
    ) -> NamedScores[Addition | str]:
        each: dict[Addition | str, Further] = {name: self._cross_tab(name).scores for name in cross_tabs}
        each |= {key: additions.scores(key.equation, own.columns, self._found) for key, own in offers.items()}
        return NamedScores(self._spec, self._rows, self._found, each, self._units)

    def _advice(
        self, offers: dict[Addition, Candidate], suspects: Sequence[str], needed: Sequence[Addition] = ()
    ) -> dict[Addition, Candidate]:
        """Only so many parameters are tested, the suspects' first. A suspect beyond them gets its own terms."""
        sizes = dict.fromkeys(suspects, 0)
        for key, offer in offers.items():
            size = additions.cost(self._data, key.equation, offer.columns.shape[1])
            sizes[key.variable] = sizes.get(key.variable, 0) + size
        totals = accumulate(sizes.values())
        names = {name for name, total in zip(sizes, totals, strict=True) if total <= _MOST_TESTED}
        tested = {key: offer for key, offer in offers.items() if key.variable in names}
        taken = [
            *needed,
            *(key for key in offers if key.variable in set(suspects) - names and not key.is_curved),
        ]
        if tested:
            among = [name for name in suspects if name in names]
            start = [key for key in needed if key in tested]
            taken += advice.selected(tested, self._tests(tested, among), start, among)
        return {key: offer for key, offer in offers.items() if key in taken}

    def fit_notes(self) -> tuple[str, ...]:
        if not self._data.response.shows_spread:
            return ()
        spreads = self._spreads
        names = [
            name
            for name, spread in spreads.items()
            if spread.differs and self._is_small(LOG_SCALE.name, self._candidates[name])
        ]
        if not names:
            return ()
        each = ", and with ".join(
            f"{name!r}, by a factor of about {spreads[name].ratio:.1f}" for name in names[:_MOST_NAMED]
        )
        more = f", and with {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        has_scale = LOG_SCALE.name in self._data.predictors
        start = "The scale equation is not enough" if has_scale else "One scale is not enough"
        suspects = [name for name in spreads if name in names or self._is_contradicted(name)]
        needed = {Addition(name, LOG_SCALE.name): self._candidates[name] for name in names}
        added = self._advice(self._offers(spreads, are_named=False) | needed, suspects, list(needed))
        return (
            f"{start}: the answers' spread changes with {each}{more}. Effects at the ends of the scale can "
            f"then be wrong, even in sign. {advice.sentence(self._data, added)} The fit's check has the "
            "detail.",
        )

    def effect_notes(self, variables: Collection[str], are_named: bool) -> list[str]:
        shown_names = [name for name in self._candidates if name in variables]
        names = list(filter(self._is_contradicted, shown_names))
        if not names:
            return []
        sentences = [self._contradiction(name) for name in names[:_MOST_NAMED]]
        if len(names) > _MOST_NAMED:
            sentences.append(f"They contradict those of {len(names) - _MOST_NAMED} more variables too.")
        offers = self._offers(shown_names, are_named)
        added = self._advice(offers, names)
        if added:
            sentences.append(advice.sentence(self._data, added))
        left = [name for name in names if all(key.variable != name for key in added)]
        large = [name for name in left if self._offers([name], are_named=True).keys() - offers.keys()]
        if large:
            sentences.append(
                f"Mending {listing(large, _MOST_NAMED)} takes many parameters, so leave it if it is only a "
                "control. If it is not, ask for its effects by name."
            )
        if not added and not large:
            sentences.append(
                "The usual additions would not mend this. Try a number as a factor, an interaction, or "
                f"another error. If the rows are not independent, give {option('cluster')}."
            )
        return [" ".join(sentences)]

    def _contradiction(self, name: str) -> str:
        shares = self._shares(name)
        level, answer = shares.worst
        in_probability, in_quantile = shares.errors_of_effects()
        what = "one range of values"
        move = f"about {in_probability:.2g} in a probability"
        if self._data.response.offers("cutpoints"):
            what = f"answer {shown(self._data.levels[answer])}"
            move += f", and {in_quantile:.1g} answers in a quantile"
        return (
            f"The data contradict the effects of {name!r}: where it {shares.name(level)}, {what} has "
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
