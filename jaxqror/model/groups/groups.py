"""What every kind of groups can be asked. The base class is a model with none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from jax import Array
from jaxtyping import Float

from jaxqror.errors import InputError
from jaxqror.gal.special import Numeric
from jaxqror.model.blocks import Block
from jaxqror.model.likelihood import Ends, Regression
from jaxqror.model.random_effects import RandomEffects
from jaxqror.model.rows import Rows

Point = Mapping[str, Numeric]


@dataclass(frozen=True)
class Groups:
    """No groups, so that the rows are independent. This is static in a compiled program."""

    count: int = 0  # of the groups' effects, in all
    nodes: int = 0  # of the quadrature rule

    # The samplers that `crosscheck` runs, or says why it cannot.
    samplers: ClassVar[tuple[str, ...]] = ("gibbs", "imh", "nuts")

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    @property
    def widths(self) -> tuple[int, ...]:
        """For each grouping, the number of effects that a group has."""
        return ()

    @property
    def kept(self) -> dict[str, int]:
        """The effects that a point must hold and that a fit keeps, by name, with their number."""
        return {}

    @property
    def loadings(self) -> int:
        """The columns of the matrix of loadings, if there is one."""
        return 0

    def dense_count(self, most: int) -> int:
        """How many of the first coordinates of the effects get a dense metric in NUTS."""
        return self.count if self.count <= most else 0

    def why_not(self, method: str) -> str:
        """Why this sampler, or the optimiser, does not suit these groups; empty if it does."""
        return (
            "it is for a model with random slopes or several groupings" if method == "nuts-noncentred" else ""
        )

    def check_optimizable(self) -> None:
        if reason := self.why_not("optimize"):
            raise InputError(f"optimize cannot fit this model: {reason}. Use fit.")

    def sampled(self, *, is_whitened: bool = True) -> "Groups":
        """The same groups, with their effects as parameters."""
        return self

    def with_nodes(self, nodes: int) -> Self:
        return replace(self, nodes=nodes)

    def effects(self, params: Point) -> RandomEffects | None:
        """At points with any leading axes."""
        return None

    def pointwise(self, regression: Regression, seen: Ends, rows: Rows) -> Float[Array, " units"]:
        """The log-likelihood of each independent unit."""
        return regression.log_probability(seen, rows)

    def unit_weights(self, rows: Rows) -> Float[Numeric, " units"]:
        return rows.weights

    def log_prior(self, params: Point) -> Numeric | float:
        """Of any effects that are parameters."""
        return 0.0

    def locate(
        self, deviations: Float[Array, " count"], regression: Regression, seen: Ends, rows: Rows
    ) -> tuple[dict[str, Numeric], Numeric | float]:
        """Any effects that are parameters, from their coordinates; and the log Jacobian."""
        return {}, 0.0
