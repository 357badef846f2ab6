"""Geweke's joint-distribution test of one Gibbs sweep.

Start from an exact draw of parameters, latents and data. Alternate the sweep with a new draw of (z, y).
If the sweep is exact, the joint distribution never changes. Many short, independent chains stand in for
one long one, so the standard errors need no estimate of autocorrelation and there is no burn-in.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

from experiments.exactness import truth
from experiments.exactness.truth import Params, World
from jaxqror.model.model import Model
from jaxqror.samplers.gibbs.jump import Ridge
from jaxqror.samplers.gibbs.latents import Latents
from jaxqror.samplers.gibbs.sweep import OVERRELAXED, GibbsState, Tuning, printed_sweep


class Result(NamedTuple):
    errors: pd.Series  # each test function's distance from its known mean, in standard errors
    moved: pd.Series  # the share of sweeps that changed each parameter: standing still is exact too
    outside: float  # the share of the z drawn that lay outside their category

    @property
    def p_value(self) -> float:
        """Of the largest error, with Bonferroni's correction; 0 if any is NaN."""
        largest = np.abs(self.errors.to_numpy()).max()
        return float(np.nan_to_num(np.minimum(1, 2 * len(self.errors) * stats.norm.sf(largest))))


@cache
def _compiled(kernel: Callable) -> Callable:
    def one(key: Any, state: GibbsState, seen: Any, model: Model, tuning: Tuning) -> GibbsState:
        return kernel(
            jax.random.wrap_key_data(key), state, replace(model, rows=replace(model.rows, **seen)), tuning
        )[0]

    return jax.jit(jax.vmap(one, in_axes=(0, 0, 0, None, None)))


def _ridge(world: World) -> Ridge:
    """Any ridge must give an exact jump. This one bends in everything, and misses the ends of gamma."""
    u = np.array([-2.5, -1.2, -0.5, 0.1, 0.5, 1.4, 2.0])
    prior = world.prior

    def about(mean: Any, cov: Any) -> np.ndarray:
        return mean + 0.3 * np.sin(np.outer(u, 1 + np.arange(len(mean)))) * np.sqrt(np.diag(cov))

    points = {
        "beta": about(prior.beta_mean, prior.beta_cov),
        "delta": about(prior.delta_mean, prior.delta_cov),
    }
    points |= {} if world.W is None else {"scale": about(prior.scale_mean, prior.scale_cov)}
    if world.has_thresholds:
        contrasts = np.eye(world.n_levels - 3)
        points["thresholds"] = about(0 * contrasts[0], prior.thresholds_sd**2 * contrasts)
    log_sigma = np.log(prior.sigma_scale / prior.sigma_shape) - 0.2 * np.abs(u)
    points |= {"log_sigma": log_sigma * (world.cutpoint is not None), "log_sd": 0.15 * u}
    return Ridge(u, points, np.array([0.1, 0.3, 0.1, 0.2, 0.25, 0.05]))


def _tuning(world: World, carry: float) -> Tuning:
    """Long, correlated steps, so that the truncation at sigma = 0, L and U matters."""
    lower, upper = truth.bounds(world.quantile)
    sd = np.array([world.prior.sigma_scale / world.prior.sigma_shape, (upper - lower) / 3])
    rho = -0.6 if world.error == "gal" and world.cutpoint is not None else 0.0
    root = sd[:, None] * np.array([[1, 0], [rho, np.sqrt(1 - rho**2)]])
    basis = np.eye(world.X.shape[1]) + 0.3 * np.tri(world.X.shape[1]).T
    gaps = 1.5 * np.linalg.cholesky(np.asarray(world.prior.delta_cov))
    roots = {"scale_and_shape": root} if world.error == "gal" or world.cutpoint is not None else {}
    roots |= {"cutpoints": gaps} if len(gaps) else {}
    roots |= {} if world.W is None else {"scale_equation": 1.5 * np.linalg.cholesky(world.prior.scale_cov)}
    if world.has_thresholds:
        roots["thresholds"] = 1.5 * world.prior.thresholds_sd * np.eye(world.n_levels - 3)
    roots |= {} if world.group is None else {"group_spread": np.full((1, 1), 0.8)}
    roots |= {"unit": np.full((1, 1), 0.4)} if world.limits is None else {}
    ridge = _ridge(world) if world.error == "gal" else None
    return Tuning(roots, basis, (world.X @ basis).T, np.eye(len(basis))[0], ridge, np.array(carry))


def _test_functions(world: World, params: Params, latents: Latents, y: np.ndarray) -> dict[str, np.ndarray]:
    """Functions whose mean under the joint distribution is exactly zero, for each chain."""
    mean, sd = world.z_moments(params, latents)
    sigma = params.sigma[:, None]
    shares = {name: values[:, None] for name, values in world.prior_shares(params).items()}
    shares["u"] = special.ndtr((latents.z - mean) / sd)
    shares["nu"] = -np.expm1(-latents.nu / sigma)
    if world.error == "gal":
        shares["h"] = special.erf(latents.h / sigma / np.sqrt(2))
    # All of these are independent and uniform, which fixes every moment.
    centred = {name: values - 0.5 for name, values in shares.items()}
    values = dict(centred)
    names = list(centred)
    for at, first in enumerate(names):
        for second in names[at:]:
            values[f"{first} * {second}"] = centred[first] * centred[second] - (first == second) / 12
    # These tie the new parameters to the data that they were drawn from.
    surprise = (y[..., None] == np.arange(world.n_levels)) - world.probabilities(params)
    for level in range(world.n_levels if world.n_levels > 1 else 0):
        values[f"(y = {level + 1}) - P"] = surprise[..., level]
    # With one level, which is a continuous outcome's, z is what is seen.
    residual = surprise @ np.arange(world.n_levels) if world.n_levels > 1 else centred["u"]
    for column in range(world.X.shape[1]):
        values[f"(y - E y) x[{column + 1}] * beta"] = (
            residual * world.X[:, column] * centred[f"beta[{column + 1}]"]
        )
    return {name: value.mean(axis=1) for name, value in values.items()}


def run(
    kernel: Callable, world: World, *, chains: int, sweeps: int, seed: int, believed: World | None = None
) -> Result:
    """Test `kernel`, which is given the model of `believed` if that differs from the truth."""
    random = np.random.default_rng(seed)
    params = world.draw_params(random, chains)
    latents = world.draw_latents(random, params)
    example = np.zeros(len(world.X)) if world.limits is None else np.linspace(1, 2, len(world.X))
    model = (believed or world).model(example)
    model = replace(model, spec=model.spec.with_sampled_groups())
    tuning = _tuning(world, 0.0 if kernel is printed_sweep else OVERRELAXED)
    totals: Any = 0
    moved = 0
    outside = 0.0
    for _ in range(sweeps):
        y = world.outcome(params, latents.z)
        before = pd.DataFrame(world.free(params))
        keys = random.integers(2**32, size=(chains, 2), dtype=np.uint32)
        with jax.enable_x64(True):
            state = _compiled(kernel)(
                keys, GibbsState(params.named(), latents), world.seen(params, latents.z), model, tuning
            )
        drawn, latents = jax.tree.map(np.asarray, state)
        params = Params(**drawn)
        totals = totals + pd.DataFrame(_test_functions(world, params, latents, y))
        moved = moved + (pd.DataFrame(world.free(params)) != before).mean()
        outside += np.mean(world.outcome(params, latents.z) != y)
        latents = world.redraw_z(random, params, latents)
    return Result(totals.mean(skipna=False) / totals.sem(), moved / sweeps, outside / sweeps)
