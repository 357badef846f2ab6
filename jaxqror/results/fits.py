"""`Fits`: one model at several quantiles."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from jaxqror import checks
from jaxqror.errors import collected_warnings, warn
from jaxqror.results import prediction, printing, saving
from jaxqror.results.fit import Fit

if TYPE_CHECKING:
    from xarray import DataTree

Result = TypeVar("Result")


class Fits(Mapping[float, Fit]):
    """One model at several quantiles: a mapping from quantile to `Fit`, in the order asked for."""

    def __init__(self, fits: Iterable[Fit]) -> None:
        self._fits = {fit.quantile: fit for fit in fits}

    def __getitem__(self, quantile: float) -> Fit:
        # 0.3 should find the 0.30000000000000004 that np.arange gives.
        for key, fit in self._fits.items():
            if abs(key - checks.real(quantile)) < 1e-12:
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

    def predict(self, new: object = None, *, level: float | None = None) -> pd.DataFrame:
        """Each fit's `Fit.predict`, with the quantile as the outer level of the index."""
        return pd.concat({q: fit.predict(new, level=level) for q, fit in self.items()}, names=["quantile"])

    def predict_quantile(self, new: object = None) -> pd.DataFrame:
        """Each fit's `Fit.predict_quantile`, as a column for each quantile."""
        columns = {quantile: fit.predict_quantile(new) for quantile, fit in self.items()}
        return pd.concat(columns, axis=1, names=["quantile"])

    def crossing(self, new: object = None) -> float:
        """The share of rows in which a higher quantile falls in a lower category.

        Parameters
        ----------
        new : data frame, optional
            Its complete rows are counted. By default, the rows fitted, with their weights.
        """
        rising = [self[quantile].record for quantile in sorted(self)]
        return prediction.crossing(
            [fit.posterior.flat() for fit in rising], prediction.cases(rising[0].data, new)
        )

    def effects(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        change: float | None = None,
        values: Sequence[object] | None = None,
        data: object = None,
        between: tuple[object, object] | None = None,
        weights: object = None,
        draws: int | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each fit's `Fit.effects`, indexed by quantile, variable, contrast and level."""
        tables = self._each(
            lambda fit: fit.effects(
                variable,
                change=change,
                values=values,
                data=data,
                between=between,
                weights=weights,
                draws=draws,
                level=level,
            )
        )
        return pd.concat(tables, names=["quantile"])

    def criteria(self) -> pd.DataFrame:
        """Each fit's `Fit.criteria`, as a row for each quantile."""
        return pd.DataFrame(list(self._each(Fit.criteria).values()), pd.Index(self, name="quantile"))

    def jackknife(self, *, cluster: object = None, level: float = 0.95) -> pd.DataFrame:
        """Each fit's `Fit.jackknife`, indexed by quantile and parameter."""
        tables = self._each(lambda fit: fit.jackknife(cluster=cluster, level=level))
        return pd.concat(tables, names=["quantile", "parameter"])

    def to_datatree(self, *, log_likelihood: bool | None = None) -> "DataTree":
        """Each fit's `Fit.to_datatree`, as a branch named for its quantile: ``tree["0.25"]``."""
        from jaxqror.results import export

        return export.several([fit.record for fit in self.values()], log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits, and their data once, to one file that `load` reads."""
        saving.write([fit.record for fit in self.values()], path, several=True)

    def _each(self, compute: Callable[[Fit], Result]) -> dict[float, Result]:
        """By quantile. What all the fits warn of is said once."""
        results, notes = {}, {}
        for quantile, fit in self.items():
            with collected_warnings() as notes[quantile]:
                results[quantile] = compute(fit)
        for at, (quantile, own) in enumerate(notes.items()):
            for note in own:
                if not all(note in other for other in notes.values()):
                    warn(f"At quantile {quantile:g}: {note}")
                elif at == 0:
                    warn(note)
        return results

    def __repr__(self) -> str:
        return "\n\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "\n".join(printing.fit_html(fit.record) for fit in self.values())
