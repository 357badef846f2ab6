"""`load`: the public function that reads a saved fit. `output.saving` does the work."""

import os

from jaxqror import checks
from jaxqror.results.fit import Fit
from jaxqror.results.fits import Fits
from jaxqror.results.output import saving
from jaxqror.runtime.caller import callers_names


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Fit | Fits:
    """Read what `Fit.save` or `Fits.save` wrote.

    Parameters
    ----------
    path : str or path
    trusted : bool
        A formula is code. By default the saved one may use only column names and the listed transforms.
        With True it may run anything, and finds your own functions where `load` is called.

    Returns
    -------
    Fit or Fits
        Whichever was saved. Its methods work as they did before it was saved.

    Raises
    ------
    InputError
        If the file is cut off, damaged or of a newer format, or if its formula needs trust.

    Examples
    --------
    >>> import jaxqror as jq
    >>> jq.fit("y ~ x1 + x2", jq.datasets.load("study1")).save("study1.jq")
    >>> jq.load("study1.jq").formula
    'y ~ x1 + x2'
    """
    trusted = checks.boolean("trusted", trusted)
    records, several = saving.read(path, trusted, callers_names() if trusted else None)
    return Fits(map(Fit, records)) if several else Fit(records[0])
