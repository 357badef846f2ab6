"""What to add to a model whose answers depart from it: all of it at once, as options that can be pasted."""

from collections.abc import Collection, Mapping, Sequence

from jaxqror import spelling
from jaxqror.data.columns.values import listing
from jaxqror.data.prepared import Prepared
from jaxqror.model.predictors import LOCATION, LOG_GAPS, LOG_SCALE
from jaxqror.results.assessment.additions import Addition, Candidate
from jaxqror.results.assessment.score_tests import NamedScores

# Advice takes weaker evidence than a warning does, so that the next fit has nothing to add.
_FOR_A_SUSPECT = 0.05
_FOR_ANOTHER = 0.005


def selected(
    offers: Collection[Addition],
    tests: NamedScores[Addition | str],
    needed: Sequence[Addition],
    suspects: Sequence[str],
) -> list[Addition]:
    """The additions that are `needed`, and those that forward selection takes.

    The `suspects` are the variables whose answers depart from the model. `tests` has each offer, and under
    each suspect's name the shares of its answers.
    """
    taken = list(needed)

    def with_implied(key: Addition) -> list[Addition]:
        """A curve in another equation comes with one in the location."""
        in_location = Addition(key.variable, LOCATION.name, key.is_curved)
        return [other for other in offers if key.implies(other) or other == in_location]

    def p_values() -> dict[Addition, float]:
        found = {key: tests.test(key, taken + with_implied(key)) for key in offers if key not in taken}
        return {key: test.p_value for key, test in found.items() if test.df}

    def limit(key: Addition) -> float:
        is_simple = key.equation == LOCATION.name or not key.is_curved
        return _FOR_A_SUSPECT if is_simple and key.variable in suspects else _FOR_ANOTHER

    while passed := {key: p for key, p in p_values().items() if p <= limit(key)}:
        taken += with_implied(min(passed, key=passed.__getitem__))
    for name in suspects:
        # On large data the scores are of a sample of the rows, which can miss a rare level's departure.
        is_unmended = all(key.variable != name for key in taken)
        if is_unmended or tests.test(name, taken).p_value < _FOR_ANOTHER:
            own = [with_implied(key) for key in p_values() if key.variable == name]
            taken += max(own, key=len, default=[])
    return taken


def sentence(data: Prepared, additions: Mapping[Addition, Candidate]) -> str:
    """How to fit the model again, with the terms that it has and these."""
    named = [key for key in additions if not any(other != key and other.implies(key) for other in additions)]
    parts = []
    for equation in LOG_SCALE.name, LOG_GAPS.name, LOCATION.name:
        added = {key: additions[key].terms for key in named if key.equation == equation}
        if not added:
            continue
        if data.formula is None:
            parts.append(_as_columns(equation, added))
        elif equation == LOCATION.name:
            parts += [_in_formula(data, key.variable, term) for key, (term,) in added.items()]
        else:
            parts.append(_as_option(data, equation, added))
    *others, last = parts
    return f"Fit again with {', '.join(others)} and {last}." if others else f"Fit again with {last}."


def _as_columns(equation: str, added: Collection[Addition]) -> str:
    names = [f"{'a spline of ' * key.is_curved}{listing([key.variable])}" for key in added]
    return f"{', '.join(names)} among the columns of {'X' if equation == LOCATION.name else equation}"


def _in_formula(data: Prepared, name: str, term: str) -> str:
    own = data.design.terms_of(name)
    return f"{term} in place of {own[0]} in the formula" if own else f"{term} in the formula"


def _as_option(data: Prepared, equation: str, added: Mapping[Addition, Sequence[str]]) -> str:
    kept = []
    if equation in data.predictors:
        replaced = [term for key in added for term in data.design.terms_of(key.variable, equation)]
        kept = [term for term in data.design.terms(equation) if term not in replaced]
    return spelling.option(equation, " + ".join([*kept, *(term for each in added.values() for term in each)]))
