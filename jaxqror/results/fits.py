"""`Fits`: one model at several quantiles."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxqror.errors import warn

if TYPE_CHECKING:
    from xarray import DataTree

    from jaxqror.results.fit import Fit


class Fits(Mapping[float, "Fit"]):
    """One model at several quantiles: a mapping from quantile to `Fit`, in the order asked for."""

    def __init__(self, fits: Iterable["Fit"]) -> None:
        self._fits = {fit.quantile: fit for fit in fits}

    def __getitem__(self, quantile: float) -> "Fit":
        # 0.3 should find the 0.30000000000000004 that np.arange gives.
        for key, fit in self._fits.items():
            if isinstance(quantile, float | np.floating) and abs(key - quantile) < 1e-12:
                return fit
        raise KeyError(f"There is no fit at {quantile!r}. The quantiles are {list(self._fits)}.")

    def __iter__(self) -> Iterator[float]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each fit's `Fit.summary`, indexed by quantile and parameter."""
        tables = {quantile: fit.summary(level=level) for quantile, fit in self.items()}
        return pd.concat(tables, names=["quantile", "parameter"])

    def predict(self, new: Any = None, *, level: float | None = None) -> pd.DataFrame:
        """Each fit's `Fit.predict`, with the quantile as the outer level of the index."""
        return pd.concat({q: fit.predict(new, level=level) for q, fit in self.items()}, names=["quantile"])

    def predict_quantile(self, new: Any = None) -> pd.DataFrame:
        """Each fit's `Fit.predict_quantile`, as a column for each quantile."""
        columns = {quantile: fit.predict_quantile(new) for quantile, fit in self.items()}
        return pd.concat(columns, axis=1, names=["quantile"])

    def crossing(self, new: Any = None) -> float:
        """The share of rows in which a higher quantile falls in a lower category.

        Parameters
        ----------
        new : data frame, optional
            Its complete rows are counted. By default, the rows fitted, with their weights.
        """
        from jaxqror.results import prediction

        return prediction.crossing(self, new)

    def effects(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        change: float | None = None,
        values: Sequence[Any] | None = None,
        data: Any = None,
        between: tuple[Any, Any] | None = None,
        weights: Any = None,
        draws: int | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each fit's `Fit.effects`, indexed by quantile, variable, contrast and level."""
        from jaxqror.results import effects

        options = variable, change, values, data, between, weights, draws, level
        return self._stack([effects.table(fit, *options) for fit in self.values()])

    def criteria(self) -> pd.DataFrame:
        """Each fit's `Fit.criteria`, as a row for each quantile."""
        from jaxqror.results import criteria

        self._warn([criteria.notes(fit) for fit in self.values()])
        return pd.DataFrame([fit._criteria for fit in self.values()], pd.Index(self, name="quantile"))

    def jackknife(self, *, cluster: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Each fit's `Fit.jackknife`, indexed by quantile and parameter."""
        from jaxqror.results import jackknife

        table = self._stack([jackknife.table(fit, cluster, level) for fit in self.values()])
        return table.rename_axis(["quantile", "parameter"])

    def to_datatree(self, *, log_likelihood: bool | None = None) -> "DataTree":
        """Each fit's `Fit.to_datatree`, as a branch named for its quantile: ``tree["0.25"]``."""
        from jaxqror.results import export

        return export.several(list(self.values()), log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits, and their data once, to one file that `load` reads."""
        from jaxqror.results import saving

        saving.save(list(self.values()), path, several=True)

    def _warn(self, notes: Sequence[list[str]]) -> None:
        """What all the fits say is said once."""
        for quantile, own in zip(self, notes, strict=True):
            for note in own:
                if not all(note in other for other in notes):
                    warn(f"At quantile {quantile:g}: {note}")
                elif own is notes[0]:
                    warn(note)

    def _stack(self, results: Sequence[tuple[pd.DataFrame, list[str]]]) -> pd.DataFrame:
        self._warn([notes for _, notes in results])
        return pd.concat([table for table, _ in results], keys=list(self), names=["quantile"])

    def __repr__(self) -> str:
        return "\n\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "\n".join(fit._repr_html_() for fit in self.values())
