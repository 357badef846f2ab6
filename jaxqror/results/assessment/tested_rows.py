"""The rows that a model's score tests use, as categories, at one central value of the parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxqror.data.prepared import Prepared
from jaxqror.model.evaluation.curvature import Differentiator
from jaxqror.model.predictors import LOG_SCALE
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.assessment import additions, level_shares, score_tests
from jaxqror.results.assessment.additions import Addition, Candidate
from jaxqror.results.assessment.level_shares import CrossTab
from jaxqror.results.assessment.score_tests import Further, NamedScores, Possible

# A variable's name stands for all the cells of its cross-tab.
Tests: TypeAlias = NamedScores[Addition | str]


def units_of(data: Prepared, rows: np.ndarray | slice) -> np.ndarray | None:
    """These rows' independent units, numbered from 0; None if each observation is its own."""
    units = data.groups.units(otherwise=data.sampling.units)
    return None if units is None else pd.factorize(units[rows])[0]


@dataclass(frozen=True, eq=False)
class TestedRows:
    data: Prepared
    chosen: np.ndarray  # the rows' positions in the data
    spec: Spec
    params: Params
    rows: Rows
    differentiate: Differentiator

    @cached_property
    def found(self) -> Possible:
        return score_tests.possible(self.spec, self.params, self.rows, self.differentiate)

    def stretched(self, log_ratio: np.ndarray) -> "TestedRows":
        """With this added to each row's log scale."""
        offsets = dict(self.rows.offsets)
        offsets[LOG_SCALE.name] = offsets.get(LOG_SCALE.name, 0) + log_ratio
        return replace(self, rows=replace(self.rows, offsets=offsets))

    def cross_tab(self, name: str) -> CrossTab:
        column = self.data.frame[name].iloc[self.chosen]
        levels = level_shares.levels_of(column, self.rows.weights, name in self.data.design.factors)
        return CrossTab(levels, self.rows, self.found.chance)

    def tests(self, offers: Mapping[Addition, Candidate], cross_tabs: Sequence[str] = ()) -> Tests:
        each: dict[Addition | str, Further] = {name: self.cross_tab(name).scores for name in cross_tabs}
        each |= {key: additions.scores(key.equation, own.columns, self.found) for key, own in offers.items()}
        return NamedScores(self.spec, self.rows, self.found, each, units_of(self.data, self.chosen))
