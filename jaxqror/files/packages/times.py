"""A statistics package's counts of time, as dates or durations."""

import zoneinfo

import numpy as np
import pandas as pd

from jaxqror.data.columns.values import rows_text
from jaxqror.errors import warn
from jaxqror.files.packages.variable import Clock

_FIRST_DAY = np.datetime64("0001-01-01", "us")
_AFTER_LAST_DAY = np.datetime64("10000-01-01", "us")
_YEAR = 366 * 86_400e6  # in microseconds, as all spans here are
# The years in which a leap second came just before January, and just before July.
_LEAPS = {
    "01": (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017),
    "07": (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015),
}


def as_times(counts: np.ndarray, clock: Clock, where: str) -> pd.Series:
    """Dates or durations, from counts that have NaN for missing."""
    start = np.datetime64(clock.start or "1970-01-01", "us")
    with np.errstate(over="ignore"):
        spans = _periods(counts, clock, start) if clock.per_year else np.round(counts * (clock.seconds * 1e6))
    if clock.leap_seconds:
        spans = _without_leap_seconds(spans, start)
    # Under a format such as HH:MM, only their size tells time stamps from times of day.
    mostly_far = (np.abs(spans) > _YEAR).sum() > (np.abs(spans) <= _YEAR).sum()
    are_dates = clock.start is not None and (clock.shows_day or mostly_far)
    odd = (spans < (_FIRST_DAY - start).astype(float)) | (spans >= (_AFTER_LAST_DAY - start).astype(float))
    if odd.any():
        warn(
            f"{where} has a value that cannot be a {'date' if are_dates else 'duration'}, such as "
            f"{counts[odd][0]:g}, in {rows_text(int(odd.sum()))}. It was read as missing there."
        )
    lengths = np.where(odd, np.nan, spans).astype("timedelta64[us]")
    return _in_zone(pd.Series(start + lengths), clock.zone, where) if are_dates else pd.Series(lengths)


def _periods(counts: np.ndarray, clock: Clock, start: np.datetime64) -> np.ndarray:
    """The spans from the start to the first day of each week, month, quarter or half-year."""
    # Whatever is clipped still lies outside the years 1 to 9999.
    periods = np.floor(counts).clip(-20_000 * clock.per_year, 20_000 * clock.per_year)
    years, within = np.divmod(periods, clock.per_year)
    months = 12 * years + (0 if clock.seconds else within * (12 // clock.per_year))
    first_days = start.astype("datetime64[M]") + months.astype("timedelta64[M]")
    return (first_days - start) / np.timedelta64(1, "us") + within * (clock.seconds * 1e6)


def _without_leap_seconds(spans: np.ndarray, start: np.datetime64) -> np.ndarray:
    days = sorted(f"{year}-{month}-01" for month, years in _LEAPS.items() for year in years)
    midnights = (np.array(days, "datetime64[us]") - start).astype(float)
    leaps = midnights + 1e6 * np.arange(len(days))
    return spans - 1e6 * np.searchsorted(leaps, spans, side="right")


def _in_zone(times: pd.Series, zone: str, where: str) -> pd.Series:
    """Times in UTC, as the clocks of their own zone showed them."""
    if zone in ("UTC", "GMT", "Etc/UTC"):
        return times
    try:
        return times.dt.tz_localize("UTC").dt.tz_convert(zoneinfo.ZoneInfo(zone))
    except (KeyError, ValueError, OSError):
        cause = f"the unknown time zone {zone!r}" if zone else "no time zone"
    warn(
        f"{where} has {cause}, so its times are given in UTC. For local times, name the zone in R before "
        "saving, as in attr(x, 'tzone') <- 'Europe/Paris'."
    )
    return times
