"""What the figures share: a page that needs no display, styles that survive greyscale, and literal text."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxqror.results.printing import plain

INK, BAND, RULE = "#16456e", "#c3d6e6", "#707070"
# A user's name is never mathematics or TeX, whatever it holds and whatever their settings say.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_COLOURS = (INK, "#eb9a3d", "#3d8f74", "#c0aad2", "#000000")
_MARKERS, _DASHES = "osD^vP*X<", ("-", "--", ":", "-.")


class Canvas(Figure):
    """A figure that pyplot does not hold on to, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        return png(self, 100)


def png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def page(width: float, height: float) -> Figure:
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
    """Neighbouring series differ in lightness, marker and dashes, not only in hue."""
    return {"color": _COLOURS[at % 5], "marker": _MARKERS[at % 9], "linestyle": _DASHES[at % 4], **changes}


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
    words = max(len(word) for name in names for word in [*name.split(), ""])
    if words <= room and max(map(len, names)) <= 3 * room:
        axes.set_xticks(range(len(names)), [wrapped(name, room) for name in names], **LITERAL)
    else:
        slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(names)), [wrapped(name, 22, 3) for name in names], **slanted, **LITERAL)
    axes.set_xlim(-0.6, len(names) - 0.4)
    if outcome is not None:
        axes.set_xlabel(wrapped(outcome, int(13 * inches), 3), fontsize=9, **LITERAL)


def legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    across = max(1, int(14 * figure.get_figwidth() / (max(map(len, labels)) + 7)))
    figure.legend(
        handles, labels, loc="outside lower center", ncols=min(across, len(labels)), frameon=False, fontsize=9
    )
