"""An option is declared once, and its signature, help, flag and place in the report follow."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxqror as jq
from jaxqror.commands import parser

SAME_OPTIONS = [
    ("fit", jq.fit, []),
    ("crosscheck", jq.crosscheck, []),
    ("describe", jq.read_table, []),
    ("effects", jq.Fit.effects, [jq.Fits.effects, jq.plots.effects]),
    ("quantile-effects", jq.Fit.quantile_effects, [jq.Fits.quantile_effects, jq.plots.quantile_effects]),
    ("probabilities", jq.Fit.probabilities, [jq.Fits.probabilities, jq.plots.probabilities]),
]


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("command", "function", "others"), SAME_OPTIONS, ids=[case[0] for case in SAME_OPTIONS]
)
def test_every_option_has_a_flag_and_an_entry_in_the_help(command, function, others):
    flags = parser.build()[1][command]._option_string_actions
    assert len(keywords(function)) > 8
    for name in keywords(function):
        assert "--" + name.replace("_", "-") in flags
        assert re.search(rf"^{name} : .*\n    [A-Z]", inspect.getdoc(function), re.M), name
    for other in others:
        assert keywords(other).keys() - {"labels"} == keywords(function).keys()


def test_the_help_lists_the_options_among_the_parameters_and_before_the_result():
    text = inspect.getdoc(jq.fit)
    assert text.index("Parameters") < text.index("formula : ") < text.index("draws : int, default 2500")
    assert text.index("draws : ") < text.index("Returns")


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: jq.fit("y ~ x", {}, **options),
        lambda **options: jq.fit_arrays([[1]], [1], **options),
        lambda **options: jq.crosscheck("y ~ x", {}, **options),
    ],
)
def test_a_misspelt_option_is_refused_with_the_nearest_name(call):
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'drawz'\. Did you mean 'draws'"):
        call(drawz=9)


def test_an_option_of_another_function_is_refused():
    with pytest.raises(TypeError, match="'draws'"):
        jq.optimize("y ~ x", {}, draws=9)
    with pytest.raises(TypeError, match="'method'"):
        jq.crosscheck("y ~ x", {}, method="imh")


DECLARATION = """    first_rows: Annotated[int | None, Option(None, "Fit only so many rows.")]\n"""
USE = """    data = data[: options["first_rows"]]\n"""
TRIAL = """
import inspect, json
import jaxqror as jq
from jaxqror.commands.main import main
from jaxqror.report.recipe import python_call

words = ["fit", "example:study1", "y ~ x1 + x2", "--first-rows", "120", "--draws", "20", "--method", "imh"]
assert main([*words, "--no-cache", "--save", "fit.jq", "--table", "fit.txt"]) == 0
fit = jq.load("fit.jq")
default = inspect.signature(jq.optimize).parameters["first_rows"].default
print(json.dumps([fit.nobs, default, jq.fit.__doc__, python_call([fit])]))
"""


def insert(path, after, line):
    before, found, rest = path.read_text("utf-8").partition(after)
    assert found
    path.write_text(before + found + line + rest, "utf-8")


@pytest.mark.slow
def test_a_new_option_needs_only_its_declaration_and_its_use(tmp_path):
    package = shutil.copytree(Path(jq.__file__).parent, tmp_path / "jaxqror")
    insert(package / "options" / "fitting.py", '''"""Used in `data.prepare`."""\n''', DECLARATION)
    insert(package / "data" / "prepare.py", "options = complete(DataOptions, given)\n", USE)
    done = subprocess.run([sys.executable, "-c", TRIAL], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    nobs, default, docstring, call = json.loads(done.stdout.splitlines()[-1])
    assert (nobs, default) == (120, None)
    assert "first_rows : int, optional\n    Fit only so many rows." in docstring
    assert "first_rows=120," in call
