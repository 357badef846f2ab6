"""The warning of gamma's modes says whether the effects depend on the mode."""

import re

import numpy as np
import pytest

import jaxqror as jq

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")]


def note_and_gaps(formula):
    """The warning, and each effect's distance between the two modes in sds, from all the draws."""
    fit = jq.fit(formula, jq.datasets.load("anes96"))
    (note,) = (each for each in fit.warnings if "several modes" in each)
    low, high = map(float, re.search(r"near ([\d.]+) .* and ([\d.]+) ", note).groups())
    is_high = fit.draws["gamma"].ravel() > (low + high) / 2
    effects = fit.effects(draws=True)
    one, other = effects.loc[:, is_high], effects.loc[:, ~is_high]
    sd = np.sqrt(is_high.mean() * one.var(axis=1) + (1 - is_high.mean()) * other.var(axis=1))
    return note, (one.mean(axis=1) - other.mean(axis=1)).abs() / sd


def test_effects_that_depend_on_the_mode_are_named():
    note, gaps = note_and_gaps("PID ~ selfLR + age + educ + income")
    name, size = re.search(r"one of '(\w+)' moves by ([\d.]+) sds", note).groups()
    assert name == gaps.idxmax()[0]
    # The warning averages over fewer rows, and is rounded.
    assert float(size) == pytest.approx(gaps.max(), abs=0.25)


def test_effects_that_are_the_same_in_each_mode_are_said_to_be():
    note, gaps = note_and_gaps("vote ~ selfLR + age")
    assert gaps.max() < 1 and "depend little on the mode" in note
