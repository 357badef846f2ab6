"""The share of a continuous outcome that lies below each fitted quantile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxqror.results.posterior.record import Record
from jaxqror.results.quantities import continuous_quantiles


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
