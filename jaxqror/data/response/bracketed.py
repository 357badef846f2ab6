"""A bracketed outcome: ordered categories whose boundaries are known, such as bands of income."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from jaxqror.data.columns.packing import Arrays, damaged, get
from jaxqror.data.columns.values import Value
from jaxqror.data.response.ordinal import OrdinalResponse
from jaxqror.data.response.response import IN_OWN_UNIT, NO_CUTPOINTS, NO_THRESHOLDS, Result, Words


@dataclass(frozen=True, eq=False)
class BracketedResponse(OrdinalResponse):
    brackets: tuple[float, ...]  # the boundaries between the levels

    words: ClassVar[Words] = IN_OWN_UNIT
    has_unit: ClassVar[bool] = True
    stored_as: ClassVar[str] = "brackets"
    format: ClassVar[int] = 2

    def refusals(self) -> dict[Result, str]:
        refusals = super().refusals()
        del refusals["quantile_curves"], refusals["quantile_intervals"]
        refusals["cutpoints"] = NO_CUTPOINTS
        refusals["thresholds"] = NO_THRESHOLDS
        return refusals

    def drawn_values(self, random: np.random.Generator) -> tuple[np.ndarray, tuple[float, ...]]:
        """A random height within the row's bracket. An open bracket is drawn as wide as its neighbour."""
        known = self.brackets
        edges = np.r_[2 * known[0] - known[1], known, 2 * known[-1] - known[-2]]
        return random.uniform(edges[self.codes], edges[self.codes + 1]), known

    def _fixed(self, cutpoint: float | None) -> str:
        return f"the boundaries, at {', '.join(f'{edge:.6g}' for edge in self.brackets)}"

    def options(self, cutpoint: float | None) -> dict[str, object]:
        return {"brackets": list(self.brackets), "levels": list(self.levels)}

    def as_json(self) -> dict[str, object]:
        return super().as_json() | {"brackets": self.brackets}

    def to_stored(self, arrays: dict[str, np.ndarray]) -> dict[str, object]:
        return super().to_stored(arrays) | {"brackets": list(self.brackets)}

    @classmethod
    def from_stored(
        cls,
        name: str,
        codes: np.ndarray,
        levels: tuple[Value, ...],
        meta: Mapping[str, object],
        arrays: Arrays,
    ) -> Self:
        brackets = tuple(get(meta, "brackets", list, (int, float)))
        if len(brackets) < 2 or len(brackets) != len(levels) - 1 or not np.all(np.diff(brackets) > 0):
            raise damaged("its brackets do not match its levels")
        return cls(name, codes, levels, brackets)
