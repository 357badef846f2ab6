"""For each variable, whether the answers' spread or their shares depart from the fitted model."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxqror import spelling
from jaxqror.data.columns.values import listing
from jaxqror.data.formula.parser import Atom
from jaxqror.data.prepare import Prepared
from jaxqror.model.evaluation.curvature import Differentiator
from jaxqror.model.model import Model
from jaxqror.model.predictors import LOCATION, LOG_SCALE
from jaxqror.results.assessment import binning, score_tests
from jaxqror.results.assessment.score_tests import Scores
from jaxqror.results.compute.tiles import centre
from jaxqror.samplers.driver import Posterior

# On a large sample everything is significant, so a departure must also be large enough to matter.
FALSE_ALARMS = 0.01  # the significance level, which is divided among the variables
LEAST_RATIO = 1.15  # of the scales; see `SpreadTest`
LEAST_GAP = 0.02  # the share of answers that would have to move
_MOST_CELLS = 200_000  # rows times categories; larger data is tested on a random sample of rows
_MOST_BINS = 5  # of a number, in the test of shares
_MOST_LEVELS = 12  # of a factor, in that test
_MOST_ANSWERS = 10  # of the outcome, in that test


class SpreadTest(NamedTuple):
    ratio: float  # of the scales one sd above and one sd below the mean, along the variable's terms
    p_value: float
    differs: bool


class Candidate(NamedTuple):
    """What a variable would add to the scale equation."""

    terms: list[str]
    columns: np.ndarray


def _candidates(data: Prepared, chosen: np.ndarray) -> dict[str, Candidate]:
    """A variable's own terms in the formula; or, if it has none, the variable as it is."""
    design = data.design
    found = {}
    shares = data.weights[chosen] / data.weights[chosen].sum()
    columns = design.columns_by_variable()
    uses = np.bincount([column for each in columns.values() for column in each], minlength=len(data.columns))
    for name in design.variables_in(LOCATION.name):
        terms = design.terms_of(name)
        if own := [at for at in columns[name] if uses[at] == 1]:
            matrix = data.X[chosen[:, None], own]
        elif (values := data.frame[name].iloc[chosen]).dtype.kind in "bif":
            terms = [Atom(name).written]
            matrix = values.to_numpy(float)[:, None]
        else:
            codes, levels = pd.factorize(values)
            terms = [f"C({Atom(name).written})"]
            matrix = np.eye(len(levels))[codes, 1:]
        if np.ptp(matrix, axis=0).any():
            found[name] = Candidate(terms, matrix - shares @ matrix)
    return found


def _bins(column: pd.Series, weights: np.ndarray, is_factor: bool) -> np.ndarray:
    """A factor's levels, with the rarest as one; a number's values, or bins of about equal weight."""
    codes = pd.factorize(column, sort=True)[0]
    sizes = np.bincount(codes, weights)
    if is_factor:
        return np.minimum(np.argsort(np.argsort(-sizes, kind="stable")), _MOST_LEVELS - 1)[codes]
    return _merged(sizes, _MOST_BINS)[codes]


def _merged(sizes: np.ndarray, most: int) -> np.ndarray:
    """Each value's bin, when neighbouring values are merged into at most `most` bins of similar weight."""
    if len(sizes) <= most:
        return np.arange(len(sizes))
    middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    return np.unique((most * middles).astype(int), return_inverse=True)[1]


class Checker:
    """Score tests of one fit. Each object can be used only once.

    It is made before sampling, so that its program, which `imh` shares, compiles meanwhile.
    """

    def __init__(self, data: Prepared, model: Model) -> None:
        count = min(len(data.y), _MOST_CELLS // binning.category_count(model.spec))
        self._chosen = np.sort(np.random.default_rng(0).choice(len(data.y), count, replace=False))
        self._data = data
        self._spec = model.spec
        self._rows = model.rows.take(self._chosen)
        units = data.groups.units(otherwise=data.sampling.units)
        self._units = None if units is None else pd.factorize(units[self._chosen])[0]
        # With nearly as many columns as rows, as the lasso allows, nothing is left to test against.
        is_crowded = model.spec.is_lasso and 2 * data.X.shape[1] > len(data.y)
        self._candidates = {} if is_crowded else _candidates(data, self._chosen)
        if self._candidates:
            self._differentiate = Differentiator(model.spec, len(self._rows.distinct()[0]))

    def _possible(self, posterior: Posterior) -> score_tests.Possible | None:
        """None if there is nothing to test. A continuous outcome is bracketed from here on."""
        if not self._candidates:
            return None
        categories = binning.as_categories(self._spec, centre(posterior.flat()), self._rows)
        if categories is None:
            return None
        self._spec, params, self._rows = categories
        return score_tests.possible(self._spec, params, self._rows, self._differentiate)

    def _spreads(self, found: score_tests.Possible) -> dict[str, SpreadTest]:
        """Test each variable for the scale equation, by forward selection.

        So a variable is not blamed for the effect of another that it is correlated with.
        """
        candidates = self._candidates
        shares = self._rows.weights / self._rows.weights.sum()
        matrix = np.hstack([candidate.columns for candidate in candidates.values()])
        ends = pairwise(np.cumsum([0, *(candidate.columns.shape[1] for candidate in candidates.values())]))
        places = {name: range(*each) for name, each in zip(candidates, ends, strict=True)}
        tests = Scores(
            self._spec,
            self._rows,
            found,
            lambda at, y: matrix[at] * found.slopes[1, at, y, None],
            self._units,
        )

        def spread(name: str, taken: list[str]) -> SpreadTest:
            test = tests.test(places[name], [at for other in taken if other != name for at in places[other]])
            sd = np.sqrt(shares @ (candidates[name].columns @ test.step) ** 2)
            ratio = float(np.exp(min(2 * sd, 700))) if test.df else np.nan
            differs = test.p_value < FALSE_ALARMS / len(candidates) and ratio > LEAST_RATIO
            return SpreadTest(ratio, test.p_value, differs)

        taken: list[str] = []
        while True:
            spreads = {name: spread(name, taken) for name in candidates}
            if not (more := [name for name in candidates if spreads[name].differs and name not in taken]):
                return spreads
            taken.append(min(more, key=lambda name: (spreads[name].p_value, -spreads[name].ratio)))

    def _shares(self, name: str, found: score_tests.Possible) -> tuple[float, float]:
        """The share of answers that would have to move for the bins to match the model, and its p-value."""
        rows = self._rows
        data = self._data
        bins = _bins(data.frame[name].iloc[self._chosen], rows.weights, name in data.design.factors)
        answer = _merged(np.bincount(rows.y, rows.weights, self._spec.outcome.n_levels) + 0.5, _MOST_ANSWERS)
        in_bin = np.eye(bins.max() + 1)
        is_answer = np.eye(answer.max() + 1)[answer]
        expected = found.chance @ is_answer

        def surprises(at: np.ndarray, y: np.ndarray) -> np.ndarray:
            return (in_bin[bins[at], :, None] * (is_answer[y] - expected[at])[:, None]).reshape(len(at), -1)

        excess = (in_bin[bins].T * rows.weights) @ (is_answer[rows.y] - expected)
        test = Scores(self._spec, rows, found, surprises, self._units).test(range(excess.size))
        return float(np.abs(excess).sum() / 2 / rows.weights.sum()), test.p_value

    def _mend(self, names: list[str]) -> str:
        data = self._data
        if data.formula is None:
            return f"Fit again with {listing(names)} among the columns of scale."
        terms = [
            data.terms(LOG_SCALE.name),
            *(term for name in names for term in self._candidates[name].terms),
        ]
        return f"Fit again with {spelling.option('scale', ' + '.join(filter(None, terms)))}."

    def notes(self, posterior: Posterior) -> tuple[str, ...]:
        """The warning that the spread differs from the model's, if it does."""
        if not self._data.response.shows_spread or not (found := self._possible(posterior)):
            return ()
        spreads = self._spreads(found)
        if not (names := [name for name, spread in spreads.items() if spread.differs]):
            return ()
        each = ", and with ".join(
            f"{name!r}, by a factor of about {spreads[name].ratio:.1f}" for name in names[:4]
        )
        more = f", and with {len(names) - 4} more" if len(names) > 4 else ""
        start = (
            "The scale equation is not enough"
            if LOG_SCALE.name in self._data.predictors
            else "One scale is not enough"
        )
        return (
            f"{start}: the answers' spread changes with {each}{more}. Effects at the ends of the scale can "
            f"then be wrong, even in sign. {self._mend(names)} The fit's check has the detail.",
        )

    def table(self, posterior: Posterior) -> pd.DataFrame:
        rows = {}
        if found := self._possible(posterior):
            for name, spread in self._spreads(found).items():
                gap, p_value = self._shares(name, found)
                departs = p_value < FALSE_ALARMS / len(self._candidates) and gap > LEAST_GAP
                if spread.differs:
                    verdict = "spread differs"
                elif departs:
                    verdict = "shares differ"
                else:
                    verdict = "no departure"
                rows[name] = [spread.ratio, spread.p_value, gap, p_value, verdict]
        columns = ["spread_ratio", "spread_p", "shares_gap", "shares_p", "verdict"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), columns)
