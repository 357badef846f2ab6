"""Figures as images that a page can hold in itself."""

import base64
import io
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxqror.report.figures import canvas

_DPI = 150
_CSS_PIXELS_AN_INCH = 110


class Image(NamedTuple):
    data: str  # a PNG, in base 64
    width: int
    alt: str


def draw(make: Callable[[], Figure]) -> Image:
    """Make a figure that pyplot will not show, and return its image."""
    with canvas.for_a_file():
        figure = make()
    figure.set_dpi(_DPI)
    png = io.BytesIO()
    # `savefig` would draw it twice.
    FigureCanvasAgg(figure).print_png(png)
    width = round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH)
    alt = " ".join(figure.get_suptitle().split())
    return Image(base64.b64encode(png.getvalue()).decode(), width, alt)
