"""The groups' likelihoods compiled for many points, with a rule whose error is checked."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from jaxqror.gal.special import Numeric
from jaxqror.model import quadrature
from jaxqror.model.evaluation import curvature, group_curvature
from jaxqror.model.evaluation.batched import Batch
from jaxqror.model.evaluation.curvature import Expansion
from jaxqror.model.evaluation.evaluator import Approximation, Evaluator
from jaxqror.model.model import Model
from jaxqror.model.quadrature import RULES, Integral, Integrand, Placement
from jaxqror.model.spec import Params
from jaxqror.runtime import chunks, compilation, devices

Items = TypeVar("Items")
Result = TypeVar("Result")
# An error whose sd over the posterior is this large moves no mean by more than that share of its sd.
_LARGEST_SPREAD = 0.02
_WARNED_SPREAD = 0.05
_LARGEST_BIAS = 0.5  # the mean error, which moves only the marginal likelihood and is corrected there
_FIRST_NODES = 12
_POINTS_TO_CHECK = 16  # the posterior draws at which a rule is compared with a finer one
_ROWS_A_CALL = 2**15  # rows times points, in one compiled call


class Accuracy(NamedTuple):
    """A rule's error in the log-likelihood, against one with twice the nodes, at points of the posterior."""

    nodes: int
    bias: float
    spread: float

    @property
    def is_enough(self) -> bool:
        return self.spread <= _LARGEST_SPREAD and abs(self.bias) <= _LARGEST_BIAS


class ByGroup(NamedTuple):
    """Given each point: the groups' log-likelihoods, the mean and sd of their intercepts, and a draw."""

    log_likelihood: Float[Numeric, "points groups"]
    mean: Float[Numeric, "points groups"]
    sd: Float[Numeric, "points groups"]
    intercepts: Float[Numeric, "points groups"]


class _Shared(NamedTuple):
    model: Model
    correction: Placement  # of the guess, so that the first pass is usually the last
    nodes: Int[np.ndarray, ""]


def _integrate(point: Batch, shared: _Shared) -> tuple[Integrand, Integral]:
    spec = shared.model.spec
    rows = shared.model.rows
    seen = spec.outcome.observed(point.cutpoints, rows, spec.blur)
    integrand = Integrand.of(point.regression, seen, rows, spec.groups.count)
    start = integrand.guess().moved(shared.correction)
    return integrand, quadrature.integrate(integrand, start, shared.nodes)


def integrated_totals(points: Batch, shared: _Shared) -> Float[Array, " points"]:
    return lax.map(lambda point: _integrate(point, shared)[1].log_likelihood.sum(), points)


def integrated_groups(
    items: tuple[Batch, UInt32[Numeric, "points 2"]], shared: _Shared
) -> tuple[ByGroup, Placement]:
    def at(item: tuple[Batch, Array]) -> tuple[ByGroup, Placement]:
        integrand, found = _integrate(item[0], shared)
        key = jax.random.wrap_key_data(item[1], impl="threefry2x32")
        v = quadrature.draw(key, integrand, found.posterior, shared.nodes)
        intercepts = (integrand.sd * each for each in (*found.posterior, v))
        return ByGroup(found.log_likelihood, *intercepts), found.posterior.relative_to(integrand.guess())

    return lax.map(at, items)


def integrated_curvature(
    point: Batch, designs: list[Numeric], shared: _Shared
) -> tuple[Expansion, Placement]:
    integrand, found = _integrate(point, shared)
    correction = found.posterior.relative_to(integrand.guess())
    return group_curvature.expand(integrand, found, shared.nodes, designs), correction


def _some(draws: Params, count: int) -> Params:
    chosen = np.linspace(0, len(draws["beta"]) - 1, count).astype(int)
    return {name: values[chosen] for name, values in draws.items()}


class Integrator(Evaluator):
    """Integrates out the groups' intercepts. `nodes` is an argument, so changing it compiles nothing."""

    def __init__(self, model: Model, example: Params | None = None) -> None:
        self.spec = model.spec
        rows = model.rows.collapse()
        self.rows = rows.pad(chunks.padded_size(len(rows), 4 if len(rows) < 4096 else 32))
        self.nodes = _FIRST_NODES
        self._model = devices.resident(Model(self.rows, self.spec))
        self._correction = Placement(np.zeros(self.spec.groups.count), np.ones(self.spec.groups.count))
        self._at_once = int(np.clip(_ROWS_A_CALL // len(self.rows), 1, 8))
        if example is not None:
            # It compiles in the background.
            self._spread(integrated_totals, Batch.of(self.spec, example))

    @property
    def cost(self) -> int:
        return len(self.rows) * self.nodes

    def _shared(self, nodes: int | None = None) -> _Shared:
        return _Shared(self._model, self._correction, np.array(nodes or self.nodes))

    def _spread(
        self, function: Callable[[Items, _Shared], Result], items: Items, nodes: int | None = None
    ) -> compilation.Spread[Items, Result]:
        return compilation.Spread(
            function, items, self._shared(nodes), self._at_once, options=compilation.SHORT_LOOPS
        )

    def log_likelihoods(self, params: Params, nodes: int | None = None) -> Float[np.ndarray, " points"]:
        points = Batch.of(self.spec, params)
        return np.asarray(self._spread(integrated_totals, points, nodes)(points))

    def by_group(self, params: Params, random: np.random.Generator, *, aim: bool = False) -> ByGroup:
        """The groups' results at each point. With `aim`, later calls start from the first point's grids."""
        items = Batch.of(self.spec, params), random.integers(2**32, size=(len(params["beta"]), 2), dtype="u4")
        found, corrections = self._spread(integrated_groups, items)(items)
        if aim:
            self._aim(Placement(*(each[0] for each in corrections)))
        return found

    def _aim(self, correction: Placement) -> None:
        if np.isfinite(correction).all() and np.all(correction.width > 0):
            self._correction = correction

    def expansion(self, point: Batch) -> Expansion:
        """The log-likelihood's expansion about one point. Later calls start from this point's grids."""
        shared = self._shared()._replace(model=Model(self._model.rows, self.spec.for_curvature(self.rows)))
        arguments = point, curvature.designs(self.spec, point.cutpoints, self.rows), shared
        found, correction = compilation.local(integrated_curvature, *arguments)(*arguments)
        self._aim(correction)
        return found

    def refine(self, draws: Params) -> Accuracy:
        """Take the coarsest rule that is accurate at some of these draws, or else the finest."""
        totals = cache(partial(self.log_likelihoods, _some(draws, _POINTS_TO_CHECK)))
        for self.nodes, finer in zip(RULES, RULES[2:], strict=False):
            if (found := self._accuracy(totals(self.nodes) - totals(finer))).is_enough:
                break
        return found

    def check(self, draws: Params) -> Accuracy:
        """The present rule's accuracy, at twice as many draws as chose it."""
        points = _some(draws, 2 * _POINTS_TO_CHECK)
        return self._accuracy(self.log_likelihoods(points) - self.log_likelihoods(points, 2 * self.nodes))

    def tune(self, draws: Callable[[], Params]) -> float:
        return self.refine(draws()).bias

    def approximation(self, draws: Callable[[], Params]) -> Approximation:
        accuracy = self.check(draws())
        info = {"quadrature_nodes": accuracy.nodes, "quadrature_error": accuracy.spread}
        if accuracy.spread <= _WARNED_SPREAD:
            return Approximation(accuracy.bias, info)
        note = (
            f"The groups' intercepts are integrated out with an error of {accuracy.spread:.2f} in the "
            f"log-likelihood, even with {accuracy.nodes} nodes, so a mean may be off by that share of "
            "its sd. Use method 'nuts', which samples them."
        )
        return Approximation(accuracy.bias, info, (note,))

    def _accuracy(self, errors: np.ndarray) -> Accuracy:
        return Accuracy(self.nodes, float(errors.mean()), float(errors.std()))
