"""What a release promised: its interface, and saved fits with all that it computed from them.

To record a release, add it to RELEASES, and run this file with that release installed:

    python tests/released/record.py tests/released/COMMIT

test_released.py makes the same observations with today's code. Never record an old release again.
"""

import contextlib
import inspect
import io
import json
import sys
import warnings
from collections.abc import Callable
from importlib import import_module, metadata
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxqror as jq

FORMULA = "answer ~ scale(age) + region + np.log(income)"
LEVELS = ["never", "rarely", "often", "always"]
FIRST_CALLS = {
    "imh": {"method": "imh", "draws": 200},
    "gibbs": {"method": "gibbs", "quantile": 0.25, "prior": "paper", "thin": 2},
    "gibbs-printed": {"method": "gibbs-printed", "error": "al", "tuning": (1.5, 2.0)},
    "nuts": {"method": "nuts", "quantile": 0.75, "warmup": 200},
    "quantiles": {"quantile": [0.75, 0.25]},
    "weights": {"weights": "count", "error": "al", "quantile": 0.3},
    "clusters": {"cluster": "town", "weights": "count", "missing": {"age": [99]}},
    "fixed-scale": {"cutpoint": None, "prior": {"beta_mean": 0.5, "beta_cov": [9, 4, 4, 1], "gamma_a": 2}},
    "binary": {"levels": {"no": LEVELS[:2], "yes": LEVELS[2:]}},
    "arrays": {"formula": None, "cutpoint": 1.5},
}
FIRST_COMMANDS = {
    "describe": ["describe", "example:study1"],
    "fit": ["fit", "example:study1", "y ~ x1 + x2", "--draws", "100", "--criteria", "--jackknife"],
    "summary": ["summary", "{}/quantiles.jaxqror", "--criteria", "--jackknife"],
    "predict": ["predict", "{}/imh.jaxqror", "--level", "0.9"],
    "predict quantile": ["predict", "{}/quantiles.jaxqror", "--kind", "quantile"],
    "predict draws": ["predict", "{}/imh.jaxqror", "--kind", "draws", "--draws", "2"],
    "effects": ["effects", "{}/quantiles.jaxqror"],
    "compare": ["compare", "{}/imh.jaxqror", "{}/quantiles.jaxqror"],
    "crosscheck": ["crosscheck", "example:study1", "y ~ x1 + x2", "--draws", "20", "--warmup", "50"],
}

SPENDING = "spending ~ scale(age) + region + np.log(income)"
SECOND_CALLS = {
    "scale": {"scale": "age + region", "quantile": [0.25, 0.5]},
    "scale-arrays": {"formula": None, "scale": True, "error": "normal", "group": "town"},
    "design": {"survey_weights": "pweight", "strata": "stratum", "cluster": "town", "subset": "eligible"},
    "groups": {"formula": f"{FORMULA} + (1 | town)", "error": "logistic"},
    "continuous": {"formula": SPENDING, "outcome": "continuous", "levels": None, "quantile": 0.25},
    "censored": {"formula": SPENDING, "outcome": "continuous", "levels": None, "censor": (0.5, "cap")},
    "brackets": {"brackets": [10, 20, 40], "scale": "region", "error": "al", "quantile": 0.75},
    "lasso": {"prior": "lasso", "method": "gibbs"},
}
SECOND_COMMANDS = {
    "describe": FIRST_COMMANDS["describe"],
    "fit": FIRST_COMMANDS["fit"],
    **{f"summary {name}": ["summary", f"{{}}/{name}.jaxqror", "--criteria"] for name in SECOND_CALLS},
    "predict": ["predict", "{}/groups.jaxqror", "--level", "0.9"],
    "predict value": ["predict", "{}/censored.jaxqror", "--kind", "quantile", "--level", "0.9"],
    "effects": ["effects", "{}/design.jaxqror", "age", "--by", "region"],
    "quantile-effects": ["quantile-effects", "{}/scale.jaxqror"],
    "probabilities": ["probabilities", "{}/scale.jaxqror", "region"],
    "hypothesis": ["hypothesis", "{}/design.jaxqror", "sigma > 1"],
    "check": ["check", "{}/scale.jaxqror"],
    "group-effects": ["group-effects", "{}/groups.jaxqror"],
    "share-below": ["share-below", "{}/continuous.jaxqror"],
    "compare": ["compare", "{}/groups.jaxqror", "{}/lasso.jaxqror"],
}


def poll(folder):
    return pd.read_csv(Path(folder, "poll.csv"))


def _simulated_poll(rows=120):
    random = np.random.default_rng(11)
    age, region = random.integers(18, 90, rows), random.choice(["north", "south"], rows)
    income = random.lognormal(0, 1, rows).round(2) + 0.05
    latent = 0.02 * age + (region == "south") + 0.6 * np.log(income) + random.logistic(size=rows)
    columns = {"age": np.where(np.arange(rows) % 40 == 7, 99, age), "region": region, "income": income}
    return pd.DataFrame(columns).assign(
        answer=np.array(LEVELS)[np.searchsorted([0.3, 1.6, 2.9], latent)],
        town=np.arange(rows) % 24,
        count=random.integers(1, 4, rows),
        spending=latent.round(3),
        cap=np.where(region == "south", 4.0, 5.0),
        stratum=np.arange(rows) % 4,
        pweight=random.lognormal(0, 0.4, rows).round(3),
        eligible=np.arange(rows) % 17 != 3,
    )


def _matrix(data):
    return np.c_[np.ones(len(data)), data["age"] / 10, data["region"] == "south", np.log(data["income"])]


def call(name, data, **changes):
    options = {"formula": FORMULA, "levels": LEVELS, "chains": 2, "draws": 60, "seed": 3}
    options |= (FIRST_CALLS | SECOND_CALLS)[name] | changes
    if isinstance(options.get("prior"), dict):
        options["prior"] = jq.Prior(**options["prior"])
    if "group" in options:
        options["group"] = data[options["group"]]
    if (formula := options.pop("formula")) is None:
        return jq.fit_arrays(_matrix(data), data["answer"], **options)
    return jq.fit(formula, data, **options)


def each(result):
    return list(result.values()) if isinstance(result, jq.Fits) else [result]


def _table(frame):
    """Column by column and row by row, so that a later release may add either."""
    frame = frame.to_frame("value") if isinstance(frame, pd.Series) else frame
    return {
        str(name): dict(zip(map(str, frame.index), column.tolist(), strict=True))
        for name, column in frame.items()
    }


def densities(model, fit):
    """Of `model`, at the first draw of `fit`."""
    point = {name: draws[0, 0] for name, draws in fit.draws.items()}
    with jax.enable_x64(True):
        return {
            name: np.asarray(jax.jit(getattr(jq.Model, name))(model, point)).tolist()
            for name in ("log_likelihood", "log_prior", "log_posterior", "cutpoints")
        }


def _first_questions(fit, new, variable):
    return {
        "summary": lambda: fit.summary(level=0.9),
        "predict": lambda: fit.predict(new, level=0.9),
        "predict fitted": lambda: fit.predict().tail(3),
        "predict_quantile": lambda: fit.predict_quantile(new),
        "predict_draws": lambda: fit.predict_draws(new, draws=5, seed=2),
        "effects": fit.effects,
        "effects change": lambda: fit.effects(variable, change=5, draws=40),
        "effects values": lambda: fit.effects(variable, values=(3, 6), data=new),
        "effects between": lambda: fit.effects(between=(new[:2], new[1:])),
        "criteria": fit.criteria,
        "loo": lambda: fit.loo().head(4),
        "jackknife": fit.jackknife,
    }


def _second_questions(fit, new, variable):
    by = "region" if fit.formula else "x2"
    south = "south" if fit.formula else 1
    return _first_questions(fit, new, variable) | {
        "cutpoints": fit.cutpoints,
        "group_effects": lambda: fit.group_effects().head(4),
        "hypothesis": lambda: fit.hypothesis("sigma > 1"),
        "check": fit.check,
        "share_below": fit.share_below,
        "predict new group": lambda: fit.predict(new, group=False, merge={"top": fit.levels[-2:]}),
        "predict quantiles": lambda: fit.predict_quantile(new, quantile=[0.2, 0.9], group=False),
        "predict censored": lambda: fit.predict_quantile(new, censored=True, level=0.9),
        "quantile_effects": fit.quantile_effects,
        "quantile_effects by": lambda: fit.quantile_effects(variable, quantiles=[0.3, 0.6], by=by),
        "quantile_effects censored": lambda: fit.quantile_effects(variable, censored=True),
        "probabilities": lambda: fit.probabilities(variable, values=[3, 6], at={by: south}),
        "table": lambda: jq.table(fit, uncertainty="interval"),
    }


class Release(NamedTuple):
    calls: dict
    commands: dict
    questions: Callable


RELEASES = {
    "da14ffc": Release(FIRST_CALLS, FIRST_COMMANDS, _first_questions),
    "a1953ee": Release(SECOND_CALLS, SECOND_COMMANDS, _second_questions),
}


def results(fit, folder):
    """All that this folder's release computes from a fit. A question that is refused is left out."""
    data = poll(folder)
    new = data.head(4) if fit.formula else _matrix(data.head(4))
    facts = ("quantile", "error", "cutpoint", "formula", "nobs", "levels", "method", "sampler_info")
    tables = {}
    for name, ask in RELEASES[folder.name].questions(fit, new, "age" if fit.formula else "x1").items():
        with contextlib.suppress(jq.InputError):
            tables[name] = _table(ask())
    tree = fit.to_datatree()
    return {
        **{name: getattr(fit, name) for name in facts},
        **tables,
        "draws": {name: [list(draws.shape), draws.sum()] for name, draws in fit.draws.items()},
        "datatree": {
            group: {name: [list(array.dims), float(array.sum())] for name, array in node.data_vars.items()}
            for group, node in tree.children.items()
        },
        "densities": densities(fit.model, fit),
    }


def _parameters(function):
    return [
        [name, part.kind.name, None if part.default is part.empty else repr(part.default)]
        for name, part in inspect.signature(function).parameters.items()
    ]


def signatures():
    """For each public name its parameters, or None if it is not called."""
    found = {name: getattr(jq, name) for name in jq.__all__}
    for owner in ("gal", "plots", "datasets"):
        found |= {f"{owner}.{name}": getattr(found[owner], name) for name in found[owner].__all__}
    for owner in ("Fit", "Fits", "Model", "Estimate", "Crosscheck"):
        names = [name for name in vars(found[owner]) if not name.startswith("_")]
        found |= {f"{owner}.{name}": getattr(found[owner], name) for name in names}
    return {
        name: _parameters(value) if callable(value) and (name == "Prior" or type(value) is not type) else None
        for name, value in found.items()
        if name != "Fits"
    } | {"Fits": None}


def flags():
    """For each command, how many words each flag takes, and among which."""
    return {
        command: {
            flag: {"nargs": action.nargs, "choices": action.choices and list(action.choices)}
            for action in parser._actions
            for flag in action.option_strings or [action.metavar]
        }
        for command, parser in import_module("jaxqror.commands.parser").build()[1].items()
    }


def _paths(value, above=""):
    if isinstance(value, list):
        return {path for item in value for path in _paths(item, f"{above}[]")}
    if isinstance(value, dict):
        return {above} | {path for key, item in value.items() for path in _paths(item, f"{above}.{key}")}
    return {above}


def json_keys(name, folder):
    (script,) = metadata.entry_points(group="console_scripts", name="jaxqror")
    words = [word.replace("{}", str(folder)) for word in RELEASES[folder.name].commands[name]]
    words += ["--no-cache"] * (name in ("fit", "crosscheck"))
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        script.load()([*words, "--json"])
    # Whether there is any warning depends on the draws.
    return sorted(path for path in _paths(json.loads(printed.getvalue())) if "warnings[]" not in path)


def record(folder):
    warnings.simplefilter("ignore", jq.JaxqrorWarning)
    folder.mkdir()
    _simulated_poll().to_csv(folder / "poll.csv", index=False)
    release = RELEASES[folder.name]
    computed = {}
    for name in release.calls:
        result = call(name, poll(folder))
        result.save(folder / f"{name}.jaxqror")
        computed[name] = [results(fit, folder) | {"warnings": fit.warnings} for fit in each(result)]
    interface = {
        "signatures": signatures(),
        "flags": flags(),
        "json": {name: json_keys(name, folder) for name in release.commands},
    }
    for name, content in (("results", computed), ("interface", interface)):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
