"""A continuous outcome as a bracketed one, so that the tests of a model's categories serve it too."""

from dataclasses import replace

import numpy as np

from jaxqror.model.outcomes.bracketed import Bracketed
from jaxqror.model.rows import Rows
from jaxqror.model.spec import Params, Spec

BINS = 8


def binned(spec: Spec, params: Params, rows: Rows) -> tuple[Spec, Params, Rows] | None:
    """The residuals are binned; or, if some are censored, the values. None if too few bins are left."""
    assert rows.z is not None
    values = rows.z
    edges = np.zeros(0)
    if spec.outcome.n_levels == 1:
        values = values - rows.X @ params["beta"]
        params = {**params, "beta": 0 * params["beta"]}
    # A boundary beyond some row's limit would not say which side that row is on.
    low = -np.inf if rows.floor is None else rows.floor.max()
    high = np.inf if rows.ceiling is None else rows.ceiling.min()
    if len(inside := np.unique(values[(values > low) & (values < high)])) > 2:
        middles = (inside[1:] + inside[:-1]) / 2
        wanted = np.quantile(values[(values > low) & (values < high)], np.arange(1, BINS) / BINS)
        edges = np.unique(middles[np.searchsorted(middles[:-1], wanted)])
    if len(edges) < 2:
        return None
    plain = replace(rows, y=np.searchsorted(edges, values).astype(np.int32), z=None, floor=None, ceiling=None)
    return replace(spec, outcome=Bracketed(len(edges) + 1, len(edges)), known=edges), params, plain
