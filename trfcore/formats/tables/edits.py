"""Tables of stations, epochs or spans to exclude or to keep."""

from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.formats.tables.headers import CODE_NAMES
from trfcore.formats.tables.sheet import Sheet
from trfcore.formats.tables.stations import read_table_or_codes

_COLUMNS = {
    "technique": ("tech",),
    "centre": ("center", "ac", "analysis_centre", "analysis_center"),
    "code": CODE_NAMES,
    "epoch": ("date", "day", "mjd"),
    "start": ("from", "begin", "start_date", "from_date", "valid_from"),
    "end": ("to", "until", "stop", "end_date", "to_date", "valid_to"),
    "reason": (),
}


def read_edits(path: Path) -> pd.DataFrame:
    """`technique`, `centre`, `code` ("" for all), `start`, `end` (not included), `reason`, `line`.

    An `epoch` stands for its whole day, and an `end` that is a date includes that day.
    """
    if not isinstance(sheet := read_table_or_codes(path, _COLUMNS, []), Sheet):
        rows = [("", "", code, -np.inf, np.inf, "", line) for code, line in sheet]
        return pd.DataFrame(
            rows, columns=["technique", "centre", "code", "start", "end", "reason", "line"]
        )
    day, start = np.floor(sheet.epochs("epoch", np.nan)[0]), sheet.epochs("start", -np.inf)[0]
    end = np.add(*sheet.epochs("end", np.inf))
    sheet.refuse(
        ~np.isnan(day) & (np.isfinite(start) | np.isfinite(end)),
        "epoch",
        "comes with a start or an end. Give one or the other",
    )
    sheet.refuse(end <= start, "end", "is not after its start")
    names = {
        name: np.where(sheet.texts(name) == "*", "", sheet.texts(name))
        for name in ("technique", "centre")
    }
    table = pd.DataFrame(names).assign(
        code=sheet.codes("code", blank=True),
        start=np.where(np.isnan(day), start, day),
        end=np.where(np.isnan(day), end, day + 1),
        reason=sheet.texts("reason"),
        line=sheet.lines,
    )
    everything = (
        (table["centre"] + table["code"] == "") & np.isinf(table["start"]) & np.isinf(table["end"])
    )
    sheet.refuse(
        everything.to_numpy(bool),
        "code",
        "names no station, centre or time, so the row would cover everything",
    )
    return table
