"""SINEX TMS, whose own block of columns says what its data are."""

from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.errors import InputError
from trfcore.formats.positions.table import GEOCENTRIC, TOPOCENTRIC, data_rows, parse_columns
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import FieldError, parse_number
from trfcore.formats.tables.dates import parse_date
from trfcore.formats.tables.headers import LENGTHS
from trfcore.geodesy.epochs import DAYS_PER_YEAR, from_decimal_year

#: The table's name for each of the format's.
COLUMNS = dict(
    zip(
        "X Y Z SIG_X SIG_Y SIG_Z CORR_XY CORR_XZ CORR_YZ".split()
        + "EAST NORTH UP SIG_E SIG_N SIG_U CORR_EN CORR_EU CORR_NU".split(),
        GEOCENTRIC + TOPOCENTRIC,
        strict=True,
    )
)
_DATES = ("YYYY-MM-DD", "YYYY-DDD")


def _block(path: Path, lines: list[str], title: str) -> Rows:
    marks = [line.strip().upper() for line in lines]
    if f"+{title}" not in marks:
        raise InputError(path, f"has no {title} block")
    start = marks.index(f"+{title}") + 1
    if f"-{title}" not in marks[start:]:
        raise InputError(path, f"ends within its {title} block. Fetch it again", len(lines))
    return data_rows(path, lines[: marks.index(f"-{title}", start)], start)


def _declaration(text: str) -> tuple[str, float]:
    """A column's name, and the factor to metres if it is a length."""
    _, name, unit, *_ = [*text.split(), "", ""]
    if not COLUMNS.get(name := name.upper(), "").endswith("_m"):
        return name, 1.0
    if unit.lower() not in LENGTHS:
        raise FieldError(f"the column {name} has no unit of length")
    return name, LENGTHS[unit.lower()]


def _epoch(texts: tuple[str, str]) -> float:
    """From a date and a decimal year, of which either may be empty. The date rules, within the
    year's rounding; beyond that, the year tells the time of day."""
    date, year = texts
    day = parse_date(date)[0] if date else np.nan
    if not year:
        return day
    if not 1900 < (number := parse_number(year)) < 2200:
        raise FieldError(f"'{year}' is not a decimal year")
    epoch, rounding = from_decimal_year(number), DAYS_PER_YEAR * 0.1 ** len(year.partition(".")[2])
    return epoch if not date or rounding < epoch - day < 1 else day


def read_tms(path: Path, lines: list[str]) -> pd.DataFrame:
    """The positions, and any other column under its own name in lower case."""
    declared = _block(path, lines, "TIMESERIES/COLUMNS")
    factors, rows = dict(declared.parse(_declaration)), _block(path, lines, "TIMESERIES/DATA")
    given = parse_columns(rows, list(factors), [name for name in factors if name not in COLUMNS])
    date = next((name for name in _DATES if name in factors), "")
    if not (date or "YEAR" in factors):
        raise InputError(path, f"has none of the columns {', '.join(_DATES)} and YEAR")
    times = zip(*(given.get(name, [""] * len(given)) for name in (date, "YEAR")), strict=True)
    table = pd.DataFrame({"epoch": rows.parse(_epoch, times)})
    named = {COLUMNS[name]: given[name] * factors[name] for name in factors if name in COLUMNS}
    for group in (TOPOCENTRIC, GEOCENTRIC):
        if set(group[:3]) <= named.keys():
            table = table.assign(**{name: named.get(name, np.nan) for name in group})
    if table.shape[1] == 1:
        raise InputError(path, "has neither the columns X, Y, Z nor EAST, NORTH, UP")
    for name in given.columns.difference([*COLUMNS, *_DATES, "YEAR"], sort=False):
        numbers = pd.to_numeric(given[name], errors="coerce")
        table[name.lower()] = numbers if numbers.notna().any() else given[name]
    header = next((line.split() for line in lines if line.strip().upper().startswith("%=TMS")), [])
    if len(header) > 8:
        table.insert(0, "code", header[8])
    return table
