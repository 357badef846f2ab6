"""The version of the package. This is the only place that states it."""

__version__ = "0.2.0"
