"""How often 95% intervals from a stratified cluster sample cover the whole population's values.

    python -m experiments.survey_coverage [--samples 500]

The population is California's schools (apipop.csv in JAXQROR_DATA), and the outcome their test score's
quartile. The strata are the three types of school, and a PSU is a district's schools of one type. 40 PSUs are
drawn with replacement, the more readily the higher they score. The population's values are those of the same
fit to all of it.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd

import jaxqror as jq
from experiments import surveys

FORMULA = "quartile ~ ell + meals + mobility"
VARIABLES = ["ell", "meals", "mobility"]
PSUS = {"E": 20, "M": 10, "H": 10}
# The power of a PSU's size that its chance goes with, and the most schools that are taken from it.
DESIGNS = {"two stages": (1.0, 10), "whole districts": (0.5, None)}


def population() -> pd.DataFrame | None:
    if (schools := surveys.load("apipop")) is None:
        return None
    schools = schools.dropna(subset=VARIABLES)
    score = (schools["api00"] - schools["api00"].mean()) / schools["api00"].std()
    return schools.assign(quartile=pd.qcut(schools["api00"], 4, labels=False) + 1, score=score)


def draw(schools: pd.DataFrame, design: str, random: np.random.Generator) -> pd.DataFrame:
    power, most = DESIGNS[design]
    parts = []
    for stratum, count in PSUS.items():
        districts = schools[schools["stype"] == stratum].groupby("dnum")
        chance = districts.size() ** power * np.exp(0.5 * districts["score"].mean())
        chance /= chance.sum()
        for psu, district in enumerate(random.choice(chance.index, count, p=chance)):
            every = districts.get_group(district)
            some = every.sample(min(most or len(every), len(every)), random_state=random)
            parts.append(some.assign(psu=psu, weight=len(every) / len(some) / chance[district] / count))
    return pd.concat(parts, ignore_index=True)


def estimates(data: pd.DataFrame, draws: int, **options: object) -> pd.DataFrame:
    fit = jq.fit(FORMULA, data, draws=draws, progress=False, **options)
    effects = fit.effects(draws=512).droplevel("contrast")
    effects.index = [f"{name} on {level}" for name, level in effects.index]
    return pd.concat({"slopes": fit.summary().loc[VARIABLES], "effects": effects})[["mean", "lower", "upper"]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--designs", nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    asked = parser.parse_args()
    # Every sample counts, whatever it is warned of.
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    if (schools := population()) is None:
        return 1
    truth = estimates(schools, 2500)["mean"]
    table = {}
    fits = {"design": {"survey_weights": "weight", "strata": "stype", "cluster": "psu"}, "unweighted": {}}
    for design in asked.designs:
        random = np.random.default_rng(list(DESIGNS).index(design))
        samples = [draw(schools, design, random) for _ in range(asked.samples)]
        print(f"{design}: {np.mean([len(sample) for sample in samples]):.0f} rows on average")
        for name, options in fits.items():
            runs = [estimates(sample, 400, seed=seed, **options) for seed, sample in enumerate(samples)]
            covered = [(run["lower"] <= truth) & (truth <= run["upper"]) for run in runs]
            means = pd.DataFrame([run["mean"] for run in runs])
            table[design, name, "covered, %"] = 100 * pd.DataFrame(covered).mean()
            table[design, name, "bias/spread"] = (means.mean() - truth) / means.std()
    found = pd.DataFrame(table)
    print(found.round(2).to_string(), found.groupby(level=0).mean().round(1).to_string(), sep="\n\n")
    print(f"\nA coverage of 95% has a standard error of {100 * np.sqrt(0.0475 / asked.samples):.1f}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
