"""Time. An epoch is a Modified Julian Date (MJD) in days; a year is 365.25 days."""

import math
import warnings
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

DAYS_PER_YEAR = 365.25
SECONDS_PER_DAY = 86400
_MJD_ZERO = datetime(1858, 11, 17)


def start_of_year(year: int) -> int:
    """MJD of 1 January.

    >>> start_of_year(2000)
    51544
    """
    return (date(year, 1, 1) - _MJD_ZERO.date()).days


def from_decimal_year(year: float) -> float:
    """MJD of a decimal year, whose fraction is that of its own calendar year.

    >>> from_decimal_year(2016.5) - start_of_year(2016)
    183.0
    """
    whole = math.floor(year)
    start = start_of_year(whole)
    return float(start + (year - whole) * (start_of_year(whole + 1) - start))


def to_decimal_year(epoch: float) -> float:
    """The inverse of `from_decimal_year`."""
    year = to_datetime(epoch).year
    return year + (epoch - start_of_year(year)) / (start_of_year(year + 1) - start_of_year(year))


def from_datetime(moment: datetime) -> float:
    """The MJD of a calendar time, which is UTC unless it says otherwise."""
    utc = moment.replace(tzinfo=None) - (moment.utcoffset() or timedelta())
    return (utc - _MJD_ZERO) / timedelta(days=1)


def to_datetime(epoch: float) -> datetime:
    """The calendar time of an MJD, to the nearest second."""
    return _MJD_ZERO + timedelta(seconds=round(epoch * SECONDS_PER_DAY))


def tai_less_utc(epochs: NDArray[np.floating]) -> NDArray[np.floating]:
    """TAI - UTC in seconds, from ERFA's table of leap seconds.

    >>> tai_less_utc(np.array([57753.9, 57754.0])).tolist()
    [36.0, 37.0]
    """
    import erfa

    # ERFA doubts any year long after its release. The caller's check of the result is better.
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        return erfa.dat(*erfa.jd2cal(erfa.DJM0, epochs))


def to_iso(epochs: ArrayLike) -> NDArray[np.str_]:
    """ISO 8601 text to the second; empty for an open end or an unknown epoch.

    >>> to_iso([51544.5, np.inf]).tolist()
    ['2000-01-01T12:00:00', '']
    """
    days = np.asarray(epochs, dtype=float)
    known = np.isfinite(days)
    seconds = np.rint(np.where(known, days, 0.0) * SECONDS_PER_DAY).astype("timedelta64[s]")
    return np.where(known, np.datetime_as_string(np.datetime64(_MJD_ZERO, "s") + seconds), "")
