"""Series of non-tidal loading displacements."""

from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.formats.tables.headers import CODE_NAMES
from trfcore.formats.tables.sheet import Sheet

_COLUMNS = {
    "code": CODE_NAMES,
    "epoch": ("date", "time", "mjd"),
    "east": ("e", "de"),
    "north": ("n", "dn"),
    "up": ("u", "du"),
}
#: No load moves a station this far (m), so such a value is in the wrong unit.
_LARGEST = 0.3


def read_loading(path: Path) -> pd.DataFrame:
    """`code`, `epoch`, and `east`, `north`, `up` in metres, sorted. A bare date stands for its noon."""
    sheet = Sheet.read(path, _COLUMNS, list(_COLUMNS))
    epochs, whole_days = sheet.epochs("epoch")
    table = pd.DataFrame({"code": sheet.codes("code"), "epoch": epochs + whole_days / 2})
    for name in ("east", "north", "up"):
        table[name] = sheet.metres(name)
        sheet.refuse(
            np.abs(table[name].to_numpy()) > _LARGEST,
            name,
            "is too large for loading. Check its unit",
        )
    sheet.refuse(
        table.duplicated(["code", "epoch"]).to_numpy(), "epoch", "is given twice for this station"
    )
    return table.sort_values(["code", "epoch"], ignore_index=True)
