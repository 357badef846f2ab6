"""Warnings about groups: what their data cannot show, and what the draws say of their sds."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from jaxqror.data.formula.parser import Atom
from jaxqror.data.sample.grouping import INTERCEPT, Grouping

_FEW_GROUPS = 10
_NEAR_ONE = 0.85  # a correlation's median. LKJ(2) holds it well away from 1 even if the data do not.


def of_grouping(grouping: Grouping, loadings: np.ndarray, y: np.ndarray, weights: np.ndarray) -> list[str]:
    """`loadings` has a column for each of its effects."""
    name = grouping.name
    codes = grouping.codes
    sizes = np.bincount(codes, weights)
    first_of_group = np.unique(codes, return_index=True)[1][codes]
    notes = []
    if len(sizes) < _FEW_GROUPS:
        notes.append(
            f"There are only {grouping.count} groups of {name!r}, so their sd rests largely on its prior, "
            "and so do the intervals of the intercept and of anything that is constant within groups. "
            "If only these groups matter, use them as a factor instead."
        )
    if np.sum(sizes - 1) < 0.05 * len(sizes):
        notes.append(
            f"{np.mean(sizes == 1):.0%} of the groups of {name!r} have one row, so the groups' sd can hardly "
            "be told from the error's, and both rest on the prior and the error's law. Check the column, or "
            "leave the groups out."
        )
    elif np.array_equal(y, y[first_of_group]):
        notes.append(
            f"The outcome never varies within a group of {name!r}, so the data do not bound the groups' sd "
            "against the error's, and the sizes reported come from the prior. Fit one row for each group."
        )
    for effect, column in zip(grouping.effects.names, loadings.T, strict=True):
        if effect != INTERCEPT and np.array_equal(column, column[first_of_group]):
            notes.append(
                f"{effect!r} never varies within a group of {name!r}, so no group shows a slope of its own. "
                "The term can only let the groups' sd differ with it. Take it out of the brackets, unless "
                "that is what you mean."
            )
    return notes


def of_repeated_labels(groupings: Sequence[Grouping]) -> list[str]:
    """A warning if some groups may be numbered within their parent, as classes 1, 2 and 3 of each school."""
    notes = []
    columns = [{ids.variable.name for ids in grouping.ids} for grouping in groupings]
    for parent, child in permutations([each for each in groupings if len(each.ids) == 1], 2):
        if {parent.name, child.name} in columns or parent.holds(child) or child.holds(parent):
            continue
        if _is_numbered_within(child, parent):
            outer, inner = (Atom(each.name).written for each in (parent, child))
            notes.append(
                f"The labels of {child.name!r} repeat across {parent.name!r}, so the two are taken as "
                f"crossed: {child.name} {child.labels[0]!r} is the same group in every {parent.name}. If "
                f"each {parent.name} has its own, write (1 | {outer}/{inner})."
            )
    return notes


def _is_numbered_within(child: Grouping, parent: Grouping) -> bool:
    """Whether the pairs hold several rows each, and each parent has mostly the child's first few labels.

    People who are crossed with items mostly meet each item once, or meet a scattered choice of them.
    """
    pairs = np.unique(parent.codes.astype(np.int64) * child.count + child.codes)
    parents, children = np.divmod(pairs, child.count)
    counts = np.bincount(parents)
    has_first_labels = np.mean(children < counts[parents]) > 0.8
    are_numbers = all(isinstance(label, int) or len(str(label)) <= 2 for label in child.labels)
    is_fewer = child.count <= parent.count or np.ptp(counts) > 0
    return bool(len(child.codes) >= 3 * len(pairs) and has_first_labels and are_numbers and is_fewer)


def of_sds(grouping: Grouping, draws: np.ndarray) -> list[str]:
    """From the draws of its effects' sds, along the last axis."""
    notes = []
    ends = np.quantile(draws.reshape(-1, draws.shape[-1]), [0.025, 0.5, 0.975], axis=0)
    for effect, (lowest, middle, highest) in zip(grouping.effects.names, ends.T, strict=True):
        # A density that is still high at zero puts its 2.5% point very near there.
        if lowest <= 0.1 * middle:
            how = "" if effect == INTERCEPT else f" in the slope of {effect!r}"
            notes.append(
                f"The data do not show that the groups of {grouping.name!r} differ{how}: their sd may be "
                f"zero, and is below {highest:.2g}. Its mean and lower end are above zero only because an sd "
                "cannot be less."
            )
    return notes


def of_correlations(labels: Sequence[str], draws: np.ndarray) -> list[str]:
    medians = np.median(draws, axis=(0, 1))
    return [
        f"{label} is about {median:.2f}, so the data can hardly tell those two effects apart. If the slope's "
        "variable lies far from zero, centre it. Otherwise one of the two effects may be enough."
        for label, median in zip(labels, medians, strict=True)
        if abs(median) > _NEAR_ONE
    ]
