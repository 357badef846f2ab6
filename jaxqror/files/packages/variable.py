"""A variable as a statistics package stores it: its codes, and what the file declares about them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Code = float | str


class Clock(NamedTuple):
    """How numbers encode time: in units of `seconds` since the day `start`, or with none as durations."""

    seconds: float
    start: str | None = None
    # For a count of periods, how many make a year. They are whole months, or else `seconds` long.
    per_year: int = 0
    # A format such as HH:MM is used both for time stamps and for durations.
    shows_day: bool = True
    leap_seconds: bool = False
    # Where the times were taken, or "" if that is not known. The count itself is in UTC.
    zone: str = "UTC"


@dataclass
class Variable:
    """`values` are numbers with NaN for missing, or text with "" for missing."""

    name: str
    values: np.ndarray
    question: str = ""
    labels: dict[Code, str] = field(default_factory=dict)
    missing: list[tuple[Code, Code]] = field(default_factory=list)
    clock: Clock | None = None
    # An R factor's values count its levels from 1.
    levels: list[str] | None = None
    ordered: bool = False
    logical: bool = False


class Stored(NamedTuple):
    """A table's variables, and a word in it whose encoding had to be guessed, if that looks wrong."""

    variables: list[Variable]
    doubtful: str = ""
    # Warnings about what could not be read.
    notes: tuple[str, ...] = ()
