"""The names in the user's code, so that a formula may use its functions and constants."""

import sys
from collections import ChainMap
from collections.abc import Mapping


def callers_names() -> Mapping[str, object]:
    """What the caller of the function that calls this can see; nothing, if that is our own code."""
    frame = sys._getframe(2)
    if str(frame.f_globals.get("__name__")).partition(".")[0] == "jaxqror":
        return {}
    return ChainMap(dict(frame.f_locals), frame.f_globals)
