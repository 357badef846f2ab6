"""What a figure, table or report is drawn from."""

from collections.abc import Mapping

from jaxqror import checks
from jaxqror.errors import InputError
from jaxqror.options.declaration import complete
from jaxqror.options.results import FigureOptions
from jaxqror.results.fit import Fit
from jaxqror.results.fits import Fits


def each_fit(source: object) -> list[Fit]:
    """The fits of a `Fit` or a `Fits`, from the lowest quantile."""
    if isinstance(source, Fit):
        return [source]
    if isinstance(source, Fits) and len(source):
        return sorted(source.values(), key=lambda fit: fit.quantile)
    raise InputError(
        f"Give a Fit or a Fits, as jaxqror.fit and jaxqror.load return, not {type(source).__name__}."
    )


def level_and_labels(given: FigureOptions) -> tuple[float, bool | Mapping[str, str]]:
    """The options that most figures take, with the level checked."""
    options = complete(FigureOptions, given)
    return checks.fraction("level", options["level"], 0.95), options["labels"]
