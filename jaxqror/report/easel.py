"""Figures for a page, drawn on one other thread while this one computes."""

import base64
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

# Both threads may need these, and a first import from two threads at once can fail.
import scipy.sparse
import scipy.special  # noqa: F401
from matplotlib.figure import Figure

from jaxqror.errors import collected_warnings, warn
from jaxqror.report import canvas

_DPI, _CSS_PIXELS_AN_INCH = 150, 110


class Image(NamedTuple):
    data: str  # a PNG, in base 64
    width: int
    alt: str
    warnings: list[str]


Draw = Callable[[Callable[[], Figure]], Future[Image]]


def _image(make: Callable[[], Figure]) -> Image:
    with collected_warnings() as warnings, canvas.for_a_file():
        figure = make()
        data = base64.b64encode(canvas.png(figure, _DPI)).decode()
    width = round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH)
    return Image(data, width, " ".join(figure.get_suptitle().split()), warnings)


@contextmanager
def easel() -> Iterator[Draw]:
    """Gives a function that starts a figure. At the end all are done, and have given their warnings."""
    painter = ThreadPoolExecutor(1, "jaxqror-figures")
    started: list[Future[Image]] = []

    def draw(make: Callable[[], Figure]) -> Future[Image]:
        started.append(painter.submit(_image, make))
        return started[-1]

    try:
        yield draw
        for image in started:
            for message in image.result().warnings:
                warn(message)
    finally:
        painter.shutdown(cancel_futures=True)
