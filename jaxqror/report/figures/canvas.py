"""What the figures share: a page that needs no display, styles that survive greyscale, and literal text."""

import io
import math
import sys
import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxqror.results.output.printing import plain

INK = "#16456e"
BAND = "#c3d6e6"
RULE = "#707070"
# A user's name is never mathematics or TeX, whatever it holds and whatever their settings say.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_COLOURS = (INK, "#eb9a3d", "#3d8f74", "#c0aad2", "#000000")
_MARKERS = "osD^vP*X<"
_DASHES = ("-", "--", ":", "-.")


_FOR_A_FILE = ContextVar("for_a_file", default=False)


class Canvas(Figure):
    """A figure that a notebook shows once, whether or not pyplot holds it."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=100)
        return png.getvalue()

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        # Or the end of the cell would show it again.
        if self.canvas.manager is not None:
            sys.modules["matplotlib.pyplot"].close(self)
        display(Image(self._repr_png_()))


@contextmanager
def for_a_file() -> Iterator[None]:
    """Keep the figures that are made in this block out of pyplot, so that it does not show them."""
    token = _FOR_A_FILE.set(True)
    try:
        yield
    finally:
        _FOR_A_FILE.reset(token)


def page(width: float, height: float) -> Figure:
    """An empty figure, sized in inches. If pyplot is in use, it holds the figure, so `plt.show()` works."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot and not _FOR_A_FILE.get() and threading.current_thread() is threading.main_thread():
        return pyplot.figure(FigureClass=Canvas, figsize=(width, height), layout="constrained")
    figure = Canvas(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panel(figure: Figure, rows: int, columns: int, at: int) -> Axes:
    grid = figure.axes[0].get_gridspec() if figure.axes else None
    axes = figure.add_subplot((grid or figure.add_gridspec(rows, columns))[at])
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    return axes


def panels(count: int, across: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """`count` panels of the given size, in rows of at most `across` that are as even as can be."""
    rows = math.ceil(count / across)
    columns = math.ceil(count / rows)
    figure = page(max(width * columns, 5.2), height * rows + 0.7)
    return figure, [panel(figure, rows, columns, at) for at in range(count)]


def series(at: int, **changes: str) -> dict[str, Any]:
    """The style of series `at`. Neighbours differ in lightness, marker and dashes, not only in hue."""
    return {
        "color": _COLOURS[at % len(_COLOURS)],
        "marker": _MARKERS[at % len(_MARKERS)],
        "linestyle": _DASHES[at % len(_DASHES)],
        **changes,
    }


def band(axes: Axes, at: int, x: Sequence | np.ndarray, values: np.ndarray, **changes: str) -> Line2D:
    """Draw series `at` as a line in a shaded interval. The columns of `values` are mean, lower and upper."""
    style = series(at, **changes)
    axes.fill_between(x, values[:, 1], values[:, 2], color=style["color"], alpha=0.2, lw=0)
    return axes.plot(x, values[:, 0], **style, ms=4)[0]


def dots(axes: Axes, at: int, of: int, values: np.ndarray) -> Line2D:
    """Series `at` of several, as a point and an interval (columns of `values`) for each category."""
    places = np.arange(len(values)) + (at - (of - 1) / 2) * min(0.2, 0.7 / of)
    style = series(at, linestyle="")
    axes.vlines(places, values[:, 1], values[:, 2], color=style["color"], lw=1.3)
    return axes.plot(places, values[:, 0], **style, ms=4.5, mec="black", mew=0.4)[0]


def quantile_axis(axes: Axes, quantiles: Sequence[float] | np.ndarray) -> None:
    """A tick at each quantile, if they are far enough apart."""
    if np.diff(quantiles).min(initial=1) > np.ptp(quantiles) / 6:
        axes.set_xticks(quantiles, [f"{quantile:g}" for quantile in quantiles])


def wrapped(text: object, width: int, lines: int = 4) -> str:
    """A name on a few short lines. A very long one loses its middle, since dummies differ at the end."""
    parts = textwrap.wrap(plain(text), width) or [""]
    if len(parts) > lines:
        parts = [*parts[: lines - 3], parts[lines - 3][: width - 1] + "\u2026", *parts[-2:]]
    return "\n".join(parts)


def heading(figure: Figure, text: str) -> None:
    figure.suptitle(wrapped(text, int(10.5 * figure.get_figwidth()), 5), fontsize=10.5, **LITERAL)


def category_axis(axes: Axes, levels: Sequence[object], outcome: str | None, inches: float) -> None:
    """The outcome's levels along the bottom of a panel this wide, upright if they fit."""
    names = [plain(level) for level in levels]
    room = int(12.5 * inches / len(names))
    longest_word = max(len(word) for name in names for word in [*name.split(), ""])
    if longest_word <= room and max(map(len, names)) <= 3 * room:
        axes.set_xticks(range(len(names)), [wrapped(name, room) for name in names], **LITERAL)
    else:
        slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(names)), [wrapped(name, 22, 3) for name in names], **slanted, **LITERAL)
    axes.set_xlim(-0.6, len(names) - 0.4)
    if outcome is not None:
        axes.set_xlabel(wrapped(outcome, int(13 * inches), 3), fontsize=9, **LITERAL)


def legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    across = max(1, int(14 * figure.get_figwidth() / (max(map(len, labels)) + 7)))
    box = figure.legend(
        handles,
        [wrapped(label, 60) for label in labels],
        loc="outside lower center",
        ncols=min(across, len(labels)),
        frameon=False,
        fontsize=9,
    )
    for text in box.get_texts():
        text.update(LITERAL)
