"""Figures for a page, drawn on one other thread while this one computes."""

import base64
import io
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jaxqror.report.figures import canvas
from jaxqror.runtime.aside import aside

_DPI = 150
_CSS_PIXELS_AN_INCH = 110


class Image(NamedTuple):
    data: str  # a PNG, in base 64
    width: int
    alt: str


Draw = Callable[[Callable[[], Figure]], Future[Image]]


def _image(make: Callable[[], Figure]) -> Image:
    with canvas.for_a_file():
        figure = make()
    figure.set_dpi(_DPI)
    # `savefig` would draw it twice.
    FigureCanvasAgg(figure).print_png(png := io.BytesIO())
    width = round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH)
    return Image(base64.b64encode(png.getvalue()).decode(), width, " ".join(figure.get_suptitle().split()))


@contextmanager
def easel() -> Iterator[Draw]:
    """Gives a function that starts a figure. At the end all are done."""
    with aside() as start:
        yield lambda make: start(partial(_image, make))
