"""The gradient and Hessian of the likelihood with the intercepts integrated out, by Louis's identity.

The Hessian is the posterior mean of the Hessian given v, plus the covariance of the score. For a large group
those two all but cancel, so v is made to move with the parameters as its mode does, which takes the common
part out of both before the rule's error can touch it.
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
    """Over each group's v. The score s is in `curvature.vectors`, and o is the score in v."""

    bends: Float[Array, "few few n"]
    bends_v: Float[Array, "few n"]  # v times those in the location
    bends_vv: Float[Array, " n"]
    pull: Float[Array, " groups"]  # the score in the group's location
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
        pull = sums[:, 0]
        second = second * integrand.by_row(share)[None, None]
        s = jnp.column_stack([sums[:, 1:], v * pull])
        o = integrand.sd * pull - v
        weighted = s * share[:, None]
        bends = jnp.asarray(second), second[0] * row_v[None], second[0, 0] * row_v**2
        return _Means(
            *bends, share * pull, weighted, share * o, weighted.T @ s, weighted * o[:, None], share * o * o
        )

    n = len(log_scale)
    count = len(integrand.sizes)
    d = 1 + sum(design.shape[1] for design in designs)
    shapes = (4, 4, n), (4, n), n, count, (count, d), count, (d, d), (count, d), count
    return lax.fori_loop(
        0, nodes, lambda at, sums: _Means(*map(jnp.add, sums, at_node(at))), _Means(*map(jnp.zeros, shapes))
    )


def expand(integrand: Integrand, found: Integral, nodes: Numeric, designs: list[Numeric]) -> Expansion:
    """In `curvature.vectors`, whose last entry is the groups' sd."""
    means = _means(integrand, found, nodes, designs)
    sd = integrand.sd
    weights = integrand.weights

    def chained(bends: Array, last: Array) -> Array:
        return jnp.column_stack([*(b[:, None] * each for b, each in zip(bends, designs, strict=True)), last])

    left = [*designs, jnp.ones((len(weights), 1))]
    right = [*map(chained, means.bends, means.bends_v), chained(means.bends_v, means.bends_vv)]
    given_v = jnp.vstack([(one * weights[:, None]).T @ other for one, other in zip(left, right, strict=True)])
    mixed = jnp.multiply(sd, integrand.by_group(right[0])).at[:, -1].add(means.pull)
    moves = mixed / (1 - sd**2 * integrand.by_group(means.bends[0, 0]))[:, None]
    score = means.s + moves * means.o[:, None]
    cross = moves.T @ means.so
    covariance = means.ss + cross + cross.T + (moves * means.oo[:, None]).T @ moves - score.T @ score
    return Expansion(found.log_likelihood.sum(), score.sum(axis=0), given_v + moves.T @ mixed + covariance)
