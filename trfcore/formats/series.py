"""The IERS C04 series of Earth orientation."""

import re
from pathlib import Path

import pandas as pd

from trfcore.formats.positions.table import data_rows
from trfcore.formats.recognition import C04_HEADER
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import FieldError, parse_number
from trfcore.formats.tables.headers import ANGLE_RATES, ANGLES, TIMES
from trfcore.formats.tables.sheet import Sheet
from trfcore.formats.text import read_lines

#: For each quantity: its column in the IERS's CSV, and its place after the MJD in the text of
#: the 20 C04 and of the older series. All are in arcseconds or seconds.
_EOP = {
    "xp_mas": ("x_pole", 0, 0),
    "yp_mas": ("y_pole", 1, 1),
    "xp_rate_mas_day": ("x_rate", 5, None),
    "yp_rate_mas_day": ("y_rate", 6, None),
    "ut1_utc_ms": ("ut1_utc", 2, 2),
    "lod_ms": ("lod", 7, 3),
}
_C04_UNUSED = {"year", "month", "day", "type"} | {
    prefix + name for prefix in ("", "sigma_") for name in ("dpsi", "depsilon", "dx", "dy")
}


def _numeric_rows(path: Path, lines: list[str]) -> Rows:
    """All from the first line that starts with a number, comments and blank lines aside."""
    first = next(
        (i for i, line in enumerate(lines) if re.match(r"\s*\d+\s+\d+\s+\d", line)), len(lines)
    )
    return data_rows(path, lines, first)


def _read_c04_table(path: Path) -> pd.DataFrame:
    """The IERS's CSV, in arcseconds and seconds unless its headings say otherwise."""
    columns = {prefix + csv: () for csv, *_ in _EOP.values() for prefix in ("", "sigma_")}
    sheet = Sheet.read(path, {"mjd": (), **columns}, ["mjd", "x_pole"], _C04_UNUSED)
    table = pd.DataFrame({"epoch": sheet.epochs("mjd")[0]})
    for prefix in ("", "sigma_"):
        for name, (csv, *_) in _EOP.items():
            sizes = ANGLE_RATES if "rate" in name else ANGLES if "mas" in name else TIMES
            table[prefix + name] = sheet.measures(prefix + csv, sizes | {"": 1e3}, float("nan"))
    return table


def read_c04(path: Path) -> pd.DataFrame:
    """`epoch` (MJD) and the columns of `eop.csv` with their sigmas, from the CSV or a text layout."""
    lines = read_lines(path)
    if any(re.match(C04_HEADER, line, re.I) for line in lines[:30]):
        return _read_c04_table(path)

    def parse(text: str) -> dict[str, float]:
        values = [parse_number(word) for word in text.split()]
        if len(values) not in (16, 21):
            raise FieldError(
                "expected the 21 columns of the 20 C04 series, or the 16 of the older ones"
            )
        layout, first, to_sigma = (1, 5, 8) if len(values) == 21 else (2, 4, 6)
        row = {"epoch": values[first - 1]}
        for name, places in _EOP.items():
            if isinstance(place := places[layout], int):
                row[name], row[f"sigma_{name}"] = (
                    1e3 * values[first + place],
                    1e3 * values[first + place + to_sigma],
                )
        return row

    columns_wanted = ["epoch", *_EOP, *(f"sigma_{name}" for name in _EOP)]
    return pd.DataFrame(
        _numeric_rows(path, lines).parse(parse), columns=columns_wanted, dtype=float
    )
