"""The model's groups for each kind that the data can have."""

import numpy as np

from jaxqror.data.prepared import Observations
from jaxqror.data.sample.groups import Multilevel
from jaxqror.model import quadrature
from jaxqror.model.groups.groups import Groups
from jaxqror.model.groups.intercept import IntegratedGroups
from jaxqror.model.groups.multilevel import MultilevelGroups, Shape


def groups_of(data: Observations) -> Groups:
    shapes = tuple(Shape(grouping.count, grouping.effects.blocks) for grouping in data.groups.groupings)
    if isinstance(data.groups, Multilevel):
        return MultilevelGroups(sum(shape.size for shape in shapes), shapes=shapes)
    if not shapes:
        return Groups()
    sizes = np.bincount(data.groups.codes[0], data.weights)
    return IntegratedGroups(len(sizes), quadrature.usual_nodes(sizes))
