"""Writing CSV that is safe to open in a spreadsheet."""

import math
import re
from pathlib import Path

import pandas as pd

from trfcore.formats.atomic import atomic_path

#: The start of a cell that a spreadsheet would take for a formula. Dashes alone are a SINEX blank.
FORMULA = re.compile(r"^(?!-+$)(?=\s*[=+\-@]|[\t\r])")


def write_csv(path: Path, table: pd.DataFrame, decimals: int | None = None) -> None:
    """Write a table. Text that would run as a formula gets a leading apostrophe."""
    texts = {
        name: [FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in table[name]]
        for name in table
        if table[name].dtype.kind not in "biufM"
    }
    # pandas' own `float_format` takes ten times as long.
    form = f"%.{decimals}f"
    texts |= {
        name: ["" if math.isnan(cell) else form % cell for cell in table[name].tolist()]
        for name in table
        if decimals and table[name].dtype.kind == "f"
    }
    with atomic_path(path) as partial:
        table.assign(**texts).to_csv(partial, index=False, date_format="%Y-%m-%dT%H:%M:%S")
