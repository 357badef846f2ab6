"""`Crosscheck`: the verdict of `assessment.sampler_agreement` on several runs, and its printout."""

from collections.abc import Mapping

import pandas as pd

from jaxqror.results.assessment import sampler_agreement
from jaxqror.results.assessment.sampler_agreement import AGREE, DISAGREE, UNDECIDED
from jaxqror.results.fit import Fit
from jaxqror.results.output import printing
from jaxqror.results.posterior import warnings


class Crosscheck:
    """The result of `crosscheck`.

    Attributes
    ----------
    verdict : str
        "agree", "disagree", or "too few effective draws".
    differences : DataFrame
        By quantile, pair of runs and parameter: the differences of the means and of the 5% and 95%
        quantiles, each in Monte Carlo errors.
    threshold : float
        The difference above which two runs disagree: at least 4.5, and more with many comparisons.
    runs : DataFrame
        By quantile and run: the smallest effective sample size, the largest R-hat, and the seconds taken.
    ess_per_second : DataFrame
        Bulk effective draws a second, by quantile and parameter, with a column for each run.
    fits : dict
        For each quantile, the fits by name.
    left_out : dict
        Any sampler that does not apply to the model, with the reason.

    Examples
    --------
    >>> import jaxqror as jq
    >>> data = jq.datasets.load("study1")
    >>> fits = {f"seed {seed}": jq.fit("y ~ x1 + x2", data, seed=seed) for seed in (1, 2)}
    >>> result = jq.crosscheck(fits)
    >>> result.verdict
    'agree'
    """

    def __init__(
        self,
        fits: Mapping[float, Mapping[str, Fit]],
        seconds: Mapping[tuple[float, str], float],
        left_out: Mapping[str, str] | None = None,
    ) -> None:
        self.fits = {quantile: dict(group) for quantile, group in fits.items()}
        self.left_out = dict(left_out or {})
        records = {at: {name: fit.record for name, fit in group.items()} for at, group in fits.items()}
        self.verdict, self.threshold, self.differences, self.runs, self.ess_per_second = (
            sampler_agreement.judge(records, seconds)
        )

    def _section(self, quantile: float) -> str:
        pairs = self.differences.loc[quantile]
        columns = {
            pair: [" ".join(f"{z:5.1f}" for z in row) for row in pairs.loc[pair].to_numpy()]
            for pair in pairs.index.unique("pair")
        }
        rates = self.ess_per_second.loc[quantile]
        for name in rates.dropna(axis=1):
            columns[f"ESS/s {name}"] = [f"{rate:,.0f}" for rate in rates[name]]
        above = []
        for name, run in self.runs.loc[quantile].iterrows():
            text = f"{name}: smallest ESS {run.smallest_ess:,.0f}, largest R-hat {run.largest_r_hat:.3f}"
            if run.seconds > 0:
                text += f", {run.seconds:.1f} s with any compiling"
            above.append(("Run", text))
        heading = f"Quantile {quantile:g}: differences of the mean, 5% and 95% points, in Monte Carlo errors"
        table = pd.DataFrame(columns, rates.index).rename(columns=printing.plain)
        return printing.layout(heading, above, table, [])

    def __repr__(self) -> str:
        why = {
            AGREE: f"No difference exceeds {self.threshold:.1f} Monte Carlo errors.",
            DISAGREE: f"Runs with enough draws differ by over {self.threshold:.1f} Monte Carlo errors.",
            UNDECIDED: f"Each run needs an ESS of {warnings.SMALLEST_ESS} and an R-hat below "
            f"{sampler_agreement.LARGEST_R_HAT}. Ask for more draws.",
        }
        left_out = [f"{method} was not run: {reason}." for method, reason in self.left_out.items()]
        return "\n\n".join(
            [*map(self._section, self.fits), *left_out, f"Verdict: {self.verdict}. {why[self.verdict]}"]
        )
