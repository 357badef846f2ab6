"""The blocks of parameters that state the distribution of the groups' effects."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from jaxqror.model.axes import Axes, SdAxis
from jaxqror.model.blocks import PRIOR_WIDTH, Block, Columns
from jaxqror.model.distributions import Distribution, Fields, HalfNormal, HalfNormals
from jaxqror.model.groups.correlations import LKJ
from jaxqror.model.rows import Rows
from jaxqror.model.scales import Guide, moments
from jaxqror.options.prior import Prior


def _sd_axis(guide: Guide, counts: np.ndarray, units: np.ndarray) -> SdAxis:
    """`counts` holds each effect's number of groups. `units` holds the size of it that moves z by 1."""
    noise = guide.noise * np.sqrt(counts / guide.rows.weights.sum())
    return SdAxis(noise * units, 0.25 * counts**-0.25, guide.noise / 2 * units)


class GroupSd(Block):
    """The sd of the groups' intercepts."""

    name = "group_sd"
    feature = "groups"
    family = HalfNormal

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"scale": np.array(PRIOR_WIDTH * guide.spread)}

    def axes(self, guide: Guide, prior: Distribution) -> Axes:
        return _sd_axis(guide, np.array([guide.rows.group.max() + 1.0]), np.ones(1))


@dataclass(frozen=True)
class GroupSds(Block):
    """The sd of each effect of a multilevel model."""

    sizes: tuple[int, ...]  # of the blocks of correlated effects
    counts: tuple[int, ...]  # for each effect, its number of groups

    name = "group_sd"
    feature = "groups"
    family = HalfNormals
    axis = "group_effect"
    format = 3

    def _units(self, rows: Rows) -> np.ndarray:
        """Each effect's sd, if its block adds unit variance in each orthogonal direction of the loadings."""
        units = []
        for first, last in pairwise(accumulate(self.sizes, initial=0)):
            root = moments(rows.loadings[:, first:last], rows.weights).root
            units.append(np.linalg.norm(np.linalg.inv(root), axis=1))
        return np.concatenate(units)

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"scale": PRIOR_WIDTH * guide.spread * self._units(guide.rows)}

    def stated_prior(self, prior: Prior, columns: Columns, rows: Rows) -> Fields:
        return {"scale": np.full(self.size, prior.group_sd_scale)}

    def prior_options(self, prior: Distribution) -> dict[str, object]:
        return {"group_sd_scale": float(prior.stated()["scale"][0])}

    def axes(self, guide: Guide, prior: Distribution) -> Axes:
        return _sd_axis(guide, np.array(self.counts, float), self._units(guide.rows))


@dataclass(frozen=True)
class GroupCorrelations(Block):
    sizes: tuple[int, ...]  # of the blocks of correlated effects

    name = "group_cor"
    feature = "groups"
    family = LKJ
    axis = "group_pair"
    format = 3

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"shape": np.array(Prior.group_cor_shape)}

    def prior(self, fields: Fields, quantile: float) -> Distribution:
        return LKJ(fields["shape"], self.sizes)
