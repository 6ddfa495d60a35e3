"""Where an archive keeps a centre's files, and the name of each day's."""

import re
from datetime import date, timedelta
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from trfcore.config.fields import Section

_GPS_START = date(1980, 1, 6)
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


def _placeholders(day: date) -> dict[str, str]:
    week, weekday = divmod((day - _GPS_START).days, 7)
    return {
        "yyyy": f"{day.year}",
        "yy": f"{day.year % 100:02d}",
        "mm": f"{day.month:02d}",
        "dd": f"{day.day:02d}",
        "doy": f"{day.timetuple().tm_yday:03d}",
        "gps_week": f"{week:04d}",
        "dow": f"{weekday}",
        "mon": _MONTHS[day.month - 1],
    }


def _checked_url(url: str) -> str:
    """No message repeats the address, which may hold a password."""
    try:
        parts = urlsplit(url)
        has_host = bool(parts.hostname) and parts.port != 0
    except ValueError:
        has_host = False
    if not has_host or parts.scheme not in ("https", "http", "ftp"):
        raise ValueError("needs an address that starts with https://, http:// or ftp:// and a host")
    if "@" in parts.netloc:
        raise ValueError("holds a login, which the results would record. Put it in ~/.netrc")
    known = _placeholders(_GPS_START)
    rest = _PLACEHOLDER.sub(lambda found: "" if found[1].lower() in known else found[0], url)
    if stray := re.search(r"\{\w*\}?|\}", rest):
        names = " ".join(f"{{{name}}}" for name in known)
        raise ValueError(f"'{stray[0]}' is not one of {names}")
    name = unquote(parts.path.rpartition("/")[2])
    if not re.fullmatch(r"[^./*\x00-\x1f][^/*\x00-\x1f]*", name):
        raise ValueError("has to end in one file's name, without *")
    return url


def _as_day(value: Any) -> Any:
    try:
        return value if isinstance(value, date) else date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"'{value}' is not a date such as 2022-11-27") from None


Day = Annotated[date, BeforeValidator(_as_day), Field(ge=date(1951, 1, 1), lt=date(2050, 1, 1))]


class DayFile(NamedTuple):
    """One day's file: its address, and the name that it is saved under."""

    day: date
    url: str
    name: str


class Download(Section):
    """A span of days that `trf fetch` gets. A centre has one, or a list if its names change."""

    url: Annotated[str, AfterValidator(_checked_url)] = Field(
        description="One day's file, by HTTPS, HTTP or FTP. It may hold `{yyyy}`, `{yy}`, `{mm}`, "
        "`{dd}`, `{doy}`, `{gps_week}`, `{dow}` (Sunday is 0) and `{mon}` (JAN to DEC)."
    )
    start: Day = Field(description="The first day.")
    end: Day = Field(description="The last day, which is included.")
    step_days: Annotated[int, Field(ge=1)] = Field(1, description="7 for weekly files.")
    to: Annotated[str, Field(min_length=1)] = Field(description="The folder that the files go to.")

    def files(self) -> list[DayFile]:
        """Each file once, under the first day that names it."""
        files: dict[str, DayFile] = {}
        for offset in range(0, (self.end - self.start).days + 1, self.step_days):
            day = self.start + timedelta(offset)
            url = self._url(day)
            files.setdefault(url, DayFile(day, url, unquote(urlsplit(url).path.rpartition("/")[2])))
        return list(files.values())

    def _url(self, day: date) -> str:
        values = _placeholders(day)
        return _PLACEHOLDER.sub(lambda found: values[found[1].lower()], self.url)

    @model_validator(mode="after")
    def _names_each_day(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"its end, {self.end}, is before its start")
        if self.start < _GPS_START and "{gps_week}" in self.url.lower():
            raise ValueError(f"starts before the first GPS week, which began on {_GPS_START}")
        days: dict[str, date] = {}
        for day, _, name in self.files():
            if days.setdefault(name, day) != day:
                raise ValueError(f"the files of {days[name]} and {day} would both be '{name}'")
        return self


Downloads = Annotated[
    list[Download], BeforeValidator(lambda value: value if isinstance(value, list) else [value])
]
