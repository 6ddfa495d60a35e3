"""Reading each layout into the table of `positions.table`."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.errors import InputError
from trfcore.formats.notes import note
from trfcore.formats.positions.table import (
    GEOCENTRIC,
    GEODETIC,
    TOPOCENTRIC,
    data_rows,
    parse_columns,
    refuse,
)
from trfcore.formats.positions.tms import read_tms
from trfcore.formats.recognition import SERIES_LAYOUTS, identify, series_layout
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.tables.headers import CODE_NAMES
from trfcore.formats.tables.lines import plain
from trfcore.formats.tables.sheet import Sheet
from trfcore.formats.text import read_lines
from trfcore.geodesy.epochs import SECONDS_PER_DAY

_J2000 = 51544.5
_NGL_DAY = ["code", "-", "-", "epoch", "-", "-"]
_NGL_HEADER = r"(?i)\s*site\s+YYMMMDD"


def _first(lines: list[str], pattern: str) -> int:
    """The first line that matches, or else the end."""
    return next((i for i, it in enumerate(lines) if re.match(pattern, plain(it), re.I)), len(lines))


def _rows_below_title(path: Path, lines: list[str], start: str, header: str = "") -> Rows:
    """All from the first line that begins like data. Any text above is named, lest it be a row."""
    first = _first(lines, start)
    if (above := data_rows(path, lines[:first], 0, header)).lines:
        note(
            path, f"{len(above.lines)} line(s) above the first row are passed over", above.lines[0]
        )
    return data_rows(path, lines, first, header)


def _read_xyz(path: Path, lines: list[str]) -> pd.DataFrame:
    rows = _rows_below_title(path, lines, r"\s*\d+\s+\d+\s+\d")
    return parse_columns(rows, ["-", "-", "epoch", "-", *GEOCENTRIC])


def _read_ngl(rows: Rows, names: list[str]) -> pd.DataFrame:
    """The MJD is the day's, and the position holds at its noon."""
    table = parse_columns(rows, _NGL_DAY + names, texts=["code"])
    refuse(rows, table["code"] != table["code"][0], "is of another station than the first row")
    return table.assign(epoch=table["epoch"] + 0.5)


def _ngl_rows(path: Path, lines: list[str]) -> Rows:
    return _rows_below_title(path, lines, r"\s*\S+\s+\d\d[A-Z]{3}\d\d\s", _NGL_HEADER)


def _read_tenv(path: Path, lines: list[str]) -> pd.DataFrame:
    names = [*TOPOCENTRIC[:3], "antenna_height_m", *TOPOCENTRIC[3:]]
    return _read_ngl(_ngl_rows(path, lines), names)[["code", "epoch", *TOPOCENTRIC, names[3]]]


def _read_tenv3(path: Path, lines: list[str]) -> pd.DataFrame:
    """Each coordinate has whole metres and a rest. It is given here from the first row's metres."""
    rows = _ngl_rows(path, lines)
    names = [each for name in TOPOCENTRIC[:3] for each in (f"whole_{name}", name)]
    further = ["antenna_height_m", *GEODETIC * any(len(it.split()) > 20 for it in rows.texts[:1])]
    table = _read_ngl(rows, ["meridian", *names, further[0], *TOPOCENTRIC[3:], *further[1:]])
    moved = table["meridian"] != table["meridian"][0]
    refuse(rows, moved, "measures east from another meridian than the first row")
    for name in TOPOCENTRIC[:3]:
        table[name] += table[f"whole_{name}"] - table[f"whole_{name}"][0]
    return table[["code", "epoch", *TOPOCENTRIC, *further]]


def _read_jpl(path: Path, lines: list[str]) -> pd.DataFrame:
    """The time is in seconds from J2000, between a decimal year and a date."""
    rows = _rows_below_title(path, lines, r"\s*\d{4}\.\d+\s")
    table = parse_columns(rows, ["-", *TOPOCENTRIC, "epoch", *"------"])
    return table.assign(epoch=_J2000 + table["epoch"] / SECONDS_PER_DAY)[["epoch", *TOPOCENTRIC]]


def _read_pos(path: Path, lines: list[str]) -> pd.DataFrame:
    """North comes before east."""
    first = _first(lines, r"\s*\d{8}\s+\d{6}\s")
    local = [TOPOCENTRIC[i] for i in (1, 0, 2, 4, 3, 5, 6, 8, 7)]
    names = ["-", "-", "epoch", *GEOCENTRIC, *GEODETIC, *local, "solution"]
    table = parse_columns(data_rows(path, lines, first), names, texts=["solution"])
    table = table[["epoch", *TOPOCENTRIC, *GEOCENTRIC, *GEODETIC, "solution"]]
    if named := re.search(r"character ID[ \t]*:[ \t]*(\S+)", "\n".join(lines[:first]), re.I):
        table.insert(0, "code", named[1])
    return table


def _read_table(path: Path, lines: list[str]) -> pd.DataFrame:
    """As `trf convert` and `trf residuals` write it. A bare date stands for its noon."""
    headings = {name: name.removesuffix("_m") for name in TOPOCENTRIC + GEOCENTRIC}
    columns = {"code": CODE_NAMES, "epoch": ("date", "time", "mjd")}
    unused = [*GEODETIC, "antenna_height_m", "solution"]
    sheet = Sheet.read(path, columns | dict.fromkeys(headings.values(), ()), ["epoch"], unused)
    epochs, whole_days = sheet.epochs("epoch")
    table = pd.DataFrame({"epoch": epochs + whole_days / 2})
    group = GEOCENTRIC if "x" in sheet.cells and "east" not in sheet.cells else TOPOCENTRIC
    for name in group[:6]:
        given = name in group[:3] or headings[name] in sheet.cells
        table[name] = sheet.metres(headings[name]) if given else np.nan
    for name in group[6:]:
        table[name] = sheet.numbers(name, np.nan)
    if "code" in sheet.cells:
        table.insert(0, "code", codes := sheet.codes("code"))
        sheet.refuse(codes != codes[0], "code", "is another station than the first row's")
    return table


_READERS: dict[str, Callable[[Path, list[str]], pd.DataFrame]] = {
    "SINEX TMS": read_tms,
    "PBO pos": _read_pos,
    "NGL tenv3": _read_tenv3,
    "NGL tenv": _read_tenv,
    "JPL series": _read_jpl,
    "IGS xyz": _read_xyz,
    "CSV": _read_table,
}


def read_station_series(path: Path) -> pd.DataFrame:
    """A series in any of the layouts, told by its content."""
    layout = series_layout(path) if (kind := identify(path)) == "station series" else None
    if layout is None and kind not in ("table", "frame table"):
        raise InputError(path, f"is no station's series in any of {', '.join(SERIES_LAYOUTS)}")
    return _READERS[layout or "CSV"](path, read_lines(path))
