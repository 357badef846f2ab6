"""Programs written against a release keep working, and the fits that it saved open whole."""

import json
import runpy
from itertools import chain
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import jaxqror as jq

pytestmark = pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
record = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("record.py"))))
FOLDERS = [Path(__file__).with_name(commit) for commit in record.RELEASES]
# Each of these fits and commands compiles programs that no other needs.
SLOW = {"scale-arrays", "groups", "continuous", "brackets", "censored", "lasso", "crosscheck"}
TOWNS = 24
# The tables of the fit with clusters whose intervals have been corrected, with their levels.
CORRECTED = {"summary": 0.9, "predict": 0.9} | dict.fromkeys(
    ("effects", "effects change", "effects values", "effects between"), 0.95
)


def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def cases(names_in):
    each = [
        pytest.param(
            folder, name, id=f"{folder.name}-{name}", marks=[pytest.mark.slow] * (name.split()[-1] in SLOW)
        )
        for folder in FOLDERS
        for name in names_in(folder)
    ]
    return pytest.mark.parametrize(("folder", "name"), each)


each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
each_fit = cases(lambda folder: recorded(folder, "results"))
each_command = cases(lambda folder: recorded(folder, "interface")["json"])


def assert_holds(found, released, where=""):
    """All that was released is there, with its value and in its order. More may be."""
    if isinstance(released, dict):
        assert [key for key in found if key in released] == list(released), where
        for key, value in released.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(released, list):
        for at, (one, other) in enumerate(zip(found, released, strict=True)):
            assert_holds(one, other, f"{where}/{at}")
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-7, abs=1e-10, nan_ok=True), where
    else:
        assert found == released, where


def test_the_comparison_sees_a_changed_value_and_a_lost_key():
    for found in ({"a": [1.001], "b": "x"}, {"a": [1.0]}, {"b": "x", "a": [1.0]}):
        with pytest.raises(AssertionError):
            assert_holds(found, {"a": [1.0], "b": "x"})


def assert_same_marginal_likelihood(found, released):
    """It is the one result that is simulated afresh, so it is taken out and compared within its error."""
    gap = found.pop("log_marginal_likelihood") - released.pop("log_marginal_likelihood")
    error = np.hypot(found.pop("log_marginal_likelihood_mcse"), released.pop("log_marginal_likelihood_mcse"))
    assert abs(gap) < 4.5 * error < 0.5


def take_ends(table):
    """Remove the ends of the intervals from a table, and return them as (end, cell)."""
    columns = [[name for name in table if name.startswith((end, f"('{end}'"))] for end in ("lower", "upper")]
    return np.array([[value for name in names for value in table.pop(name).values()] for names in columns])


def assert_intervals_are_now_cluster_robust(found, released):
    """The release ignored the clusters in these intervals. They are taken out, and checked here."""
    for name, level in CORRECTED.items():
        before = take_ends(released[name])
        lower, upper = take_ends(found[name])
        assert before.size and before.shape == (2, len(lower)), name
        if name == "predict":
            # A probability's interval is symmetric in its logit.
            means = [found[name][column].values() for column in found[name]]
            np.testing.assert_allclose(logit(lower) + logit(upper), 2 * logit([*chain(*means)]), atol=1e-8)
            assert 1 < np.median((upper - lower) / (before[1] - before[0])) < 2
            continue
        mean, se = (np.array([*found[name][column].values()]) for column in ("mean", "se"))
        reach = stats.t.ppf((1 + level) / 2, TOWNS - 1) * se
        np.testing.assert_allclose([lower, upper], [mean - reach, mean + reach], rtol=1e-7, atol=1e-12)
    # The released jackknife estimates the same errors by another method, from only 120 draws.
    ratios = [found["summary"]["se"][name] / se for name, se in released["jackknife"]["se"].items()]
    assert 0.8 < np.nanmedian(ratios) < 1.4


@each_fit
def test_a_saved_fit_gives_what_the_release_gave(folder, name):
    fits = record.each(jq.load(folder / f"{name}.jaxqror"))
    for fit, released in zip(fits, recorded(folder, "results")[name], strict=True):
        found = record.results(fit, folder)
        # A later release may warn of more.
        assert set(released.pop("warnings")) <= set(fit.warnings)
        if "log_marginal_likelihood" in released["criteria"]["value"]:
            assert_same_marginal_likelihood(found["criteria"]["value"], released["criteria"]["value"])
        if name == "clusters":
            assert_intervals_are_now_cluster_robust(found, released)
        for table in (found, released):
            table["draws"] = dict(sorted(table["draws"].items()))
        assert_holds(found, released)


@each_fit
def test_the_same_call_still_states_the_same_posterior(folder, name):
    quickest = {} if name == "lasso" else {"method": "imh", "tuning": None}
    today = record.call(name, record.poll(folder), **quickest)
    saved = jq.load(folder / f"{name}.jaxqror")
    for new, old, released in zip(
        record.each(today), record.each(saved), recorded(folder, "results")[name], strict=True
    ):
        assert_holds(record.densities(new.model, old), released["densities"])


@each_fit
def test_a_released_model_is_still_saved_as_the_release_would_read_it(folder, name, tmp_path):
    jq.load(folder / f"{name}.jaxqror").save(tmp_path / "again")
    with np.load(folder / f"{name}.jaxqror") as old, np.load(tmp_path / "again") as new:
        found, released = (json.loads(file["manifest.json"], object_pairs_hook=by_key) for file in (new, old))
        del released["written_by"]
        assert_holds(found, released)
        for member in set(old.files) - {"manifest.json"}:
            np.testing.assert_allclose(new[member], old[member], rtol=1e-12, atol=1e-14, strict=True)


def by_key(pairs):
    return dict(sorted(pairs))


@each_release
def test_every_name_takes_the_arguments_that_it_took(folder):
    today = record.signatures()
    for name, released in recorded(folder, "interface")["signatures"].items():
        assert name in today
        if released is not None:
            by_position = [part for part in released if part[1] != "KEYWORD_ONLY"]
            assert today[name][: len(by_position)] == by_position, name
            # An argument that may now also be given by position still takes its keyword.
            by_keyword = [
                [own, "KEYWORD_ONLY", default]
                for own, kind, default in today[name]
                if kind == "POSITIONAL_OR_KEYWORD"
            ]
            assert [part for part in released if part not in today[name] + by_keyword] == [], name
            assert [part for part in today[name] if part not in released and part[2] is None] == [], name


@each_release
def test_every_flag_takes_the_words_that_it_took(folder):
    today = record.flags()
    for command, flags in recorded(folder, "interface")["flags"].items():
        for flag, released in flags.items():
            found = today[command][flag]
            assert found["nargs"] == released["nargs"], flag
            assert found["choices"] is None or set(released["choices"]) <= set(found["choices"]), flag


@each_command
def test_no_json_key_is_lost(folder, name):
    assert set(recorded(folder, "interface")["json"][name]) - set(record.json_keys(name, folder)) == set()
