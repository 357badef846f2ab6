"""The bundled data, and simulators for the paper's two studies."""

from __future__ import annotations

from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from jaxqror.errors import InputError
from jaxqror.runtime.imports import uninterrupted

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load", "simulate_study1", "simulate_study2"]

_NAMES = ("anes96", "study1", "study2")


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"anes96", "study1", "study2"}
        ``"anes96"`` is 944 respondents of the 1996 American National Election Studies (public domain).
        Its outcome ``PID`` runs from 0, strong Democrat, to 6, strong Republican. The other two are
        samples of 300 from the paper's simulation designs, with the paper's category counts.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import jaxqror as jq
    >>> anes = jq.datasets.load("anes96")
    >>> anes["PID"].value_counts().sort_index().tolist()
    [200, 180, 108, 37, 94, 150, 175]
    """
    with uninterrupted():
        import pandas as pd

    if not isinstance(name, str) or name not in _NAMES:
        raise InputError(f"No bundled data set is called {name!r}. Choose one of: {', '.join(_NAMES)}.")
    return pd.read_csv(Path(__file__).parent / f"{name}.csv")


def simulate_study1(n: int = 300, seed: int = 0) -> pd.DataFrame:
    """Simulate the paper's first study, whose errors are symmetric.

    The latent variable is ``2 - 3 x1 + 4 x2 + e``, with uniform covariates and a standard logistic
    ``e``. It is cut at 0, 2 and 4.

    Parameters
    ----------
    n : int
        The number of rows.
    seed : int
        The same seed gives the same rows.

    Returns
    -------
    pandas.DataFrame
        Columns ``y`` (1 to 4), ``x1`` and ``x2``.

    Examples
    --------
    >>> import jaxqror as jq
    >>> jq.datasets.simulate_study1(n=3, seed=1).round(2)
       y    x1    x2
    0  4  0.51  0.95
    1  2  0.95  0.31
    2  3  0.14  0.42
    """
    return _simulate(n, seed, (2, -3, 4), (0, 2, 4), skewed=False)


def simulate_study2(n: int = 300, seed: int = 0) -> pd.DataFrame:
    """Simulate the paper's second study, whose errors are skewed to the right.

    The latent variable is ``3 - 7 x1 + 5 x2 + e``, with uniform covariates and ``e`` a chi-square on 4
    degrees of freedom less its mean. It is cut at 0, 3 and 6.

    Parameters
    ----------
    n : int
        The number of rows.
    seed : int
        The same seed gives the same rows.

    Returns
    -------
    pandas.DataFrame
        Columns ``y`` (1 to 4), ``x1`` and ``x2``.

    Examples
    --------
    >>> import jaxqror as jq
    >>> jq.datasets.simulate_study2(n=3, seed=1).round(2)
       y    x1    x2
    0  2  0.51  0.95
    1  1  0.95  0.31
    2  3  0.14  0.42
    """
    return _simulate(n, seed, (3, -7, 5), (0, 3, 6), skewed=True)


def _simulate(n: int, seed: int, beta: tuple[int, ...], cuts: tuple[int, ...], skewed: bool) -> pd.DataFrame:
    with uninterrupted():
        import numpy as np
        import pandas as pd

    from jaxqror.runtime.limits import check_design

    for name, value, least in (("n", n, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    check_design(int(n), 3)
    rng = np.random.default_rng(seed)
    x1, x2 = rng.uniform(size=(2, n))
    error = rng.chisquare(4, n) - 4 if skewed else rng.logistic(size=n)
    latent = beta[0] + beta[1] * x1 + beta[2] * x2 + error
    return pd.DataFrame({"y": np.searchsorted(cuts, latent) + 1, "x1": x1, "x2": x2})
