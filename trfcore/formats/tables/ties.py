"""Local ties as a table of geocentric vectors."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.formats.tables.sheet import Sheet

_COLUMNS = {
    "site": ("survey",),
    "epoch": ("date", "mjd", "survey_date"),
    **{f"{end}_code": (end, f"{end}_station") for end in ("from", "to")},
    **{f"{end}_domes": () for end in ("from", "to")},
    **{f"d{axis}": (f"delta_{axis}",) for axis in "xyz"},
    **{
        f"sigma_{axis}": (f"sigma_d{axis}", f"s{axis}", f"sd{axis}", f"sig_{axis}", f"std_{axis}")
        for axis in "xyz"
    },
    "sigma": (),
    **{f"corr_{pair}": () for pair in ("xy", "xz", "yz")},
}
#: No tie is this long (m), so such a vector is in the wrong unit.
_LONGEST = 30e3


def read_tie_table(path: Path) -> pd.DataFrame:
    """Per vector (to less from, in metres): its ends, `epoch`, sigmas, correlations and `line`."""
    sheet = Sheet.read(path, _COLUMNS, ["epoch", "dx", "dy", "dz"])
    table = pd.DataFrame({"epoch": sheet.epochs("epoch")[0], "line": sheet.lines})
    for end in ("from", "to"):
        domes = np.array(
            [text.upper().strip("*") for text in sheet.texts(f"{end}_domes")], dtype=object
        )
        sheet.refuse(
            np.array([not re.fullmatch(r"(\d{5}[MS]\d{3})?", text) for text in domes]),
            f"{end}_domes",
            "is not a DOMES number",
        )
        table[f"{end}_code"], table[f"{end}_domes"] = sheet.codes(f"{end}_code", blank=True), domes
        sheet.refuse(
            (table[f"{end}_code"] + domes == "").to_numpy(bool),
            f"{end}_code",
            f"and {end}_domes are both empty",
        )
    for axis in "xyz":
        table[f"d{axis}"] = sheet.metres(f"d{axis}", long=True)
        sheet.refuse(
            table[f"d{axis}"].abs().to_numpy() > _LONGEST,
            f"d{axis}",
            "is too long for a tie. Check its unit",
        )
        column = (
            "sigma"
            if "sigma" in sheet.cells and f"sigma_{axis}" not in sheet.cells
            else f"sigma_{axis}"
        )
        table[f"sigma_{axis}"] = sheet.metres(column)
        sheet.refuse(table[f"sigma_{axis}"].to_numpy() <= 0, column, "is not above zero")
    a, b, c = (sheet.numbers(f"corr_{pair}", 0.0) for pair in ("xy", "xz", "yz"))
    impossible = (np.abs([a, b, c]).max(axis=0, initial=0) >= 1) | (
        1 + 2 * a * b * c <= a**2 + b**2 + c**2
    )
    sheet.refuse(
        impossible, "corr_xy", "and the other correlations are not those of any covariance"
    )
    return table.assign(corr_xy=a, corr_xz=b, corr_yz=c)
