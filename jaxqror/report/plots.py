"""Figures of a fit. Each function takes a `Fit` or a `Fits`, and returns a matplotlib `Figure`.

A figure shows in a notebook, and `savefig` writes it with no display. None is handed to pyplot, and no
setting of matplotlib's is changed.
"""

from jaxqror.report.draws import coefficients, traces
from jaxqror.report.fitted import effects, error_density, shares

__all__ = ["coefficients", "effects", "error_density", "shares", "traces"]
