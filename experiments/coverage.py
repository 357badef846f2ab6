"""How often plain and jackknife 95% intervals cover, when the error law is right and when it is not.

    python experiments/coverage.py [--replications 200] [--rows 500] [--quantile 0.25]

The latent outcome is 2 + 1.5 x1 - x2 + error, cut at 0, 3 and 6. The error has standard deviation 2.5, and
zero as its quantile. Both covariates are standard normal. In the clustered design, x1 and half of the error's
variance are shared by groups of ten rows, and the jackknife is told the groups.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxqror as jq

TRUTH = pd.Series({"Intercept": 2.0, "x1": 1.5, "x2": -1.0})
CUTS = (0, 3, 6)
SPREAD = 2.5
GROUP = 10


def simulate(design, rows, quantile, random):
    law = {
        "asymmetric Laplace": stats.laplace_asymmetric(np.sqrt(quantile / (1 - quantile))),
        "skewed": stats.lognorm(0.75),
        "heavy-tailed": stats.t(3),
        "clustered": stats.norm(),
    }[design]
    x1, x2 = random.standard_normal((2, rows))
    group = np.arange(rows) // GROUP
    error = law.rvs(rows, random_state=random)
    if design == "clustered":
        x1 = x1[group]
        error = (error + random.standard_normal(rows)[group]) / np.sqrt(2)
    latent = TRUTH.to_numpy() @ [np.ones(rows), x1, x2] + SPREAD * (error - law.ppf(quantile)) / law.std()
    return pd.DataFrame({"y": np.searchsorted(CUTS, latent), "x1": x1, "x2": x2, "group": group})


def replicate(data, error, quantile, cluster, seed):
    options = {"quantile": quantile, "error": error, "cluster": cluster, "seed": seed}
    fit = jq.fit("y ~ x1 + x2", data, method="imh", draws=500, progress=False, **options)
    plain = pd.DataFrame(fit.draws["beta"].reshape(-1, len(TRUTH)), columns=TRUTH.index)
    found = fit.jackknife().loc[TRUTH.index]
    return found.assign(plain_lower=plain.quantile(0.025), plain_upper=plain.quantile(0.975))


def summarise(runs, truth):
    """Coverage of the truth; then, to set bias aside, of the estimate's own mean over the replications."""
    centre = runs["mean"].mean()
    spread = runs["mean"].std()

    def covered(prefix, target):
        return 100 * ((runs[f"{prefix}lower"] <= target) & (target <= runs[f"{prefix}upper"])).mean()

    return {
        "bias/spread": (centre - truth) / spread,
        "sd/spread": runs["sd"].mean() / spread,
        "se/spread": runs["se"].mean() / spread,
        "plain %": covered("plain_", truth),
        "jackknife %": covered("", truth),
        "plain, centred %": covered("plain_", centre),
        "jackknife, centred %": covered("", centre),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--quantile", type=float, default=0.25)
    asked = parser.parse_args()
    table = {}
    # Every replication counts, whatever its short chains are warned of.
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    for number, design in enumerate(("asymmetric Laplace", "skewed", "heavy-tailed", "clustered")):
        random = np.random.default_rng(number)
        cluster = "group" if design == "clustered" else None
        samples = [simulate(design, asked.rows, asked.quantile, random) for _ in range(asked.replications)]
        for error in ("gal", "al"):
            runs = pd.concat(
                replicate(data, error, asked.quantile, cluster, seed) for seed, data in enumerate(samples)
            )
            for name, truth in TRUTH.items():
                table[design, error, name] = summarise(runs.loc[[name]], truth)
    print(pd.DataFrame(table).T.round(2).to_string())
    noise = 100 * np.sqrt(0.95 * 0.05 / asked.replications)
    print(f"\nSpread is the sd of the posterior mean. A coverage of 95% has a standard error of {noise:.1f}.")


if __name__ == "__main__":
    main()
