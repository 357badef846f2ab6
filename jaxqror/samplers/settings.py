"""The samplers' options, checked once, before anything compiles."""

from dataclasses import dataclass

import numpy as np

from jaxqror import checks
from jaxqror.errors import InputError

METHODS = ("auto", "imh", "gibbs", "gibbs-printed", "nuts")


@dataclass(frozen=True)
class Settings:
    """`draws` and `warmup` are for each chain."""

    draws: int = 2500
    chains: int = 4
    warmup: int | None = None
    thin: int = 1
    seed: int = 0
    tuning: tuple[float, float] | None = None
    progress: bool | None = False


def _tuning(method: str, tuning: object) -> tuple[float, float]:
    if not method.startswith("gibbs"):
        raise InputError(f"tuning is for the Gibbs samplers, but method is {method!r}. Use method 'gibbs'.")
    factors = list(tuning) if checks.is_several(tuning) else []
    if len(factors) != 2:
        raise InputError(f"tuning is {tuning!r}. Give two factors: for (sigma, gamma), and for delta.")
    first, second = (checks.positive("A tuning factor", factor) for factor in factors)
    if max(first, second) > 100:
        raise InputError(
            f"tuning is {(first, second)!r}, and almost no step would be accepted. Give factors up to 100."
        )
    return first, second


def checked(
    method: object,
    *,
    draws: object,
    chains: object,
    warmup: object,
    seed: object,
    thin: object = 1,
    tuning: object = None,
    progress: object = False,
) -> Settings:
    name = checks.choice("method", method, METHODS)
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise InputError(
            f"progress is {progress!r}. Give True, False, or None to show it when there is a screen."
        )
    return Settings(
        tuning=None if tuning is None else _tuning(name, tuning),
        draws=checks.whole_number("draws", draws, 4),
        chains=checks.whole_number("chains", chains, 1),
        warmup=None if warmup is None else checks.whole_number("warmup", warmup, 0),
        thin=checks.whole_number("thin", thin, 1),
        seed=checks.whole_number("seed", seed, 0),
        progress=None if progress is None else bool(progress),
    )
