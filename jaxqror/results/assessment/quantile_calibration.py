"""The share of a continuous outcome that lies below each fitted quantile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxqror.results.posterior.record import Record
from jaxqror.results.quantities import continuous_quantiles
from jaxqror.spelling import option

# A gap is warned of if it is both significant and large. The second limit is 0.05 at the median.
_LEAST_ERRORS = 3.3
_LEAST_GAP = 0.1  # in units of sqrt(p (1 - p))


def table(fit: Record, shares: Sequence[float]) -> pd.DataFrame:
    """The share of rows below each fitted quantile, among those whose quantile lies between their limits."""
    fit.data.response.require("share_below")
    rows = fit.model.rows
    sampling = fit.data.sampling
    fitted_quantiles = continuous_quantiles.means(fit.spec, fit.draws_for(rows), rows, shares)
    found = []
    for share, fitted in zip(shares, fitted_quantiles, strict=True):
        is_inside = rows.bounds.censor(fitted) == fitted
        weights = rows.weights * is_inside
        if not weights.any():
            found.append([np.nan, np.nan, 0])
            continue
        is_below = (fit.data.response.values <= fitted).astype(float)
        error = sampling.error_of_share(is_below, weights, share)
        found.append([weights @ is_below / weights.sum(), error, round(sampling.frequencies(weights).sum())])
    return pd.DataFrame(found, pd.Index(shares, name="quantile"), ["share", "se", "nobs"])


def notes(fit: Record) -> tuple[str, ...]:
    """The warning that the fitted quantile is not that quantile of the data, if it is not."""
    # Groups' fitted intercepts follow their own rows, which moves the share even if the model is right.
    if not fit.data.response.offers("share_below") or fit.spec.groups.count:
        return ()
    quantile = fit.quantile
    share, error, count = table(fit, [quantile]).iloc[0]
    if not count:
        return ()
    sd = np.sqrt(quantile * (1 - quantile))
    # Each coefficient can carry about one row across the quantile.
    gap = abs(share - quantile) - fit.data.X.shape[1] / count
    if gap <= max(_LEAST_ERRORS * max(error, sd / np.sqrt(count)), _LEAST_GAP * sd):
        return ()
    mend = f"Use {option('error', 'al')}, which aims at the quantile whatever the shape, or transform"
    if fit.spec.error == "al":
        mend = "Check for tied values and outliers, or transform"
    return (
        f"{share:.1%} of the observations lie below the fitted quantile, where {100 * quantile:g}% should. "
        f"The error's law does not suit {fit.data.outcome!r}, so the fit is biased and its intervals "
        f"can miss. {mend} the outcome, as by a log.",
    )
