"""The share of a continuous outcome that lies below each fitted quantile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxqror.errors import InputError
from jaxqror.results.posterior.record import Record
from jaxqror.results.quantities import continuous_quantiles


def table(fit: Record, shares: Sequence[float]) -> pd.DataFrame:
    """A censored row says on which side it is only if its fitted quantile lies between its limits."""
    rows = fit.model.rows
    survey = fit.data.survey
    found = []
    if rows.z is None:
        raise InputError(
            "A category does not say on which side of a quantile its row lies, so this is for a continuous "
            "outcome. Compare the categories' shares instead, with check() or plots.shares."
        )
    for share, fitted in zip(
        shares, continuous_quantiles.means(fit.spec, fit.draws_for(rows), rows, shares), strict=True
    ):
        weights = rows.weights * (continuous_quantiles.censored(fitted, rows) == fitted)
        if not (total := weights.sum()):
            found.append([np.nan, np.nan, 0])
            continue
        below = (rows.z <= fitted).astype(float)
        error = (
            survey.error_of_total(below[:, None], weights / total)[0]
            if survey
            else np.sqrt(share * (1 - share) / total)
        )
        found.append(
            [weights @ below / total, error, int(np.count_nonzero(weights)) if survey else round(total)]
        )
    return pd.DataFrame(found, pd.Index(shares, name="quantile"), ["share", "se", "nobs"])
