"""Writing CSV that is safe to open in a spreadsheet."""

import csv
import os
import re
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.formats.atomic import atomic_path

#: The start of a cell that a spreadsheet would take for a formula. Dashes alone are a SINEX blank.
FORMULA = re.compile(r"^(?!-+$)(?=\s*[=+\-@]|[\t\r])")


def write_csv(path: Path, table: pd.DataFrame, decimals: int | None = None) -> None:
    """Write a table. Text that would run as a formula gets a leading apostrophe."""
    columns = [_cells(column, decimals) for _, column in table.items()]
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator=os.linesep).writerows(
            chain([table.columns], zip(*columns, strict=True))
        )


def _cells(column: pd.Series, decimals: int | None) -> list[object]:
    """What is missing is empty."""
    if column.dtype.kind not in "biufM":
        # Numbers or dates may be held as objects, as after joining with an empty table.
        column = pd.Series(column.tolist())
    kind, cells = column.dtype.kind, column.tolist()
    if kind == "M":
        cells = column.dt.strftime("%Y-%m-%dT%H:%M:%S").tolist()
    elif kind == "f" and decimals:
        cells = list(map(f"%.{decimals}f".__mod__, column.to_numpy(float, na_value=0).tolist()))
    elif kind == "f":
        cells = column.to_numpy().astype(str).tolist()
    elif kind not in "biu":
        cells = [FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in cells]
    for row in np.flatnonzero(pd.isna(column.array)).tolist():
        cells[row] = ""
    return cells
