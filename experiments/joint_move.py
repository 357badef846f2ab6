"""The paper's claim for continuous outcomes: that its joint move of sigma and gamma mixes better.

    python -m experiments.joint_move [--sweeps 100000]

"joint" is the paper's sweep, and "with the jump" adds ours. "one at a time" is the paper's but for one step.
As in Yan and Kottas's sampler, it updates sigma and then gamma, each given the latent variables. Each gets
30 Metropolis steps of several sizes, which is all but an exact draw from its conditional, so no tuning could
improve it. Inefficiency is sweeps for an effective draw.
"""

import argparse
import time
import warnings
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

import jaxqror as jq
from experiments import surveys
from jaxqror.model.model import Model
from jaxqror.samplers.gibbs import jump, latents, sweep
from jaxqror.samplers.gibbs.sweep import GibbsState, Move, Tuning

_STEPS = 30
CASES = {
    "igg": ("igg ~ age + I(age**2)", {}),
    "engel": ("I(foodexp / 100) ~ I(income / 100)", {}),
    "mroz": ("I(hours / 1000) ~ nwifeinc + educ + exper + age + kidslt6", {"censor": (0, None)}),
    "prostate": ("lpsa ~ .", {"prior": "lasso"}),
}


def one_at_a_time(key: Array, state: GibbsState, model: Model, tuning: Tuning) -> tuple[GibbsState, dict]:
    """In their form of the latents, s = h / sigma is what is held fixed."""
    beta_key, rate_key, walk_key, latent_key = jax.random.split(key, 4)
    params = sweep.draw_coefficients(beta_key, state, model, tuning)
    spec = model.spec
    z, h, nu = state.latents
    if spec.is_lasso:
        params = sweep.coefficients.draw_lasso_rate(rate_key, params, spec)
    parts = jnp.stack([z - model.X @ params["beta"], nu, h / params["sigma"]])
    products = (parts * (model.weights / nu)[None]) @ parts.T
    count = model.weights.sum()
    total = model.weights @ nu

    def log_density(point: dict) -> Array:
        A, B, alpha = latents.mixture(spec, point["gamma"])
        sigma = point["sigma"]
        weights = jnp.stack([1, -A, -sigma * alpha])
        value = (
            -weights @ products @ weights / (2 * sigma * B)
            - total / sigma
            - count / 2 * jnp.log(sigma**3 * B)
        )
        return jnp.where(spec.in_support(point), value + spec.log_prior(point), -jnp.inf)

    for at, name in enumerate(("sigma", "gamma")):

        def step(point: dict, noise: Array, name: str = name) -> tuple[dict, None]:
            size = tuning.roots["scale_and_shape"][0, 0] * 10 ** (0.5 - 2 * jax.scipy.special.ndtr(noise[0]))
            moved = {**point, name: point[name] + size * noise[1]}
            accepted = jnp.log(jax.scipy.special.ndtr(noise[2])) < log_density(moved) - log_density(point)
            return {**point, name: jnp.where(accepted, moved[name], point[name])}, None

        params = lax.scan(
            step, dict(params), jax.random.normal(jax.random.fold_in(walk_key, at), (_STEPS, 3))
        )[0]
    # Reported at the target rate, so that warm-up leaves the sizes alone.
    info = {"scale_and_shape": Move(jnp.array(True), jnp.array(0.33))}
    return GibbsState(params, latents.draw_latents(latent_key, params, model)), info


def measure(name: str, quantile: float, sweeps: int, kernel: object, ridge: object) -> dict[str, float]:
    formula, options = CASES[name]
    options = {"outcome": "continuous", "quantile": quantile, "method": "gibbs", "chains": 2, **options}
    with mock.patch.multiple(sweep, sweep=kernel, OVERRELAXED=0.0), mock.patch.object(jump, "ridge", ridge):
        jq.fit(formula, surveys.load(name), draws=10, **options)
        began = time.perf_counter()
        summary = jq.fit(formula, surveys.load(name), draws=sweeps // 20, thin=10, **options).summary()
    inefficiency = sweeps / summary["ess_bulk"]
    return {
        "gamma's mean": summary["mean"]["gamma"],
        "sigma": inefficiency["sigma"],
        "gamma": inefficiency["gamma"],
        "worst coefficient": inefficiency.drop(["sigma", "gamma"]).max(),
        "ESS/s": summary["ess_bulk"].min() / (time.perf_counter() - began),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sweeps", type=int, default=100_000)
    sweeps = parser.parse_args().sweeps
    kernels = {
        "one at a time": (one_at_a_time, lambda *_: None),
        "joint": (sweep.sweep, lambda *_: None),
        "with the jump": (sweep.sweep, jump.ridge),
    }
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    rows = {
        (name, quantile, label): measure(name, quantile, sweeps, *kernel)
        for name in CASES
        if surveys.load(name) is not None
        for quantile in (0.25, 0.9)
        for label, kernel in kernels.items()
    }
    print(pd.DataFrame(rows).T.apply(np.round, decimals=2).to_string())


if __name__ == "__main__":
    main()
