"""Every public function has an example in its docstring, which runs and prints what it shows."""

import doctest
import inspect

import pytest

import jaxqror as jq
from jaxqror.runtime import cache


def public_objects():
    """Each public name with its object. Inherited methods are included, and properties too."""
    for name in jq.__all__:
        yield name, getattr(jq, name)
    for module in ("gal", "plots", "datasets"):
        for name in getattr(jq, module).__all__:
            yield f"{module}.{name}", getattr(getattr(jq, module), name)
    for owner in (jq.Fit, jq.Fits, jq.Model, jq.Estimate, jq.Crosscheck):
        for name, member in inspect.getmembers(owner):
            # A field's default value, such as a dict, would bring the docstring of its type.
            if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property)):
                yield f"{owner.__name__}.{name}", member


DOCSTRINGS = {name: inspect.getdoc(value) or "" for name, value in public_objects()}
# These compile much that no other example needs: further samplers, groups, a scale equation, a whole report.
SLOW = {
    "crosscheck",
    "write_report",
    *(f"{owner}.group_effects" for owner in ("Fit", "Fits", "plots")),
    *(f"{owner}.quantile_effects" for owner in ("Fit", "Fits", "plots")),
}
WITH_EXAMPLES = [
    pytest.param(name, marks=[pytest.mark.slow] if name in SLOW else [])
    for name, text in DOCSTRINGS.items()
    if ">>>" in text
]


def needs_example(value):
    """Functions, methods and classes do, except for exceptions and what a class inherits from `Mapping`."""
    if inspect.isclass(value):
        return not issubclass(value, Exception)
    return callable(value) and value.__module__ != "collections.abc"


def test_every_public_function_class_and_method_has_an_example():
    names = [name for name, value in public_objects() if needs_example(value)]
    assert {"fit", "Prior", "gal.logpdf", "plots.traces", "Fits.save", "Model.from_arrays"} <= set(names)
    assert [name for name in names if "\nExamples\n--------\n" not in DOCSTRINGS[name]] == []
    assert [name for name in names if ">>> import jaxqror as jq" not in DOCSTRINGS[name]] == []


@pytest.fixture
def cache_settings_restored(monkeypatch):
    """An example may call `enable_cache`, which holds for the whole process."""
    monkeypatch.setenv("JAXQROR_CACHE", "off")
    monkeypatch.setattr(cache, "_folder", cache._folder)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxqror.JaxqrorWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_print_what_they_show(name, tmp_path, monkeypatch, cache_settings_restored):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {"__name__": "example"}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    result = runner.run(examples, out=report.append)
    assert not result.failed, "".join(report)
