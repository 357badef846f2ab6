"""`compare`: the public function that ranks fits. `assessment.model_ranking` does the work."""

from collections.abc import Hashable, Mapping
from typing import TypeVar, Unpack

import pandas as pd

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.options.declaration import complete, takes
from jaxqror.options.results import ExactOption
from jaxqror.results.assessment import model_ranking
from jaxqror.results.fit import Fit
from jaxqror.results.fits import Fits

Name = TypeVar("Name", bound=Hashable)


def _named(fits: object) -> dict[Hashable, Fit]:
    """The single fits by name. A `Fits` gives one for each of its quantiles."""
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("Give compare a mapping from name to fit, such as {'small': one, 'large': other}.")
    named: dict[Hashable, Fit] = {}
    for name, value in fits.items():
        if not isinstance(value, Fit | Fits):
            raise InputError(f"{name!r} is a {type(value).__name__}. Give what fit or load returned.")
        each = {name: value} if isinstance(value, Fit) else {f"{name} at {q:.12g}": value[q] for q in value}
        for label, fit in each.items():
            if named.setdefault(label, fit) is not fit:
                raise InputError(f"Two fits would be called {label!r}. Rename one.")
    return named


@takes(ExactOption)
def compare(fits: Mapping[Name, Fit | Fits], **given: Unpack[ExactOption]) -> pd.DataFrame:
    """Rank fits to the same observations by leave-one-out predictive accuracy, best first.

    Parameters
    ----------
    fits : mapping from name to Fit or Fits, or a Fits
        A `Fits` gives a row for each of its quantiles.

    Returns
    -------
    DataFrame
        The criteria of `Fit.criteria`, and differences from the first row: `elpd_diff` with its standard
        error over the paired observations, and `log_bayes_factor` with its Monte Carlo error.

    Raises
    ------
    InputError
        If the fits differ in their rows, outcome or weights.

    Examples
    --------
    >>> import jaxqror as jq
    >>> data = jq.datasets.load("study1")
    >>> fits = {"small": jq.fit("y ~ x2", data), "large": jq.fit("y ~ x1 + x2", data)}
    >>> jq.compare(fits).index.tolist()  # best first
    ['large', 'small']
    """
    exact = checks.boolean("exact", complete(ExactOption, given)["exact"])
    records = {name: fit.record for name, fit in _named(fits).items()}
    return model_ranking.table(records, "quantile" if isinstance(fits, Fits) else "model", exact)
