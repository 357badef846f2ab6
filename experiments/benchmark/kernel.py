"""Nanoseconds a row on one core: the likelihood, its yardsticks, and the parts of the Gibbs sweep."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

import jaxqror as jq
from experiments import surveys
from experiments.benchmark import measure, printed
from jaxqror.gal import special
from jaxqror.model import coordinates
from jaxqror.model.spec import Params
from jaxqror.runtime import compilation
from jaxqror.samplers import driver
from jaxqror.samplers.gibbs import latents, sweep
from jaxqror.samplers.gibbs import sampler as gibbs
from jaxqror.samplers.imh.marginal import Marginal
from jaxqror.samplers.settings import Settings

_POINTS = 1024
_LOOPS = 100
_CELLS = 1024
_REACH = 40.0


def _seconds(function: Callable, *args: Any) -> float:
    """Compiled with the options that the package's own programs get."""
    program = compilation.local(function, *args)
    return measure.median_seconds(lambda: program(*args))


def _printed(params: Params, model: jq.Model) -> jax.Array:
    def one(point: Params) -> jax.Array:
        cuts = model.spec.cutpoints(point)
        return printed.log_likelihood(
            point["beta"], point["sigma"], point["gamma"], cuts, model.X, model.y, model.spec.quantile
        )

    return lax.map(one, params, batch_size=16)


def _tables(params: Params, model: jq.Model) -> jax.Array:
    """The alternative for many rows: for each point, the cdf as a cubic in each cell of a grid."""
    grid = jnp.linspace(-_REACH, _REACH, _CELLS + 1)
    width = 2 * _REACH / _CELLS
    value, slope = (f(grid, model.spec.quantile, params["gamma"][:, None]) for f in (jq.gal.cdf, jq.gal.pdf))
    rise = jnp.diff(value)
    left = width * slope[:, :-1]
    right = width * slope[:, 1:]
    return jnp.stack([value[:, :-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=1)


def _looked_up(params: Params, tables: jax.Array, model: jq.Model) -> jax.Array:
    def one(both: tuple[Params, jax.Array]) -> jax.Array:
        def cdf(x: jax.Array) -> jax.Array:
            position = jnp.clip((x + _REACH) * (_CELLS / 2 / _REACH), 0, _CELLS - 1e-9)
            cell = position.astype(jnp.int32)
            a, b, c, d = (row.at[cell].get(mode="promise_in_bounds") for row in both[1])
            t = position - cell
            return jnp.where(jnp.isinf(x), x > 0, a + t * (b + t * (c + t * d)))

        location = model.X @ both[0]["beta"]
        lower, upper = (
            (end - location) / both[0]["sigma"] for end in model.spec.observed(both[0], model.rows)
        )
        return jnp.sum(special.log(cdf(upper) - cdf(lower)))

    return lax.map(one, (params, tables))


def _sweep_parts(chains: gibbs.Chain, model: jq.Model) -> dict[str, float]:
    params, (z, h, _) = jax.tree.map(lambda leaf: leaf[0], chains.state)
    share = np.random.default_rng(0).random(len(z))
    parts = {
        "random numbers": lambda i, p, u: latents.uniforms(
            driver.iteration_key(chains.key[0], i), (5, len(z))
        ).sum(0),
        "one of its six likelihoods": lambda i, p, u: model.spec.row_log_likelihood(p, model.rows),
        "z, by inversion": lambda i, p, u: latents.z_given_y(u, p, model),
        "h": lambda i, p, u: latents.h_given_z(u[::-1], u, z, p, model),
        "nu": lambda i, p, u: latents.nu_given_z_h(u[::-1], u, z, h, p, model),
    }

    def looped(part: Callable) -> Callable:
        def body(i: jax.Array, total: jax.Array) -> jax.Array:
            # Every input depends on the last result, so that XLA cannot lift the work out of the loop.
            return total + part(i, *jax.tree.map(lambda leaf: leaf + 1e-30 * total[0], (params, share)))

        return lambda total: lax.fori_loop(0, _LOOPS, body, total)

    return {f"sweep: {name}": _seconds(looped(part), z) / _LOOPS for name, part in parts.items()}


def _measure(name: str) -> pd.Series:
    jax.config.update("jax_enable_x64", True)
    formula, options = surveys.reference_model(name)
    fit = jq.fit(formula, surveys.load(name), quantile=0.25, chains=1, draws=_POINTS, **options)
    model = fit.model
    marginal = Marginal(fit.model)
    rows = fit.nobs
    params = fit.record.posterior.flat()
    thetas = coordinates.theta_of(model.spec, marginal.frame, params)
    chains, shared = gibbs.start(model, Settings())
    advance = compilation.Spread(gibbs.program(sweep.sweep), chains, shared, 4)
    plain = jax.jit(_printed)
    chains = advance(chains)[0]
    exps = (
        _seconds(lambda x: lax.fori_loop(0, 1000, lambda _, x: jnp.exp(-x), x), np.ones(4096)) / 4096 / 1000
    )
    seconds = {
        "exp": exps * rows,
        "our likelihood": measure.median_seconds(lambda: marginal.log_densities(thetas)) / _POINTS,
        # The better of JAX's own options and ours.
        "printed formula": min(
            measure.median_seconds(lambda: plain(params, model).block_until_ready(), 5),
            _seconds(_printed, params, model),
        )
        / _POINTS,
        "exact sweep": measure.median_seconds(lambda: advance(chains)) / 4 / gibbs.chunk_length(shared.model),
        **_sweep_parts(chains, shared.model),
    }
    return pd.Series(seconds) / rows * 1e9


def _many_rows() -> pd.Series:
    jax.config.update("jax_enable_x64", True)
    data = surveys.synthetic(100_000, 19, 5)
    model = jq.Model.from_arrays(data.assign(y=1), data.y, quantile=0.25)
    marginal = Marginal(model)
    thetas = np.tile(np.r_[marginal.frame.start, 0], (64, 1))
    thetas += 0.1 * np.random.default_rng(0).standard_normal(thetas.shape)
    params = marginal.log_densities(thetas)[1]
    # The tables are built beforehand, and for nothing, or XLA would compute a cell anew at each look-up.
    arguments = jax.device_put((params, jax.jit(_tables)(params, model), model))
    look_up = jax.jit(_looked_up)
    seconds = {
        "our likelihood": measure.median_seconds(lambda: marginal.log_densities(thetas)),
        "tabulated cdf": measure.median_seconds(lambda: look_up(*arguments).block_until_ready()),
    }
    return pd.Series(seconds) / 64 / len(data) * 1e9


def report() -> None:
    for name in ("study1", "education"):
        if surveys.load(name) is None:
            continue
        cost = measure.in_new_process(_measure, name, one_core=True)
        columns = {
            "ns a row": cost,
            "in exps": cost / cost["exp"],
            "in printed": cost / cost["printed formula"],
        }
        measure.show(pd.DataFrame(columns).rename_axis(columns=name))
    measure.show(measure.in_new_process(_many_rows, one_core=True).to_frame("ns a row, of 100,000"))
