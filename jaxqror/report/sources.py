"""What a figure, table or report is drawn from."""

from jaxqror.errors import InputError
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
