"""Each latent variable's draws against its own density, integrated numerically.

The densities are slices of the mixture's joint density, with none of the algebra (completed squares,
the GIG, the two normal pieces) that the package's draws rest on.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import integrate, stats

import jaxqror as jq
from experiments.exactness import truth
from jaxqror.samplers.gibbs import latents

NAMES = ("z | y", "h | z", "nu | z, h", "h | z, nu", "z | y, h, nu")
_EDGES = np.array([-np.inf, 0.0, 3.0, 3.5, np.inf])
_WIDE = 1e7


class Situation(NamedTuple):
    """All that one row's conditionals depend on."""

    error: str
    quantile: float
    gamma: float
    sigma: float
    location: float  # x'beta
    category: int
    z: float
    h: float
    nu: float


def situations(
    quantiles: tuple[float, ...] = (0.02, 0.25, 0.5, 0.9),
    reaches: tuple[float, ...] = (-0.99, -0.5, 0.0, 1e-6, 0.5, 0.99),
    distances: tuple[float, ...] = (-1000.0, -40.0, -1.0, 1e-6, 2.0, 40.0, 1000.0),
) -> Iterator[Situation]:
    """gamma goes each reach of the way to a bound; z lies each distance from x'beta, in sigmas."""
    random = np.random.default_rng(0)
    for quantile in quantiles:
        lower, upper = truth.bounds(quantile)
        shapes = [("gal", reach * (upper if reach > 0 else -lower)) for reach in reaches] + [("al", 0.0)]
        for (error, gamma), distance in product(shapes, distances):
            sigma = random.choice([0.3, 1.7])
            category = int(random.integers(4))
            z = (-0.1, 1.0, 3.2, 3.6)[category]
            h = sigma * abs(random.normal()) * (error == "gal")
            nu = sigma * random.exponential()
            yield Situation(error, quantile, gamma, sigma, z - sigma * distance, category, z, h, nu)


def applies(name: str, at: Situation) -> bool:
    return at.error == "gal" or not name.startswith("h")


@cache
def _compiled(name: str) -> Callable:
    def function(pick: Any, share: Any, z: Any, h: Any, nu: Any, *rest: Any) -> Any:
        return {
            "z | y": lambda: latents.z_given_y(share, *rest),
            "h | z": lambda: latents.h_given_z(pick, share, z, *rest),
            "nu | z, h": lambda: latents.nu_given_z_h(pick, share, z, h, *rest),
            "h | z, nu": lambda: latents.h_given_z_nu(share, z, nu, *rest),
            "z | y, h, nu": lambda: latents.z_given_y_h_nu(share, h, nu, *rest),
        }[name]()

    return jax.jit(function)


def draw(name: str, at: Situation, pick: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The package's draws, from as many copies of the row as there are uniform numbers."""
    ones = np.ones(len(share))
    model = jq.Model.from_arrays(
        ones[:, None], at.category * ones, quantile=at.quantile, error=at.error, prior="paper", n_levels=4
    )
    params = {
        "beta": np.array([at.location]),
        "sigma": np.array(at.sigma),
        "gamma": np.array(at.gamma),
        "delta": np.log([0.5]),
    }
    with jax.enable_x64(True):
        return np.asarray(_compiled(name)(pick, share, at.z * ones, at.h * ones, at.nu * ones, params, model))


def _density(name: str, at: Situation) -> tuple[Callable, float, float]:
    """The unnormalised log density, and an interval that holds its mass. For nu, those of log nu."""
    p, A, B, alpha = truth.mixture(at.quantile, at.gamma)
    category = np.clip(_EDGES[at.category : at.category + 2], -_WIDE, _WIDE)

    def joint(z: Any = at.z, h: Any = at.h, nu: Any = at.nu) -> Any:
        normal = stats.norm.logpdf(z, at.location + A * nu + alpha * h, np.sqrt(at.sigma * B * nu))
        return normal - nu / at.sigma - (h / at.sigma) ** 2 / 2

    def without_nu(h: Any) -> Any:
        residual = (at.z - at.location - alpha * h) / at.sigma
        return -residual * (p - (residual < 0)) - (h / at.sigma) ** 2 / 2

    return {
        "z | y": (lambda z: truth.log_pdf((z - at.location) / at.sigma, at.quantile, at.gamma), *category),
        "h | z": (without_nu, 0, _WIDE),
        "nu | z, h": (lambda log_nu: joint(nu=np.exp(log_nu)) + log_nu, -80, 20),
        "h | z, nu": (lambda h: joint(h=h), 0, _WIDE),
        "z | y, h, nu": (lambda z: joint(z=z), *category),
    }[name]


def shares_below(name: str, at: Situation, values: np.ndarray) -> np.ndarray:
    """The true cdf at these values. Every density is log-concave, so zooming in finds all its mass."""
    log_density, low, high = _density(name, at)
    for _ in range(12):
        grid = np.linspace(low, high, 201)
        heights = log_density(grid)
        held = np.flatnonzero(heights > heights.max() - 25)
        low = grid[max(held[0] - 1, 0)]
        high = grid[min(held[-1] + 1, 200)]
        if len(held) > 150:
            break
    grid = np.linspace(low, high, 40001)
    heights = log_density(grid)
    mass = integrate.cumulative_trapezoid(np.exp(heights - heights.max()), initial=0)
    return np.interp(np.log(values) if name.startswith("nu") else values, grid, mass / mass[-1])


def run(name: str, cases: list[Situation], *, draws: int, seed: int, fault: Any = None) -> pd.DataFrame:
    """A Kolmogorov-Smirnov test in each situation. `fault` is one of `wrong.CONDITIONALS`."""
    random = np.random.default_rng(seed)
    rows = []

    def right(*arguments: Any) -> np.ndarray:
        return draw(name, *arguments)

    for at in (case for case in cases if applies(name, case)):
        pick, share = random.random((2, draws))
        values = fault(at, right, pick, share) if fault else right(at, pick, share)
        distance = stats.kstest(shares_below(name, at, values), "uniform", method="asymp").statistic
        distance = distance if np.isfinite(values).all() else 1.0
        rows.append({**at._asdict(), "distance": distance, "p": stats.kstwobign.sf(distance * draws**0.5)})
    return pd.DataFrame(rows)


def p_value(table: pd.DataFrame) -> float:
    """Of the worst situation, with Bonferroni's correction."""
    return float(np.minimum(1, len(table) * table["p"].min(skipna=False)))
