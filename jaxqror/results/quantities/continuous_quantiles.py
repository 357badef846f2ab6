"""Quantiles of an outcome that has a unit of its own: z's, or those of z censored at each row's limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxqror.data.response.censoring import NO_BOUNDS
from jaxqror.model.laws.law import Law
from jaxqror.model.likelihood import side_by_side
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec
from jaxqror.results.compute.intervals import Intervals
from jaxqror.results.compute.kernels import OfRows
from jaxqror.results.compute.mixture_quantile import mixture_quantile
from jaxqror.runtime import chunks, compilation
from jaxqror.samplers.driver import pick

_DRAWS_AT_ONCE = 2048
_MIXTURE_DRAWS = 256  # a new group's quantile needs Newton's method, so it uses only this many draws
_MIXTURE_ROWS = 16  # the rows in one compiled call of it


class Latent(NamedTuple):
    """A measure: the quantiles of z."""

    shares: Float[np.ndarray, " quantiles"]

    def given(self, law: Law) -> OfRows:
        errors = law.inverse_cdf(jnp.asarray(self.shares)[:, None])[None]
        return lambda rows, location, scale, cutpoints: location[:, None] + scale[:, None] * errors


class Censored(NamedTuple):
    """A measure: the quantiles of z, censored at each row's limits."""

    shares: Float[np.ndarray, " quantiles"]

    def given(self, law: Law) -> OfRows:
        latent = Latent(self.shares).given(law)
        return lambda rows, *distribution: rows.bounds.censor(latent(rows, *distribution))


def inverse_cdf(law: Law, shares: Float[Array, "quantiles 1"]) -> Float[Array, "quantiles draws"]:
    return law.inverse_cdf(shares)


def _errors(spec: Spec, gamma: np.ndarray, shares: Sequence[float]) -> Float[np.ndarray, "quantiles draws"]:
    """The quantiles of the standardised error at each draw. The fitted quantile is zero by definition."""
    column = np.array(shares)[:, None]
    found = np.zeros((len(shares), len(gamma)))
    if np.any(column != spec.quantile):
        for start in range(0, len(gamma), _DRAWS_AT_ONCE):
            part = gamma[start : start + _DRAWS_AT_ONCE]
            law = spec.law_at(np.resize(part, (1, _DRAWS_AT_ONCE)))
            errors = compilation.local(inverse_cdf, law, column)(law, column)
            found[:, start : start + len(part)] = errors[:, : len(part)]
    return np.where(column == spec.quantile, 0, found)


def _distinct_scales(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Rows have the same spread if they differ only in their location, or in which fitted group they are."""
    kinds = tuple(codes < 0 for codes in rows.groups)
    return replace(rows.unanswered().with_X(rows.X[:, :0]), groups=kinds, bounds=NO_BOUNDS).distinct()


def means(spec: Spec, draws: Params, rows: Rows, shares: Sequence[float]) -> Float[np.ndarray, "quantiles n"]:
    """The posterior mean of each of z's quantiles, in rows that have no group or a fitted one."""
    errors = _errors(spec, np.asarray(draws["gamma"]), shares)
    regression = side_by_side(spec.regression(draws))
    centre = {name: values.mean(axis=0) for name, values in draws.items()}
    latent = np.tile(spec.regression(centre).location(rows), (len(shares), 1))
    if errors.any():
        first, place = _distinct_scales(rows)
        offsets = np.empty((len(first), len(shares)))
        for part in chunks.slices(len(first), errors.shape[1]):
            offsets[part] = regression.scale(rows.take(first[part])) @ errors.T / errors.shape[1]
        latent += offsets[place].T
    return latent


def _for_new_groups(spec: Spec, draws: Params, rows: Rows, share: float) -> Float[np.ndarray, "n draws"]:
    regression = side_by_side(spec.regression(draws))
    first, place = _distinct_scales(rows)
    scales = np.broadcast_to(regression.scale(rows.take(first)), (len(first), regression.sigma.size))
    assert regression.effects is not None
    sds = np.asarray(regression.effects.sd_of_new(rows.take(first)))
    offsets = np.empty(scales.shape)
    for part in chunks.slices(len(first), 1, _MIXTURE_ROWS):
        filled = (np.resize(each[part], (_MIXTURE_ROWS, each.shape[1])) for each in (scales, sds))
        arguments = np.array(share), regression.law, *filled
        offsets[part] = compilation.local(mixture_quantile, *arguments)(*arguments)[: len(offsets[part])]
    return np.asarray(regression.location(rows) + offsets[place])


def predict(
    spec: Spec, draws: Params, rows: Rows, shares: Sequence[float], intervals: Intervals | None = None
) -> Float[np.ndarray, "statistics quantiles n"]:
    """Posterior means, and any intervals' ends. Rows that have limits are censored at them."""
    unseen = rows.in_new_group()
    if rows.bounds.are_absent and not (intervals or unseen.any()):
        return means(spec, draws, rows, shares)[None]
    count = len(draws["beta"])
    found = np.empty((3 if intervals else 1, len(shares), len(rows)))
    few = pick(draws, np.linspace(0, count - 1, min(count, _MIXTURE_DRAWS)).astype(int))
    errors = _errors(spec, np.asarray(draws["gamma"]), shares)
    regression = side_by_side(spec.regression(draws))
    for are_new in (False, True):
        members = np.flatnonzero(unseen == are_new)
        for part in chunks.slices(len(members), count):
            at = members[part]
            some = rows.take(at)
            for place, share in enumerate(shares):
                if are_new:
                    values = _for_new_groups(spec, few, some, share)
                else:
                    values = np.asarray(regression.location(some) + regression.scale(some) * errors[place])
                values = np.asarray(some.bounds.censor(values))
                found[0, place, at] = values.mean(axis=1)
                if intervals:
                    found[1:, place, at] = intervals.ends(values.T)
    return found
