"""A bracketed outcome: an ordinal one whose cut-points are all known, in the outcome's own unit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxqror.data.response.bracketed import BracketedResponse
from jaxqror.model.outcomes.ordinal import Ordinal
from jaxqror.model.outcomes.own_unit import OwnUnit, refuse_cutpoint
from jaxqror.model.rows import Rows


@dataclass(frozen=True)
class Bracketed(OwnUnit, Ordinal):
    @classmethod
    def of(cls, response: BracketedResponse, cutpoint: object) -> tuple[Self, np.ndarray]:  # type: ignore[override]
        refuse_cutpoint(cutpoint)
        return cls(len(response.levels), len(response.brackets)), np.array(response.brackets)

    @property
    def title(self) -> str:
        return "Bracketed quantile regression"

    def landmarks(self, known: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = np.bincount(rows.y, rows.weights, self.n_levels) + 0.5
        return known, np.cumsum(counts)[:-1] / counts.sum(), np.sqrt(counts[1:] * counts[:-1])

    def stand_ins(self, known: np.ndarray, rows: Rows) -> np.ndarray:
        """An open bracket is taken to be twice as wide as its neighbour."""
        edges = np.r_[3 * known[0] - 2 * known[1], known, 3 * known[-1] - 2 * known[-2]]
        return ((edges[1:] + edges[:-1]) / 2)[rows.y]
