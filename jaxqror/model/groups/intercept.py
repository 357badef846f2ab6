"""One random intercept, which is either integrated out or sampled."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model import quadrature
from jaxqror.model.blocks import Block
from jaxqror.model.groups.blocks import GroupSd
from jaxqror.model.groups.groups import Groups, Point
from jaxqror.model.likelihood import Ends, Regression
from jaxqror.model.quadrature import Integrand
from jaxqror.model.random_effects import RandomEffects
from jaxqror.model.rows import Rows


@dataclass(frozen=True)
class _Intercept(Groups):
    @property
    def blocks(self) -> tuple[Block, ...]:
        return (GroupSd((), True),)

    @property
    def widths(self) -> tuple[int, ...]:
        return (1,)

    def effects(self, params: Point) -> RandomEffects:
        values = (params["intercepts"][..., None],) if "intercepts" in params else ()
        return RandomEffects(params["group_sd"][..., None, None], values)


@dataclass(frozen=True)
class IntegratedGroups(_Intercept):
    """A whole group is the independent unit."""

    def sampled(self, *, is_whitened: bool = True) -> Groups:
        return SampledGroups(self.count)

    def pointwise(self, regression: Regression, seen: Ends, rows: Rows) -> Float[Array, " count"]:
        assert regression.effects and not regression.effects.values, "Given intercepts need `SampledGroups`."
        return jnp.asarray(
            quadrature.log_likelihoods(Integrand.of(regression, seen, rows, self.count), self.nodes)
        )

    def unit_weights(self, rows: Rows) -> Float[np.ndarray, " count"]:
        return np.ones(self.count)


@dataclass(frozen=True)
class SampledGroups(_Intercept):
    """The parameters include "intercepts". Given those, the rows are independent."""

    def log_prior(self, params: Point) -> Numeric:
        sd = params["group_sd"]
        return (quadrature.log_normal(params["intercepts"] / sd) - jnp.log(sd)).sum()

    def locate(
        self, deviations: Float[Array, " count"], regression: Regression, seen: Ends, rows: Rows
    ) -> tuple[dict[str, Numeric], Numeric]:
        """A coordinate is an intercept's distance from a guess at it, in that guess's sds.

        That acts as the non-centred form for a small group, and as the centred one for a large group.
        """
        integrand = Integrand.of(regression, seen, rows, self.count)
        centre, width = integrand.guess()
        sd = integrand.sd
        return {"intercepts": sd * (centre + width * deviations)}, jnp.log(sd * width).sum()
