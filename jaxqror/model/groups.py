"""A model's groups: none, a random intercept that is integrated out, or one that is sampled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model import quadrature
from jaxqror.model.axes import Axes, SdAxis
from jaxqror.model.blocks import PRIOR_WIDTH, Block
from jaxqror.model.distributions import Distribution, Fields, HalfNormal
from jaxqror.model.likelihood import Ends, Regression
from jaxqror.model.quadrature import Integrand
from jaxqror.model.rows import Rows
from jaxqror.model.scales import Guide


class GroupSd(Block):
    """The sd of the groups' intercepts."""

    name = "group_sd"
    feature = "groups"
    family = HalfNormal

    def scaled_prior(self, guide: Guide) -> Fields:
        return {"scale": np.array(PRIOR_WIDTH * guide.spread)}

    def axes(self, guide: Guide, prior: Distribution) -> Axes:
        assert guide.rows.group is not None
        count = int(guide.rows.group.max()) + 1
        noise = guide.noise * np.sqrt(count / guide.rows.weights.sum())
        return SdAxis(noise, np.array(0.25 * count**-0.25), np.array(guide.noise / 2))


@dataclass(frozen=True)
class Groups:
    """No groups, so that the rows are independent. The subclasses add a random intercept.

    This is static in a compiled program. Only `SampledGroups` has the intercepts among its parameters.
    """

    count: int = 0
    nodes: int = 0  # of the quadrature rule

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    def sampled(self) -> "Groups":
        """The same groups, with their intercepts as parameters."""
        return self

    def with_nodes(self, nodes: int) -> Self:
        return replace(self, nodes=nodes)

    def pointwise(self, regression: Regression, seen: Ends, rows: Rows) -> Float[Array, " units"]:
        """The log-likelihood of each independent unit."""
        return regression.log_probability(seen, rows)

    def unit_weights(self, rows: Rows) -> Float[Numeric, " units"]:
        return rows.weights

    def log_prior(self, params: Mapping[str, Numeric]) -> Numeric | float:
        """Of any intercepts that are parameters."""
        return 0.0

    def locate(
        self, deviations: Float[Array, " count"], integrand: Callable[[], Integrand]
    ) -> tuple[dict[str, Numeric], Numeric | float]:
        """Any intercepts that are parameters, from their coordinates; and the log Jacobian."""
        return {}, 0.0


@dataclass(frozen=True)
class IntegratedGroups(Groups):
    """A whole group is the independent unit."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (GroupSd((), True),)

    def sampled(self) -> Groups:
        return SampledGroups(self.count)

    def pointwise(self, regression: Regression, seen: Ends, rows: Rows) -> Float[Array, " count"]:
        assert regression.intercepts is None, "Intercepts that are given need `SampledGroups`."
        return jnp.asarray(
            quadrature.log_likelihoods(Integrand.of(regression, seen, rows, self.count), self.nodes)
        )

    def unit_weights(self, rows: Rows) -> Float[np.ndarray, " count"]:
        return np.ones(self.count)


@dataclass(frozen=True)
class SampledGroups(Groups):
    """The parameters include "intercepts". Given those, the rows are independent."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (GroupSd((), True),)

    def log_prior(self, params: Mapping[str, Numeric]) -> Numeric:
        sd = params["group_sd"]
        return (quadrature.log_normal(params["intercepts"] / sd) - jnp.log(sd)).sum()

    def locate(
        self, deviations: Float[Array, " count"], integrand: Callable[[], Integrand]
    ) -> tuple[dict[str, Numeric], Numeric]:
        """A coordinate is an intercept's distance from a guess at it, in that guess's sds.

        That acts as the non-centred form for a small group, and as the centred one for a large group.
        """
        given_parameters = integrand()
        centre, width = given_parameters.guess()
        sd = given_parameters.sd
        return {"intercepts": sd * (centre + width * deviations)}, namespace(deviations).log(sd * width).sum()


def of_rows(rows: Rows) -> Groups:
    if rows.group is None:
        return Groups()
    sizes = np.bincount(rows.group, rows.weights)
    return IntegratedGroups(len(sizes), quadrature.usual_nodes(sizes))
