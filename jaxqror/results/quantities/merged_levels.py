"""The option `merge`: several of the outcome's levels reported as one answer."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxqror.data.columns import codebook
from jaxqror.data.columns.values import Value, listing, plain
from jaxqror.data.columns.variables import as_list, match
from jaxqror.data.response.response import Response
from jaxqror.errors import InputError


class Answers(NamedTuple):
    names: list[Value]
    of_level: Int[np.ndarray, " levels"]

    def from_cumulative(self, below: Float[np.ndarray, "draws cuts"], whole: float) -> np.ndarray:
        """Each answer's share of `whole`: 1 for probabilities, and 0 for changes in them."""
        return np.diff(below, prepend=0, append=whole) @ np.eye(len(self.names))[self.of_level]

    def changes(self, below: Float[np.ndarray, "draws cuts"]) -> np.ndarray:
        return self.from_cumulative(below, 0)


def answers(response: Response, merge: object) -> Answers:
    """A merged answer stands where its lowest level stood, and the other levels stay."""
    response.require("probabilities")
    levels = response.levels
    if merge is None:
        return Answers(list(levels), np.arange(len(levels)))
    if not isinstance(merge, Mapping) or not merge:
        raise InputError(
            f"merge is {merge!r}. Give each merged answer's name and its levels, such as "
            f"{{'high': {list(levels[-2:])!r}}}."
        )
    listed: list[tuple[Value, Value]] = []
    for name, given in merge.items():
        members = as_list(given)
        if not members or not all(map(pd.api.types.is_scalar, members)):
            raise InputError(f"merge gives {name!r} no list of levels. Choose among: {listing(levels)}.")
        listed += [(plain(name), plain(member)) for member in members]
    held = codebook.as_held([member for _, member in listed], response.name, response.value_labels, levels)
    merged: dict[int, Value] = {}
    for (name, member), place in zip(listed, match(held, levels), strict=True):
        if place < 0:
            raise InputError(f"merge has {member!r}, but the outcome's levels are: {listing(levels)}.")
        if merged.setdefault(place, name) != name:
            raise InputError(f"merge lists {member!r} twice. Put each level in one answer.")
    kept = {str(level) for place, level in enumerate(levels) if place not in merged}
    if taken := [name for name in merged.values() if str(name) in kept]:
        raise InputError(f"merge names an answer {taken[0]!r}, which is another level. Rename it.")
    each = [merged.get(place, level) for place, level in enumerate(levels)]
    names = list(dict.fromkeys(each))
    return Answers(names, np.array([names.index(name) for name in each]))
