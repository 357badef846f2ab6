"""Figures of a fit. Each function takes a `Fit` or a `Fits`, and returns a matplotlib `Figure`.

A figure shows in a notebook, and `savefig` writes it with no display. If you have imported pyplot, the
figure is one of its own, which `plt.show()` shows and `plt.close` frees. No setting of matplotlib's changes.
"""

from jaxqror.report.draws import coefficients, traces
from jaxqror.report.effect_plots import effects, probabilities, quantile_effects
from jaxqror.report.fitted import error_density, shares
from jaxqror.report.group_plots import group_effects
from jaxqror.report.quantile_curves import quantile_curves

__all__ = [
    "coefficients",
    "effects",
    "error_density",
    "group_effects",
    "probabilities",
    "quantile_curves",
    "quantile_effects",
    "shares",
    "traces",
]
