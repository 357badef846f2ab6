"""The error distributions, called laws here. Each has its own file, which is imported when first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxqror.model.laws.law import Law

_CLASSES = {
    "gal": "GAL",
    "al": "AL",
    "normal": "Normal",
    "logistic": "Logistic",
}
NAMES = tuple(_CLASSES)


def named(error: str) -> "type[Law]":
    return getattr(import_module(f"{__name__}.{error}"), _CLASSES[error])
