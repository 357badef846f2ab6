"""The likelihood of many points at once, over blocks of rows of one category.

Within a block the cut-points are the same for every row, an outer category needs only its finite
end, and all intermediate arrays stay in cache. The loops run to a count that is an argument, so
spare blocks cost no time and most sample sizes share their compiled code.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxqror.gal import standard
from jaxqror.model import rows
from jaxqror.model.ordinal import Model


class Blocks(NamedTuple):
    X: Any  # (blocks, height, k)
    weights: Any  # (blocks, height); zero where a block is not full
    level: Any  # (blocks,)
    inner: Any  # how many blocks, at the front, are of categories with two finite ends
    used: Any  # how many blocks hold rows


class Batch(NamedTuple):
    """Points, along the first axis, as the likelihood sees them."""

    slopes: Any  # beta / sigma
    cuts: Any  # cut-points / sigma
    shape: standard.Shape


def arrange(model: Model) -> Blocks:
    """Collapse identical rows, and deal the rest into blocks."""
    first, group = rows.distinct(model.X, model.y)
    weights, y, top = np.bincount(group, model.weights), model.y[first], model._spec.n_levels - 1
    height = 16 if len(first) <= 2048 else 128
    sizes = -(-np.bincount(y, minlength=top + 1) // height)
    needed = int(sizes.sum())
    capacity = 256 if needed <= 256 else rows.padded_size(needed, per_doubling=1 if needed < 2048 else 4)
    X, w = np.zeros((capacity * height, model.X.shape[1])), np.zeros(capacity * height)
    levels, block = np.zeros(capacity, np.int32), 0
    for level in [*range(1, top), 0, top]:
        members, start = np.flatnonzero(y == level), block * height
        np.take(model.X, first[members], axis=0, out=X[start : start + len(members)], mode="clip")
        w[start : start + len(members)] = weights[members]
        levels[block : block + sizes[level]] = level
        block += sizes[level]
    inner = np.int32(sizes[1:top].sum())
    return Blocks(
        X.reshape(capacity, height, -1), w.reshape(capacity, height), levels, inner, np.int32(needed)
    )


def batch_size(blocks: Blocks) -> int:
    """How many points to evaluate at once."""
    return 4096 // blocks.X.shape[1]


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def log_likelihoods(batch: Batch, blocks: Blocks) -> Array:
    """The log-likelihood of each point."""
    slopes, cuts, shape = batch.slopes.T, batch.cuts.T, jax.tree.map(lambda value: value[None], batch.shape)

    def add_inner(block: Array, total: Array) -> Array:
        location, level = _at(blocks.X, block) @ slopes, _at(blocks.level, block)
        lower, upper = _at(cuts, level - 1)[None] - location, _at(cuts, level)[None] - location
        return total + _at(blocks.weights, block)[:, None] * standard.log_mass_between(lower, upper, shape)

    def add_outer(block: Array, total: Array) -> Array:
        location, upward = _at(blocks.X, block) @ slopes, _at(blocks.level, block) > 0
        end = jnp.where(upward, cuts[-1:], cuts[:1]) - location
        return total + _at(blocks.weights, block)[:, None] * standard.log_mass_beyond(end, upward, shape)

    total = jnp.zeros((blocks.X.shape[1], slopes.shape[1]))
    if len(cuts) > 1:
        total = lax.fori_loop(np.int32(0), blocks.inner, add_inner, total)
    return lax.fori_loop(blocks.inner, blocks.used, add_outer, total).sum(axis=0)
