"""All of a model but its rows: the law, the outcome, the blocks of parameters and their priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxqror.gal.special import Numeric, namespace
from jaxqror.model import laws
from jaxqror.model.blocks import Block, Columns
from jaxqror.model.distributions import Distribution
from jaxqror.model.laws.law import Law
from jaxqror.model.likelihood import Ends, Regression
from jaxqror.model.outcomes.outcome import Outcome
from jaxqror.model.quadrature import Integrand, log_likelihoods, log_normal
from jaxqror.model.rows import Rows

# A value for every block, fixed ones too: one point, or several along leading axes. With "intercepts" too,
# the groups' are given; without, they are integrated out.
Params: TypeAlias = Mapping[str, Numeric]
Family = TypeVar("Family", bound=Distribution)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Spec:
    """A pytree. Its numbers are arguments of the compiled code, so that new values compile nothing."""

    error: str = field(metadata={"static": True})
    outcome: Outcome = field(metadata={"static": True})
    blocks: tuple[Block, ...] = field(metadata={"static": True})
    quantile: Float[np.ndarray, ""]
    known: Float[np.ndarray, " known"]  # the cut-points that are fixed
    priors: dict[str, Distribution]
    log_normaliser: Float[np.ndarray, ""]  # of the free blocks' priors
    groups: int = field(default=0, metadata={"static": True})  # how many have an intercept of their own
    nodes: int = field(default=0, metadata={"static": True})  # of the rule that integrates those out
    blur: Float[np.ndarray, ""] | None = None  # see `for_curvature`

    @property
    def law(self) -> type[Law]:
        return laws.named(self.error)

    @property
    def free(self) -> tuple[Block, ...]:
        return tuple(block for block in self.blocks if block.is_free)

    @property
    def cutpoint(self) -> float | None:
        """The second cut-point, if it is fixed."""
        return float(self.known[1]) if self.outcome.fixes_unit and not self.outcome.has_unit else None

    def prior(self, name: str, family: type[Family]) -> Family:
        prior = self.priors[name]
        assert isinstance(prior, family)
        return prior

    @property
    def is_lasso(self) -> bool:
        return "lasso_rate" in self.priors

    def for_curvature(self, rows: Rows) -> "Spec":
        """The same model, with any kink in a row's density spread over a posterior sd of its location."""
        if rows.z is None or not self.law.has_kink:
            return self
        located = rows.X.shape[1] + self.groups / 4
        return replace(self, blur=np.array(min(1.7 * np.sqrt(located / rows.weights.sum()), 1)))

    def law_at(self, gamma: Numeric) -> Law:
        return self.law.at(self.quantile, gamma)

    def regression(self, params: Params, law: Law | None = None) -> Regression:
        """`law` saves working it out again from gamma."""
        law = law or self.law_at(params["gamma"])
        of_groups = map(params.get, ("group_sd", "intercepts"))
        return Regression(params["beta"], params["sigma"], params.get("scale"), law, *of_groups)

    def cutpoints(self, params: Params) -> Float[Numeric, "*points cuts"]:
        return self.outcome.cutpoints(self.known, params["delta"])

    def observed(self, params: Params, rows: Rows) -> Ends:
        return self.outcome.observed(self.cutpoints(params), rows, self.blur)

    def row_log_likelihood(self, params: Params, rows: Rows) -> Float[Array, " n"]:
        return self.regression(params).log_probability(self.observed(params, rows), rows)

    def integrand(self, params: Params, rows: Rows) -> Integrand:
        return Integrand.of(self.regression(params), self.observed(params, rows), rows, self.groups)

    def group_log_likelihood(self, params: Params, rows: Rows) -> Float[Array, " groups"]:
        return jnp.asarray(log_likelihoods(self.integrand(params, rows), self.nodes))

    def log_likelihood(self, params: Params, rows: Rows) -> Float[Array, ""]:
        if self.groups and "intercepts" not in params:
            return self.group_log_likelihood(params, rows).sum()
        return jnp.dot(rows.weights, self.row_log_likelihood(params, rows))

    def log_prior(self, params: Params) -> Float[Numeric, "*points"]:
        priors = ((block.name, self.priors[block.name]) for block in self.free)
        kernels = [
            prior.log_kernel(*(params[each] for each in (name, *prior.given))) for name, prior in priors
        ]
        if "intercepts" in params:
            sd = params["group_sd"]
            kernels.append((log_normal(params["intercepts"] / sd) - jnp.log(sd)).sum())
        return sum(kernels, self.log_normaliser)

    def log_posterior(self, params: Params, rows: Rows) -> Float[Array, ""]:
        return self.log_likelihood(params, rows) + self.log_prior(params)

    def in_support(self, params: Params) -> Bool[Numeric, "*points"]:
        inside = np.array(True)
        for block in self.free:
            inside = inside & self.priors[block.name].contains(params[block.name])
        return inside

    def labels(self, columns: Columns) -> list[str]:
        """Of the free parameters, in the order of `stack`."""
        return [label for block in self.free for label in block.labels(columns)]

    def places(self) -> dict[str, np.ndarray]:
        """Where each block lies in `stack`; nowhere, if it is fixed."""
        sizes = [block.size * block.is_free for block in self.blocks]
        parts = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return {block.name: part for block, part in zip(self.blocks, parts, strict=True)}

    def stack(self, params: Params) -> Float[np.ndarray, "*points free"]:
        """The free parameters along one last axis."""
        parts = [
            np.asarray(params[block.name])[(..., *(() if block.shape else (None,)))] for block in self.free
        ]
        return np.concatenate(parts, axis=-1)

    def unstack(self, vector: Float[Numeric, " free"]) -> Params:
        xp = namespace(vector)
        places = self.places()
        return {
            block.name: vector[places[block.name]].reshape(block.shape)
            if block.is_free
            else xp.full(block.shape, block.fixed_at)
            for block in self.blocks
        }

    def with_cutpoints(self, params: Params) -> dict[str, np.ndarray]:
        """As users get them: the blocks in order, and the cut-points."""
        ordered = {block.name: params[block.name] for block in self.blocks}
        return {**ordered, "cutpoints": self.cutpoints(params)}  # type: ignore[dict-item]
