"""How often effects warn that the data contradict them, and how often a pure shift is taken for more.

    python -m experiments.contradictions [warnings] [shift]

The designs are those of `experiments.thresholds`. Where the model is right, its errors are logistic or GAL.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import jaxqror as jq
from experiments.thresholds import DESIGNS, SAMPLES
from experiments.unequal_spread import CUTPOINTS, DRAWS, ROWS, Design, coin

_WORDS = ("contradict", "thresholds=", "bs(x")
_RIGHT = Design(stats.logistic(), lambda x: 1.2 * np.exp(0.7 * x), coin)


def _shifted(seed: int, effect: Callable[[np.ndarray], np.ndarray], is_binary: bool) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    x = coin(random, ROWS) if is_binary else random.uniform(-1, 1, ROWS)
    v = random.uniform(-1, 1, ROWS)
    z = 4.5 + v + effect(x) + 1.5 * random.logistic(size=ROWS)
    return pd.DataFrame({"y": np.searchsorted(CUTPOINTS, z), "x": x, "v": v})


def _right_gal(seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    x, v = random.uniform(-1, 1, (2, ROWS))
    z = 4.5 + v + x + np.asarray(jq.gal.ppf(random.random(ROWS), 0.5, 0.4))
    return pd.DataFrame({"y": np.searchsorted(CUTPOINTS, z), "x": x, "v": v})


def _warning(data: pd.DataFrame, seed: int, **options: object) -> str:
    """What the effects of x warn of."""
    fit = jq.fit("y ~ x + v", data, draws=DRAWS, seed=seed, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.effects("x", draws=2)
    return " ".join(str(each.message) for each in caught)


def _differs(seed: int) -> list[bool]:
    """Whether the interval of 0.9 - 0.1 excludes zero under a pure shift: in the total, and in the shape."""
    data = _shifted(seed, lambda x: 1.5 * x, is_binary=True)
    fit = jq.fit("y ~ x + v", data, thresholds="x", error="logistic", draws=DRAWS, seed=seed)
    rows = [
        fit.quantile_effects("x", quantiles=[0.1, 0.9], part=part).iloc[-1] for part in ("total", "shape")
    ]
    return [row["lower"] * row["upper"] > 0 for row in rows]


def warning_rates() -> None:
    cases = {
        "lifts low values": (DESIGNS["lifts low values"].sample, {"scale": "x"}),
        "lifts low errors": (DESIGNS["lifts low errors"].sample, {"scale": "x"}),
        "the model is right": (_RIGHT.sample, {"scale": "x", "error": "logistic"}),
        "the model is right, GAL": (_right_gal, {}),
        "a curved effect": (lambda seed: _shifted(seed, np.square, False), {"error": "logistic"}),
    }
    for name, (sample, options) in cases.items():
        said = pd.Series([_warning(sample(seed), seed, **options) for seed in range(SAMPLES)])
        shares = {words: float(said.str.contains(words, regex=False).mean()) for words in _WORDS}
        print(name, shares, flush=True)


def pure_shift() -> None:
    total, shape = np.mean([_differs(seed) for seed in range(SAMPLES)], axis=0)
    print(f"a pure shift: 0.9 - 0.1 excludes zero in {total:.1%} of the totals and {shape:.1%} of the shapes")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    parts = {"warnings": warning_rates, "shift": pure_shift}
    for part in sys.argv[1:] or parts:
        parts[part]()
