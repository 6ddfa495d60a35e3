"""Writing a series of east, north and up in the layouts that other programs read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore import __version__
from trfcore.arrays import Floats
from trfcore.formats.atomic import write_text
from trfcore.formats.positions import tms
from trfcore.formats.positions.table import GEOCENTRIC, GEODETIC, TOPOCENTRIC, with_geocentric
from trfcore.formats.sinex.completion import creation_time
from trfcore.formats.tables.writing import write_csv
from trfcore.geodesy.ellipsoid import to_geodetic
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_datetime, to_decimal_year, to_iso

_GPS_START, _J2000 = 44244, 51544.5


@dataclass(frozen=True)
class Station:
    """Whose series it is, and the geocentric position at an epoch (MJD) that it is measured from."""

    code: str
    point: str
    letter: str
    origin: Floats
    epoch: float
    frame: str
    #: What the values are, for the layouts that have room to say it.
    content: str


def _geodetic(positions: Floats) -> Floats:
    """Latitude and longitude in degrees, and height."""
    longitude, latitude, height = to_geodetic(positions)
    return np.stack([np.degrees(latitude), np.degrees(longitude), height], axis=-1)


def _numbers(table: pd.DataFrame, names: list[str], form: str) -> list[str]:
    return [" ".join(f"{value:{form}}" for value in row) for row in table[names].to_numpy()]


def _joined(*columns: list[str]) -> Iterator[str]:
    return map(" ".join, zip(*columns, strict=True))


def _ngl_days(table: pd.DataFrame, station: Station) -> list[str]:
    def day(mjd: int) -> str:
        week, weekday = divmod(mjd - _GPS_START, 7)
        year, date = 2000 + (mjd + 0.5 - _J2000) / DAYS_PER_YEAR, f"{to_datetime(mjd):%y%b%d}"
        return f"{station.code} {date.upper()} {year:9.4f} {mjd:5d} {week:4d} {weekday}"

    return [day(int(epoch)) for epoch in table["epoch"]]


def _tenv(table: pd.DataFrame, station: Station) -> Iterator[str]:
    yield from _joined(
        _ngl_days(table, station),
        _numbers(table, TOPOCENTRIC[:3], "10.6f"),
        [" 0.0000"] * len(table),
        _numbers(table, TOPOCENTRIC[3:6], "8.6f"),
        _numbers(table, TOPOCENTRIC[6:], "9.6f"),
    )


def _tenv3(table: pd.DataFrame, station: Station) -> Iterator[str]:
    """The whole metres are zero, so that the rests, which most programs take, are the series."""
    yield (
        "site YYMMMDD yyyy.yyyy __MJD week d reflon _e0(m) __east(m) ____n0(m) _north(m) u0(m) "
        "____up(m) _ant(m) sig_e(m) sig_n(m) sig_u(m) __corr_en __corr_eu __corr_nu "
        "_latitude(deg) _longitude(deg) __height(m)"
    )
    meridian = _geodetic(station.origin)[1]
    yield from _joined(
        _ngl_days(table, station),
        [
            f"{meridian:6.1f} {0:6d} {east:9.6f} {0:9d} {north:9.6f} {0:5d} {up:9.6f}  0.0000"
            for east, north, up in table[TOPOCENTRIC[:3]].to_numpy()
        ],
        _numbers(table, TOPOCENTRIC[3:6], "8.6f"),
        _numbers(table, TOPOCENTRIC[6:], "9.6f"),
        _numbers(table, GEODETIC[:2], "15.10f"),
        _numbers(table, GEODETIC[2:], "11.5f"),
    )


_POS_FIELDS = {
    "YYYYMMDD": "Date",
    "HHMMSS": "Time of day",
    "JJJJJ.JJJJ": "Modified Julian Date",
    **{axis: f"Geocentric {axis} (m)" for axis in "XYZ"},
    **{f"S{axis}": f"Sigma of {axis.upper()} (m)" for axis in "xyz"},
    **{f"R{a}{b}": f"Correlation of {a.upper()} and {b.upper()}" for a, b in ("xy", "xz", "yz")},
    "NLat": "Latitude on GRS80 (degrees)",
    "Elong": "Longitude, eastwards (degrees)",
    "Height": "Height above GRS80 (m)",
    **{f"d{axis}": f"{axis} from the reference position (m)" for axis in "NEU"},
    **{f"S{axis}": f"Sigma of d{axis.upper()} (m)" for axis in "neu"},
    **{f"R{a}{b}": f"Correlation of d{a.upper()} and d{b.upper()}" for a, b in ("ne", "nu", "eu")},
}


def _pos(table: pd.DataFrame, station: Station) -> Iterator[str]:
    """The header has the 37 lines of version 1.1.0, which some programs skip by count."""

    def time(epoch: float) -> str:
        return f"{to_datetime(epoch):%Y%m%d %H%M%S}"

    (latitude, longitude, height), frame = _geodetic(station.origin), station.frame
    yield f"PBO Station Position Time Series. Reference Frame : {frame}"
    yield "Format Version: 1.1.0"
    yield f"4-character ID: {station.code}"
    yield f"Station name  : {station.code}_{station.point}"
    yield f"First Epoch   : {time(table['epoch'].min())}"
    yield f"Last Epoch    : {time(table['epoch'].max())}"
    yield f"Release Date  : {time(creation_time())}"
    yield f"XYZ Reference position : {' '.join(f'{it:14.5f}' for it in station.origin)} ({frame})"
    place = f"{latitude:16.10f} {longitude % 360:15.10f} {height:10.5f}"
    yield f"NEU Reference position : {place} ({frame}/GRS80)"
    yield "Start Field Description"
    yield from (f"{name:14}{meaning}" for name, meaning in _POS_FIELDS.items())
    yield f"{'Soln':14}{station.content}"
    yield "End Field Description"
    yield f"*{' '.join(_POS_FIELDS)} Soln"
    yield from _joined(
        [f" {time(epoch)} {epoch:10.4f}" for epoch in table["epoch"]],
        _numbers(table, GEOCENTRIC[:3], "14.5f"),
        _numbers(table, GEOCENTRIC[3:6], "8.5f"),
        _numbers(table, GEOCENTRIC[6:], "6.3f"),
        _numbers(table, GEODETIC[:1], "18.10f"),
        _numbers(table.assign(longitude_deg=table["longitude_deg"] % 360), GEODETIC[1:2], "15.10f"),
        _numbers(table, GEODETIC[2:], "10.5f"),
        [" "] * len(table),
        _numbers(table, ["north_m", "east_m", "up_m"], "9.5f"),
        [" "] * len(table),
        _numbers(table, ["sigma_north_m", "sigma_east_m", "sigma_up_m"], "8.5f"),
        _numbers(table, ["corr_en", "corr_nu", "corr_eu"], "6.3f"),
        ["final"] * len(table),
    )


def _tms(table: pd.DataFrame, station: Station) -> Iterator[str]:
    def time(epoch: float) -> str:
        moment = to_datetime(epoch)
        return f"{moment:%Y:%j}:{moment.hour * 3600 + moment.minute * 60 + moment.second:05d}"

    epochs, letter = table["epoch"], station.letter
    span = f"{time(epochs.min())} {time(epochs.max())}"
    yield f"%=TMS 1.00 --- {time(creation_time())} --- {span} {letter} {station.code}"
    units = {"YYYY-MM-DD": "", "YEAR": "y"}
    units |= {name: "m" * ours.endswith("_m") for name, ours in tms.COLUMNS.items()}
    origin = " ".join(f"{each:13.4f}" for each in station.origin)
    blocks = {
        "FILE/REFERENCE": [
            f"{'OUTPUT':18} {station.content}",
            f"{'SOFTWARE':18} trfcore {__version__}",
        ],
        "TIMESERIES/REF_COORDINATE": [
            f"{station.code:9} {station.point:>2} ---- {letter} {time(station.epoch)} "
            f"{origin} {station.frame}"
        ],
        "TIMESERIES/COLUMNS": [
            f"{i:5d} {name:20} {unit}".rstrip() for i, (name, unit) in enumerate(units.items(), 1)
        ],
        "TIMESERIES/DATA": _joined(
            [f"{to_datetime(epoch):%Y-%m-%d} {to_decimal_year(epoch):14.9f}" for epoch in epochs],
            _numbers(table, GEOCENTRIC[:3], "15.6f"),
            _numbers(table, GEOCENTRIC[3:] + TOPOCENTRIC, "10.6f"),
        ),
    }
    for title, rows in blocks.items():
        yield from (f"+{title}", *(f" {row}" for row in rows), f"-{title}")


_LINES: dict[str, Callable[[pd.DataFrame, Station], Iterator[str]]] = {
    "tenv3": _tenv3,
    "tenv": _tenv,
    "pos": _pos,
    "tms": _tms,
}


def write_station_series(path: Path, table: pd.DataFrame, station: Station) -> None:
    """Write `epoch` and `TOPOCENTRIC` by the name's ending: .tenv3, .tenv, .pos, .tms or .csv."""
    if (layout := path.suffix[1:]) == "csv":
        columns = table.assign(code=station.code, epoch=to_iso(table["epoch"]))
        write_csv(path, columns[["code", "epoch", *TOPOCENTRIC]], 6)
        return
    table = with_geocentric(table, station.origin)
    table[GEODETIC] = _geodetic(table[GEOCENTRIC[:3]].to_numpy())
    write_text(path, "\n".join(_LINES[layout](table, station)) + "\n")
