"""The Gibbs sampler's steps for a model's groups. Without groups there are none."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model.distributions import HalfNormal
from jaxqror.model.groups.groups import Groups
from jaxqror.model.groups.intercept import SampledGroups
from jaxqror.model.model import Model
from jaxqror.model.spec import Params, Spec

# (key, precision, precision times mean) -> a draw of the coefficients
DrawNormal = Callable[[Array, Array, Array], Array]


class WeightedRegression(NamedTuple):
    """The normal conditional of the coefficients given the latent variables, leaving out any intercepts."""

    precision: Float[Array, "k k"]
    pull: Float[Array, " k"]  # the precision times the mean
    weighted_design: Float[Numeric, "k n"]
    weights: Float[Numeric, " n"]
    target: Float[Numeric, " n"]


class GroupMoves:
    def draw_coefficients(
        self, key: Array, given: WeightedRegression, normal: DrawNormal, params: Params, model: Model
    ) -> tuple[Array, Params]:
        """The coefficients, and any intercepts that are drawn with them."""
        return normal(key, given.precision, given.pull), {}

    def draw_spread(self, key: Array, params: Params, model: Model) -> Params:
        return params

    def start(self, params: Params, model: Model) -> Params:
        """The chains' first points, from points near the mode."""
        return params

    def proposal_roots(self, mode: Params, model: Model) -> dict[str, np.ndarray]:
        """The sd of the proposal of each Metropolis move that the groups need."""
        return {}


class InterceptMoves(GroupMoves):
    def draw_coefficients(
        self, key: Array, given: WeightedRegression, normal: DrawNormal, params: Params, model: Model
    ) -> tuple[Array, Params]:
        """The coefficients with the intercepts integrated out, and then the intercepts given those."""
        by_row = jnp.column_stack([given.weighted_design.T, given.weights, given.weights * given.target])
        sums = jax.ops.segment_sum(by_row, model.rows.group, model.spec.groups.count)
        cross = sums[:, :-2]
        precision = sums[:, -2] + params["group_sd"] ** -2
        pull = sums[:, -1]
        beta_key, own_key = jax.random.split(key)
        shared = (cross / precision[:, None]).T
        beta = normal(beta_key, given.precision - shared @ cross, given.pull - shared @ pull)
        noise = jax.random.normal(own_key, precision.shape)
        return beta, {"intercepts": (pull - cross @ beta) / precision + noise / jnp.sqrt(precision)}

    def draw_spread(self, key: Array, params: Params, model: Model) -> Params:
        """The sd is proposed from its conditional under a flat prior, and accepted by its own prior."""
        noise_key, accept_key = jax.random.split(key)
        prior = model.spec.prior("group_sd", HalfNormal)
        noise = jax.random.normal(noise_key, (model.spec.groups.count - 1,))
        current = params["group_sd"]
        proposed = jnp.linalg.norm(params["intercepts"]) / jnp.linalg.norm(noise)
        log_ratio = prior.log_kernel(proposed) - prior.log_kernel(current)
        accepted = -jax.random.exponential(accept_key) < log_ratio
        return {**params, "group_sd": jnp.where(accepted, proposed, current)}

    def start(self, params: Params, model: Model) -> Params:
        # The mode may be at zero, from where a chain would be slow to leave.
        sd = np.maximum(params["group_sd"], 0.2 * params["sigma"])
        return {**params, "group_sd": sd, "intercepts": np.zeros((len(sd), model.spec.groups.count))}

    def proposal_roots(self, mode: Params, model: Model) -> dict[str, np.ndarray]:
        # The likelihood of the intercepts' common factor is about this wide. Warm-up corrects it.
        error_sd = mode["sigma"] * model.spec.law_at(mode["gamma"]).sd()
        width = error_sd / mode["group_sd"] / np.sqrt(model.weights.sum())
        return {"group_spread": np.full((1, 1), min(width, 0.5))}


_MOVES = {Groups: GroupMoves(), SampledGroups: InterceptMoves()}


def of(spec: Spec) -> GroupMoves:
    return _MOVES[type(spec.groups.sampled())]
