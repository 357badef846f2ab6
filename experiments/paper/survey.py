"""The homeownership data: the user's file, checked against Table 5, or a synthetic stand-in."""

import re
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import optimize

import jaxqror as jq
from experiments.paper import printed

DUMMIES = [name for group in printed.GROUPS for name in list(group)[:-1]]
COVARIATES = [*printed.MOMENTS, *DUMMIES]
VARIABLES = ["opinion", *COVARIATES]
CUTPOINT = 3.0
_SUPPORTS = {
    "log_age": np.log(np.arange(18, 96)),
    "log_income": np.log(1000 * np.array([5, 15, 25, 35, 45, 62.5, 87.5, 125, 170])),
    "household_size": np.arange(1.0, 13),
}


def _plain(name: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).lower())


def _column(table: pd.DataFrame, name: str, source: str | None) -> pd.Series:
    if source is None:
        alike = [column for column in table if _plain(column) == _plain(name)]
        if len(alike) != 1:
            raise jq.InputError(
                f"The file has {len(alike)} columns named like {name!r}. Say which to use with "
                f"--column {name}=COLUMN. Its columns are: {', '.join(map(str, table.columns))}."
            )
        source = alike[0]
    try:
        values = table[source] if source in table else table.eval(source, engine="python")
        if not isinstance(values, pd.Series):
            raise ValueError("it does not give one value for each row")
        values = values.astype(float)
    except (NameError, SyntaxError, TypeError, ValueError, KeyError, AttributeError) as error:
        raise jq.InputError(
            f"Cannot make numbers for {name!r} from {source!r}: {error}. Give a numeric column, or an "
            "expression such as log(age) or sex == 'Female', with other names in backticks."
        ) from None
    # A comparison with a missing answer is False, which would pass for a real 0.
    words = {quoted or bare for quoted, bare in re.findall(r"`([^`]*)`|'[^']*'|\"[^\"]*\"|(\w+)", source)}
    used = [source] if source in table else [column for column in table if column in words]
    return values.mask(table[used].isna().any(axis=1))


def read(path: Path, mapping: Mapping[str, str]) -> pd.DataFrame:
    """The model's variables, on the rows that have them all."""
    if unknown := [name for name in mapping if name not in VARIABLES]:
        raise jq.InputError(f"--column names {unknown[0]!r}. The variables are: {', '.join(VARIABLES)}.")
    table = jq.read_table(path)
    data = pd.DataFrame({name: _column(table, name, mapping.get(name)) for name in VARIABLES}).dropna()
    if len(data) < len(table):
        print(f"Dropped {len(table) - len(data):,} of {len(table):,} rows for a missing value.\n")
    for name in DUMMIES:
        if not data[name].isin([0, 1]).all():
            raise jq.InputError(f"{name!r} must be 0 or 1. Map it as in --column '{name}=COLUMN == 2'.")
    answers = np.unique(data["opinion"])
    if len(answers) != len(printed.OPINION):
        raise jq.InputError(
            f"'opinion' has {len(answers)} distinct values, and needs 3 that rise with agreement. To merge "
            "the two lowest of four, use --column 'opinion=COLUMN + (COLUMN == 1)'."
        )
    return data.assign(opinion=1 + np.searchsorted(answers, data["opinion"])).reset_index(drop=True)


def check(data: pd.DataFrame) -> pd.DataFrame:
    """Table 5 from the data, beside the printed one. Counts must be equal, and moments right to 0.01."""
    rows: list[tuple[str, str, float, float]] = [("rows", "count", len(data), printed.ROWS)]
    for name, (mean, sd) in printed.MOMENTS.items():
        rows += [(name, "mean", data[name].mean(), mean), (name, "sd", data[name].std(), sd)]
    for group in printed.GROUPS:
        *names, base = group
        counts = {**data[names].sum(), base: (data[names].sum(axis=1) == 0).sum()}
        rows += [(name, "count", int(counts[name]), count) for name, count in group.items()]
    for answer, count in enumerate(printed.OPINION, 1):
        rows.append((f"opinion = {answer}", "count", int((data["opinion"] == answer).sum()), count))
    table = pd.DataFrame(rows, columns=["variable", "figure", "data", "printed"], dtype=object)
    return table.assign(matches=(table["data"] - table["printed"]).abs() < 0.01)


def _with_moments(support: np.ndarray, mean: float, sd: float) -> np.ndarray:
    """Values in the proportions of greatest entropy that have this mean and sd."""
    score = (support - mean) / sd
    features = np.c_[score, score**2 - 1]
    tilt = optimize.minimize(lambda tilt: np.logaddexp.reduce(features @ tilt), np.zeros(2)).x
    shares = np.cumsum(np.exp(features @ tilt))
    return support[np.searchsorted(shares / shares[-1], (np.arange(printed.ROWS) + 0.5) / printed.ROWS)]


def printed_cdf(data: pd.DataFrame, quantile: float) -> np.ndarray:
    """P(opinion <= 1) and P(opinion <= 2) for each row, at Table 6's FBQROR means."""
    means = printed.estimates("homeownership", "gal", quantile)["mean"]
    location = means["Intercept"] + data[COVARIATES].to_numpy(float) @ means[COVARIATES].to_numpy()
    with jax.enable_x64(True):
        ends = np.array([0, CUTPOINT]) - location[:, None]
        return np.asarray(jq.gal.cdf(ends, quantile, means["gamma"], scale=means["sigma"]))


def synthetic(seed: int) -> pd.DataFrame:
    """Independent covariates with Table 5's margins, and answers from Table 6's FBQROR at the median."""
    random = np.random.default_rng(seed)
    columns = {
        name: random.permutation(_with_moments(_SUPPORTS[name], *moments))
        for name, moments in printed.MOMENTS.items()
    }
    for group in printed.GROUPS:
        members = random.permutation(np.repeat(list(group), list(group.values())))
        columns |= {name: (members == name).astype(float) for name in list(group)[:-1]}
    data = pd.DataFrame(columns)
    below = printed_cdf(data, 0.5)
    # Drawing again until the counts are Table 5's conditions on them exactly, in a few thousand tries.
    while True:
        share = random.random(printed.ROWS)
        answers = (share > below[:, 0]).astype(int) + (share > below[:, 1])
        if tuple(np.bincount(answers)) == printed.OPINION:
            return data.assign(opinion=1 + answers)[VARIABLES]
