"""The figure of the groups' own effects."""

from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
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
    """Each group's effect with its interval, from the lowest, in a panel for each effect and quantile.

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
    panels = [(fit, *each) for fit in every for each in _by_effect(fit.group_effects(level=level))]
    counts = [len(table) for _, _, table in panels]
    height = max(max(0.9 + 0.15 * count, 2) if count <= _MOST_NAMED else 3.6 for count in counts)
    figure, strip = canvas.panels(len(panels), 3, 6 if len(panels) == 1 else 3.4, height)
    for axes, (fit, effect, table) in zip(strip, panels, strict=True):
        _draw(axes, table)
        title = f"Quantile {fit.quantile:g}" + (f"\n{canvas.wrapped(effect, 34, 2)}" if effect else "")
        axes.set_title(title, fontsize=9, **LITERAL)
    _, effect, table = panels[0]
    subject = "Each group's effects" if effect else f"The intercept of each {table.index.name}"
    canvas.heading(figure, f"{subject}, with {100 * level:g}% intervals")
    return figure


def _by_effect(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """A table for each effect of each grouping, with its name. A lone intercept has none."""
    if table.index.nlevels == 1:
        return [("", table)]
    parts = table.groupby(level=[0, 1], sort=False)
    return [(f"{effect}, by {grouping}", part.droplevel([0, 1])) for (grouping, effect), part in parts]


def _draw(axes: Axes, table: pd.DataFrame) -> None:
    count = len(table)
    is_named = count <= _MOST_NAMED
    ranks = np.linspace(0, count - 1, min(count, _MOST_DRAWN)).round().astype(int)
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
