"""`Fits`: one model at several quantiles."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from jaxqror import checks
from jaxqror.errors import InputError, collected_warnings, each_warning_once, warn
from jaxqror.model import build
from jaxqror.results.compute import approximation
from jaxqror.results.fit import Fit, Merge
from jaxqror.results.output import printing, saving
from jaxqror.results.posterior.record import joint_intervals
from jaxqror.results.quantities import prediction
from jaxqror.results.quantities import quantiles as answer_quantiles
from jaxqror.results.quantities.effects import Question
from jaxqror.results.quantities.subgroups import Population
from jaxqror.runtime.imports import uninterrupted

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

    def cutpoints(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each fit's `Fit.cutpoints`, indexed by quantile and cut-point."""
        return self._stacked(lambda fit: fit.cutpoints(level=level))

    def group_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each fit's `Fit.group_effects`, indexed by quantile and group."""
        return self._stacked(lambda fit: fit.group_effects(level=level))

    def hypothesis(self, hypothesis: str | Sequence[str], *, level: float = 0.95) -> pd.DataFrame:
        """Each fit's `Fit.hypothesis`, indexed by quantile and hypothesis."""
        return self._stacked(lambda fit: fit.hypothesis(hypothesis, level=level))

    def check(self) -> pd.DataFrame:
        """Each fit's `Fit.check`, indexed by quantile and variable."""
        return self._stacked(Fit.check)

    def predict(
        self,
        new: object = None,
        *,
        level: float | None = None,
        merge: Merge | None = None,
        group: object = None,
        exact: bool = False,
    ) -> pd.DataFrame:
        """Each fit's `Fit.predict`, with the quantile as the outer level of the index."""
        return self._stacked(lambda fit: fit.predict(new, level=level, merge=merge, group=group, exact=exact))

    def predict_quantile(
        self, new: object = None, *, group: object = None, censored: bool = False
    ) -> pd.DataFrame:
        """Each fit's `Fit.predict_quantile`, as a column for each quantile."""
        columns = self._each(lambda fit: fit.predict_quantile(new, group=group, censored=censored))
        return pd.concat(columns, axis=1, names=["quantile"])

    def share_below(self, *, quantiles: float | Sequence[float] | None = None) -> pd.DataFrame:
        """`Fit.share_below`, with each quantile from the fit at that quantile."""
        return pd.concat([self[share].share_below(quantiles=share) for share in chosen(self, quantiles)])

    def crossing(self, new: object = None) -> float:
        """The share of rows in which a higher quantile is lower, or falls in a lower category.

        Parameters
        ----------
        new : data frame, optional
            Its complete rows are counted. By default, the rows fitted, with their weights.
        """
        rising = [self[quantile].record for quantile in sorted(self)]
        cases = prediction.cases(rising[0].data, new, limited=False)
        return prediction.crossing([(fit.spec, fit.draws_for(cases.rows)) for fit in rising], cases)

    def effects(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        change: float | None = None,
        values: Sequence[object] | None = None,
        data: object = None,
        between: tuple[object, object] | None = None,
        weights: object = None,
        by: object = None,
        at: Mapping[str, object] | None = None,
        merge: Merge | None = None,
        draws: int | None = None,
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each fit's `Fit.effects`, with the quantile as the outer level of the index."""
        rows: dict[str, Any] = {"data": data, "between": between, "weights": weights, "by": by, "at": at}
        return self._stacked(
            lambda fit: fit.effects(
                variable,
                change=change,
                values=values,
                merge=merge,
                draws=draws,
                exact=exact,
                level=level,
                **rows,
            )
        )

    def quantile_effects(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        quantiles: float | Sequence[float] | None = None,
        change: float | None = None,
        values: Sequence[object] | None = None,
        data: object = None,
        between: tuple[object, object] | None = None,
        weights: object = None,
        by: object = None,
        at: Mapping[str, object] | None = None,
        censored: bool = False,
        draws: int | None = None,
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """`Fit.quantile_effects`, with each quantile's effect from the fit at that quantile.

        The interval of the difference takes the two fits to be independent, though they share their data;
        with a survey design it allows for that.
        `quantiles` chooses among the fits; by default all are used, from the lowest.
        """
        shares = chosen(self, quantiles)
        question = Question(variable, change, values, between, Population(data, weights, by, at))
        records = [self[share].record for share in shares]
        paired = answer_quantiles.pairings([len(fit.flat(draws)["beta"]) for fit in records])
        intervals = joint_intervals(records, level, draws, paired)
        each = []
        with each_warning_once():
            for fit in records:
                with fit.working("quantile effects"):
                    averager = fit.averager(draws, exact)
                    each.append(
                        answer_quantiles.effects_on(averager, [fit.quantile], fit.data, question, censored)
                    )
        return records[0].labelled(
            answer_quantiles.table(answer_quantiles.of_separate_fits(each, paired), shares, intervals)
        )

    def probabilities(
        self,
        variable: str,
        *,
        values: Sequence[object] | None = None,
        data: object = None,
        weights: object = None,
        by: object = None,
        at: Mapping[str, object] | None = None,
        merge: Merge | None = None,
        draws: int | None = None,
        exact: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each fit's `Fit.probabilities`, with the quantile as the outer level of the index."""
        rows: dict[str, Any] = {"data": data, "weights": weights, "by": by, "at": at}
        return self._stacked(
            lambda fit: fit.probabilities(
                variable, values=values, merge=merge, draws=draws, exact=exact, level=level, **rows
            )
        )

    def criteria(self, *, exact: bool = False) -> pd.DataFrame:
        """Each fit's `Fit.criteria`, as a row for each quantile."""
        each = list(self._each(lambda fit: fit.criteria(exact=exact)).values())
        return approximation.like(pd.DataFrame(each, pd.Index(self, name="quantile")), each)

    def jackknife(self, *, cluster: object = None, level: float = 0.95, exact: bool = False) -> pd.DataFrame:
        """Each fit's `Fit.jackknife`, indexed by quantile and parameter."""
        tables = self._each(lambda fit: fit.jackknife(cluster=cluster, level=level, exact=exact))
        return approximation.like(pd.concat(tables, names=["quantile", "parameter"]), tables.values())

    def to_datatree(self, *, log_likelihood: bool | None = None) -> "DataTree":
        """Each fit's `Fit.to_datatree`, as a branch named for its quantile: ``tree["0.25"]``."""
        with uninterrupted():
            from jaxqror.results.output import arviz

        return arviz.several([fit.record for fit in self.values()], log_likelihood)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits, and their data once, to one file that `load` reads."""
        saving.write([fit.record for fit in self.values()], path, several=True)

    def _stacked(self, compute: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        tables = self._each(compute)
        return approximation.like(pd.concat(tables, names=["quantile"]), tables.values())

    def _each(self, compute: Callable[[Fit], Result]) -> dict[float, Result]:
        """By quantile. What all the fits warn of is said once."""
        results = {}
        notes = {}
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


def chosen(fits: Fits, quantiles: object) -> list[float]:
    """Those asked for, each of which must have its fit; by default all, from the lowest."""
    shares = sorted(fits) if quantiles is None else build.checked_quantiles(quantiles, "quantiles")
    if absent := [share for share in shares if share not in fits]:
        raise InputError(
            f"There is no fit at quantile {absent[0]:g}. Choose among {list(fits)}, or ask one of the "
            "fits, which gives any quantile."
        )
    return shares
