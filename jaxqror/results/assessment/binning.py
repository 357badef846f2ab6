"""A continuous outcome as a bracketed one, so that the tests of a model's categories serve it too."""

from dataclasses import replace

import numpy as np

from jaxqror.data.response.censoring import NO_BOUNDS
from jaxqror.data.sample.weights import weighted_quantiles
from jaxqror.model.outcomes.bracketed import Bracketed
from jaxqror.model.predictors import LOCATION
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec

_BINS = 8


def category_count(spec: Spec) -> int:
    """The most categories that `as_categories` gives."""
    return _BINS if spec.outcome.has_density else spec.outcome.n_levels


def as_categories(spec: Spec, params: Params, rows: Rows) -> tuple[Spec, Params, Rows] | None:
    """A model that has categories, as it is. Any other has its residuals binned, or its values if censored.

    None if too few bins are left.
    """
    if rows.z is None:
        return spec, params, rows
    values = rows.z
    if rows.bounds.are_absent:
        values = values - rows.X @ params["beta"] - rows.offsets.get(LOCATION.name, 0)
        rows = replace(rows, offsets={})
        params = {**params, "beta": 0 * params["beta"]}
    # A boundary beyond some row's limit would not say which side that row is on.
    low, high = rows.bounds.widest_range()
    inside = (values > low) & (values < high)
    edges = _edges(values[inside], rows.weights[inside])
    if len(edges) < 2:
        return None
    binned = replace(rows, y=np.searchsorted(edges, values).astype(np.int32), z=None, bounds=NO_BOUNDS)
    return replace(spec, outcome=Bracketed(len(edges) + 1, len(edges)), known=edges), params, binned


def _edges(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of bins with about equal counts. Each lies midway between two values, so that no tie is split."""
    distinct = np.unique(values)
    if len(distinct) <= 2:
        return np.zeros(0)
    middles = (distinct[1:] + distinct[:-1]) / 2
    wanted = weighted_quantiles(values, weights, np.arange(1, _BINS) / _BINS)
    return np.unique(middles[np.searchsorted(middles[:-1], wanted)])
