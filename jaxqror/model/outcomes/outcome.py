"""What an outcome must say: the interval, or the point, that each row's z lies in."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from jaxtyping import Float, Int

from jaxqror.gal.special import Numeric
from jaxqror.model.likelihood import Ends, Seen
from jaxqror.model.rows import Rows


class Outcome(ABC):
    """A subclass is a frozen dataclass, and decides what is compiled."""

    # The rows of one kind share an expression for what is seen: the inner rows, and the outer ones.
    kinds: ClassVar = 2
    has_unit: ClassVar[bool] = False  # whether z is in a unit that the user knows

    if TYPE_CHECKING:

        @property
        def n_levels(self) -> int:
            """The values that a row's y can take."""

        @property
        def n_known(self) -> int:
            """The cut-points that are fixed."""

        @property
        def n_gaps(self) -> int:
            """The length of delta."""

        @property
        def fixes_unit(self) -> bool:
            """If so, sigma is free."""

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def cutpoints(
        self, known: Float[Numeric, " known"], delta: Float[Numeric, "*points gaps"]
    ) -> Float[Numeric, "*points cuts"]: ...

    @abstractmethod
    def observed(
        self, cutpoints: Float[Numeric, " cuts"], rows: Rows, blur: Numeric | None = None
    ) -> Ends: ...

    @abstractmethod
    def designs(self, y: Int[np.ndarray, " n"]) -> list[np.ndarray]:
        """Each end of `observed` that moves is one of these matrices times the cut-points."""

    @abstractmethod
    def alike(self, y: Int[np.ndarray, " n"]) -> list[tuple[int, np.ndarray]]:
        """The rows of each y: their kind, in rising order, and their positions."""

    @abstractmethod
    def observed_alike(
        self, kind: int, cutpoints: Float[Numeric, "cuts points"], y: Int[Numeric, "1"], rows: Rows
    ) -> Seen | None:
        """What is seen of rows that all have this y; None if no row can be of this kind."""

    def landmarks(self, known: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With a unit: some values of z, the share of the rows below each, and how much each should count."""
        raise NotImplementedError

    def stand_ins(self, known: np.ndarray, rows: Rows) -> np.ndarray:
        """With a unit: roughly, each row's z."""
        raise NotImplementedError
