"""Single SINEX fields, from text and to text. A field that is wrong raises `FieldError`."""

import math
import re
import unicodedata
from functools import lru_cache

from trfcore.geodesy.epochs import SECONDS_PER_DAY, start_of_year, to_datetime

#: Some producers write four-digit years, and some pad with blanks in place of zeros.
EPOCH = re.compile(r"(?:\d{4}|\d\d?):[ \d]{2}\d:[ \d]{4}\d(?!\d)", re.ASCII)
_NO_EPOCH = "00:000:00000"
_FIRST_YEAR, _LAST_YEAR = 1951, 2050
#: Fortran writes D for E, and no letter at all before a three-digit exponent.
_FORTRAN_EXPONENT = re.compile(r"[dD]|(?<=\d)(?=[+-]\d{3}$)")
#: Sites 00000 and 99999 are placeholders, which would make one site of unrelated stations.
_DOMES = re.compile(r"(?!00000|99999)\d{5}[MS]\d{3}")
#: SINEX has four columns for a site code. A network that is numbered past 999 takes a fifth.
LONGEST_CODE = 5
_LONG_CODE = re.compile(rf" (\w{{{LONGEST_CODE}}}) [ \w-][\w-] [\w-]{{9}} ", re.ASCII)


class FieldError(ValueError):
    """What is wrong with a field. The caller knows the file and the line."""


def parse_number(text: str) -> float:
    """A finite number, in any of Fortran's spellings.

    >>> parse_number("-.468D+07"), parse_number("0.5-100")
    (-4680000.0, 5e-101)
    """
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(_FORTRAN_EXPONENT.sub("E", text))
        except ValueError:
            raise FieldError(f"'{text}' is not a number") from None
    if "_" in text or not math.isfinite(value):
        raise FieldError(f"'{text}' is not a finite number")
    return value


@lru_cache(maxsize=4096)
def parse_epoch(text: str) -> float:
    """MJD of YY:DDD:SSSSS, or NaN for no epoch. Day 0 is the start of its year.

    >>> parse_epoch("00:001:43200"), parse_epoch("00:000:00000")
    (51544.5, nan)
    """
    if not EPOCH.fullmatch(text):
        raise FieldError(f"'{text}' is not an epoch of the form YY:DDD:SSSSS")
    year, day, second = (int(part.replace(" ", "0")) for part in text.split(":"))
    if (year, day, second) in ((0, 0, 0), (99, 999, 99999)):
        return math.nan
    if year < 100:
        year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
    if day > 366 or second > SECONDS_PER_DAY or year < 1900:
        raise FieldError(f"the epoch '{text}' has a year, day or second out of range")
    return start_of_year(year) + max(day - 1, 0) + second / SECONDS_PER_DAY


def overflow(text: str) -> int:
    """By how many columns a site code of over four characters has pushed a row of SITE/ID."""
    found = _LONG_CODE.match(text)
    return len(found[1]) - 4 if found else 0


@lru_cache(maxsize=8192)
def site_names(text: str) -> tuple[str, str, str]:
    """The code, point code and DOMES number in a row of SITE/ID."""
    names = (text if text.startswith(" ") else f" {text}").upper()
    pushed = overflow(names)
    code, names = names[1 : 5 + pushed].strip(), names[:5] + names[5 + pushed : 20 + pushed]
    if names[5:6].strip() or names[8:9].strip() or not names[1:5].strip():
        raise FieldError("the site and point codes of SITE/ID are not in their columns")
    domes = _DOMES.search(names, 9)
    return code, names[6:8].strip(), domes[0] if domes else ""


def parse_soln(text: str) -> int:
    """A solution number, which is 0 for dashes or blanks."""
    digits = text.strip()
    if not digits.strip("-"):
        return 0
    if not digits.isdecimal() or len(digits) > 9:
        raise FieldError(f"the solution number '{digits}' is not a whole number")
    return int(digits)


@lru_cache(maxsize=4096)
def format_epoch(epoch: float) -> str:
    """YY:DDD:SSSSS of an MJD, to the nearest second; zeros for NaN or an open end."""
    if not math.isfinite(epoch):
        return _NO_EPOCH
    first, last = start_of_year(_FIRST_YEAR), start_of_year(_LAST_YEAR + 1)
    if not first <= epoch < last - 0.5 / SECONDS_PER_DAY:
        cause = f"is outside the years {_FIRST_YEAR} to {_LAST_YEAR} that SINEX can hold"
        raise FieldError(f"the epoch MJD {epoch:.5f} {cause}")
    time = to_datetime(epoch)
    return f"{time:%y:%j}:{time.hour * 3600 + time.minute * 60 + time.second:05d}"


def format_number(value: float, decimals: int = 14) -> str:
    """E notation without padding. A three-digit exponent costs one decimal."""
    if not math.isfinite(value):
        raise FieldError(f"a value is {value}")
    if value and not 1e-99 <= abs(value) < 1e99:
        # Rounding may carry the value back among the two-digit exponents.
        short = f"{value:.{decimals - 1}E}"
        if short[-4] != "E":
            return short
        value = float(short)
    return f"{value + 0.0:.{decimals}E}"


def format_code(text: str, width: int, name: str) -> str:
    """A word that names something and so cannot be cut. Dashes stand for none."""
    if len(text) > width or not (text.isascii() and text.isprintable()):
        raise FieldError(f"the {name} '{text}' does not fit in {width} ASCII characters")
    return text or "-" * width


@lru_cache(maxsize=64)
def format_station(code: str, point: str) -> str:
    """The site and point codes, with the blank before each. A long code pushes the row, as it came."""
    return f" {format_code(code or '----', LONGEST_CODE, 'code'):<4} {format_code(point, 2, 'point code'):>2}"


def format_soln(soln: int) -> str:
    """A solution number, or dashes for 0."""
    if not 0 <= soln <= 9999:
        raise FieldError(f"the solution number {soln} does not fit in 4 digits")
    return f"{int(soln):4d}" if soln else "----"


def to_ascii(text: str) -> str:
    """Free text on one line, without accents; "?" for what has no ASCII form."""
    if text.isascii() and text.isprintable():
        return text
    letters = unicodedata.normalize("NFKD", re.sub(r"\s", " ", text))
    return "".join(c if " " <= c <= "~" else "?" for c in letters if not unicodedata.combining(c))
