"""The laws (distributions) of the error. Each is the file of its name, and is imported when it is first used.

The option `error` lists their names.
"""

from functools import cache
from importlib import import_module

from jaxqror.model.laws.law import Law


@cache
def named(error: str) -> type[Law]:
    """The class in the file of this name that has the same name, in any case."""
    names = vars(import_module(f"{__name__}.{error}"))
    return next(value for name, value in names.items() if name.lower() == error and isinstance(value, type))
