"""The gradient and Hessian of the likelihood with the intercepts integrated out, by Louis's identity.

A group's intercept is sd * v, where v is standard normal a priori. The Hessian is the posterior mean of the
Hessian given v, plus the posterior covariance of the score. For a large group those two nearly cancel, which
would magnify the quadrature's error. So v is reparametrised to move with the parameters as its mode does,
which removes the common part from both terms.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxqror.gal.special import Numeric
from jaxqror.model import quadrature
from jaxqror.model.evaluation.curvature import Expansion, row_derivatives
from jaxqror.model.quadrature import Integral, Integrand


class _Means(NamedTuple):
    """Posterior means over each group's v.

    s is a group's score with respect to `curvature.vectors`, and o is its score with respect to v, prior
    included. `ss`, `so` and `oo` are their products.
    """

    second: Float[Array, "few few n"]  # each row's second derivatives, as in `curvature.ByRow`
    second_v: Float[Array, "few n"]  # v times those that involve the location
    second_vv: Float[Array, " n"]  # v^2 times the second derivative in the location
    location_score: Float[Array, " groups"]  # the score with respect to the group's intercept
    s: Float[Array, "groups d"]
    o: Float[Array, " groups"]
    ss: Float[Array, "d d"]  # summed over the groups
    so: Float[Array, "groups d"]
    oo: Float[Array, " groups"]


def _means(integrand: Integrand, found: Integral, nodes: Numeric, designs: list[Numeric]) -> _Means:
    log_scale = jnp.broadcast_to(jnp.log(integrand.scale), integrand.location.shape)

    def at_node(index: Numeric) -> _Means:
        t, log_weight = quadrature.node(index, nodes)
        v = found.nodes_at.centre + found.nodes_at.width * t
        row_v = integrand.by_row(v)
        numbers = jnp.stack([integrand.location + integrand.sd * row_v, log_scale, *integrand.seen[:2]])
        value, first, second = row_derivatives(numbers, integrand.law, integrand.seen)
        log_share = integrand.by_group(value) + quadrature.log_normal(v) + log_weight - found.log_likelihood
        share = jnp.exp(log_share) * found.nodes_at.width
        slopes = [first[0], *(slope[:, None] * design for slope, design in zip(first, designs, strict=True))]
        sums = integrand.by_group(jnp.column_stack(slopes))
        location_score = sums[:, 0]
        second = second * integrand.by_row(share)[None, None]
        s = jnp.column_stack([sums[:, 1:], v * location_score])
        o = integrand.sd * location_score - v
        weighted = s * share[:, None]
        return _Means(
            second=jnp.asarray(second),
            second_v=second[0] * row_v[None],
            second_vv=second[0, 0] * row_v**2,
            location_score=share * location_score,
            s=weighted,
            o=share * o,
            ss=weighted.T @ s,
            so=weighted * o[:, None],
            oo=share * o * o,
        )

    def add_node(index: Numeric, sums: _Means) -> _Means:
        return _Means(*map(jnp.add, sums, at_node(index)))

    n = len(log_scale)
    count = len(integrand.sizes)
    d = 1 + sum(design.shape[1] for design in designs)
    shapes = (4, 4, n), (4, n), n, count, (count, d), count, (d, d), (count, d), count
    return lax.fori_loop(0, nodes, add_node, _Means(*map(jnp.zeros, shapes)))


def expand(integrand: Integrand, found: Integral, nodes: Numeric, designs: list[Numeric]) -> Expansion:
    """The log-likelihood and its derivatives in `curvature.vectors`, whose last entry is the groups' sd."""
    means = _means(integrand, found, nodes, designs)
    sd = integrand.sd
    weights = integrand.weights

    def chained(slopes: Array, in_sd: Array) -> Array:
        """The chain rule, from derivatives in a row's few numbers to derivatives in the vectors."""
        blocks = [slope[:, None] * design for slope, design in zip(slopes, designs, strict=True)]
        return jnp.column_stack([*blocks, in_sd])

    left = [*designs, jnp.ones((len(weights), 1))]
    right = [*map(chained, means.second, means.second_v), chained(means.second_v, means.second_vv)]
    given_v = jnp.vstack([(one * weights[:, None]).T @ other for one, other in zip(left, right, strict=True)])
    # The mixed derivative in v and the parameters, over the precision of v, is how fast v's mode moves.
    mixed = jnp.multiply(sd, integrand.by_group(right[0])).at[:, -1].add(means.location_score)
    precision = 1 - sd**2 * integrand.by_group(means.second[0, 0])
    moves = mixed / precision[:, None]
    score = means.s + moves * means.o[:, None]
    cross = moves.T @ means.so
    covariance = means.ss + cross + cross.T + (moves * means.oo[:, None]).T @ moves - score.T @ score
    return Expansion(found.log_likelihood.sum(), score.sum(axis=0), given_v + moves.T @ mixed + covariance)
