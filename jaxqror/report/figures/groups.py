"""The figure of the groups' own intercepts."""

from typing import Unpack

import numpy as np
from matplotlib.figure import Figure

from jaxqror.options.declaration import complete, takes
from jaxqror.options.results import LevelOption
from jaxqror.report.figures import canvas
from jaxqror.report.figures.canvas import BAND, INK, LITERAL, RULE
from jaxqror.report.sources import each_fit
from jaxqror.results.fit import Fit
from jaxqror.results.fits import Fits

_MOST_NAMED = 60
_MOST_DRAWN = 1000


@takes(LevelOption)
def group_effects(fits: Fit | Fits, **given: Unpack[LevelOption]) -> Figure:
    """Each group's intercept with its interval, from the lowest to the highest, in a panel for each quantile.

    Parameters
    ----------
    fits : Fit or Fits
        Up to 60 groups are named. Of more than 1,000, that many are drawn, evenly spaced in rank.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import jaxqror as jq
    >>> anes = jq.datasets.load("anes96")
    >>> fit = jq.fit("PID ~ selfLR + (1 | income)", anes, error="normal")
    >>> figure = jq.plots.group_effects(fit)
    >>> figure.savefig("groups.png")
    >>> figure.get_suptitle()
    'The intercept of each income, with 95% intervals'
    """
    every = each_fit(fits)
    level = complete(LevelOption, given)["level"]
    tables = [fit.group_effects(level=level) for fit in every]
    name = tables[0].index.name
    count = len(tables[0])
    ranks = np.linspace(0, count - 1, min(count, _MOST_DRAWN)).round().astype(int)
    is_named = count <= _MOST_NAMED
    height = max(0.9 + 0.15 * count, 2) if is_named else 3.6
    figure, strip = canvas.panels(len(every), 3, 6 if len(every) == 1 else 3.4, height)
    for axes, fit, table in zip(strip, every, tables, strict=True):
        shown = table.sort_values("mean").iloc[ranks]
        axes.hlines(ranks + 1, shown["lower"], shown["upper"], color=INK if is_named else BAND, lw=1)
        axes.plot(shown["mean"], ranks + 1, "o", color=INK, ms=3.5 if is_named else 1.2)
        axes.axvline(0, color=RULE, lw=0.8, ls="--")
        if is_named:
            axes.set_yticks(ranks + 1, [canvas.wrapped(label, 28, 3) for label in shown.index], **LITERAL)
            axes.set_ylim(0.3, count + 0.7)
        else:
            axes.set_ylabel(f"Rank, of {count:,} groups", fontsize=9)
        axes.set_xlabel("Distance from the average group", fontsize=9)
        axes.set_title(f"Quantile {fit.quantile:g}", fontsize=9)
    canvas.heading(figure, f"The intercept of each {name}, with {100 * level:g}% intervals")
    return figure
