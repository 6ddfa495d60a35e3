"""Dates as people spell them."""

import calendar
import re
from datetime import datetime

from trfcore.formats.sinex.fields import EPOCH, FieldError, parse_epoch
from trfcore.geodesy.epochs import from_datetime, from_decimal_year

_MONTHS = {
    name: i
    for i, month in enumerate(calendar.month_name)
    if i
    for name in (month.lower(), month[:3].lower())
} | {"sept": 9}
_CLOCK = re.compile(
    r"[T\s,]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?\s*(?:Z|UTC|([+-]\d\d):?(\d\d)?)?$",
    re.I,
)
#: The MJD of 1951 and 2051. A spreadsheet's own day numbers lie in the same range.
_MJD_RANGE = (33647, 70171)


def parse_date(
    text: str, numbers_are_mjd: bool = False, day_first: bool | None = None
) -> tuple[float, bool]:
    """An MJD, and whether the text names a whole day. Raises `FieldError` unless it is plain which.

    `day_first` settles a date such as 05/06/2008.

    >>> parse_date("2000-01-01"), parse_date("1 Jan 2000 12:00"), parse_date("2000,0")
    ((51544.0, True), (51544.5, False), (51544.0, False))
    """
    if EPOCH.fullmatch(text):
        return parse_epoch(text), False
    if numbers_are_mjd:
        text = re.sub(r"^(\d\d)[., '](?=\d{3}(?!\d))", r"\1", text)
    if re.fullmatch(r"\d{4,5}([.,]\d*)?", text):
        return _from_number(text, numbers_are_mjd), False
    if ordinal := re.fullmatch(r"(\d{4})[-:/ ](\d{3})", text):
        return parse_epoch(f"{ordinal[1]}:{ordinal[2]}:00000"), True
    days, clock = 0.0, _CLOCK.search(text)
    if clock:
        hour, minute, second = (
            int(clock[1]),
            int(clock[2]),
            float((clock[3] or "0").replace(",", ".")),
        )
        if hour > 24 or minute > 59 or second >= 61:
            raise FieldError(f"'{text}' has no such time of day")
        hour = hour % 12 + 12 * (clock[4].upper() == "PM") if clock[4] else hour
        zone = int(clock[5] or 0) + int(clock[6] or 0) / 60 * (
            -1 if (clock[5] or "").startswith("-") else 1
        )
        days = (hour - zone + minute / 60 + second / 3600) / 24
    try:
        return from_datetime(
            datetime(*_calendar(text[: clock.start()] if clock else text, day_first))
        ) + days, not clock
    except FieldError:
        raise
    except (ValueError, OverflowError):
        raise FieldError(
            f"'{text}' is not a date. Write it as 2016-02-05 or 2016-02-05T19:57"
        ) from None


def _from_number(text: str, numbers_are_mjd: bool) -> float:
    value = float(text.replace(",", "."))
    if 1951 <= value < 2051 and not numbers_are_mjd:
        return from_decimal_year(value)
    if numbers_are_mjd and _MJD_RANGE[0] <= value < _MJD_RANGE[1]:
        return value
    raise FieldError(
        f"'{text}' could be an MJD or a spreadsheet's day number. "
        "Write it as 2016-02-05, or end the column's name in _mjd"
    )


def day_order(text: str) -> str:
    """ "day" or "month", if a date in figures shows which comes first. With points, the day does.

    >>> day_order("25/06/2008"), day_order("6/25/2008 12:00"), day_order("05/06/2008")
    ('day', 'month', '')
    """
    if not (found := re.match(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?\d{4}\b", text)):
        return ""
    if int(found[3]) > 12:
        return "month"
    return "day" if int(found[1]) > 12 or found[2] == "." else ""


def _calendar(text: str, day_first: bool | None) -> tuple[int, int, int]:
    if re.fullmatch(r"\d{8}", text):
        return int(text[:4]), int(text[4:6]), int(text[6:])
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    named = [_MONTHS[word] for word in words if word in _MONTHS]
    numbers = [word for word in words if word not in _MONTHS]
    years = [word for word in numbers if len(word) == 4]
    if len(words) != 3 or len(years) != 1 or len(named) > 1:
        raise ValueError
    rest = [int(word) for word in numbers if len(word) != 4]
    if named or numbers[0] == years[0]:
        month, day = *named, *rest
        return int(years[0]), month, day
    if max(rest) <= 12 and rest[0] != rest[1]:
        if day_first is None:
            raise FieldError(
                f"in '{text}' either number could be the month. Write it as 2016-02-05"
            )
        month, day = rest[::-1] if day_first else rest
        return int(years[0]), month, day
    return int(years[0]), min(rest), max(rest)
