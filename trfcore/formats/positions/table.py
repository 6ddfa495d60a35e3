"""The table that all layouts are read into and written from.

It has `epoch` (MJD); `code`, if the file names its station; and `TOPOCENTRIC` or `GEOCENTRIC` or
both, in metres. A sigma or a correlation that the file does not give is NaN.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.arrays import Floats
from trfcore.errors import InputError
from trfcore.formats.sinex.blocks import Rows
from trfcore.formats.sinex.fields import FieldError, parse_number
from trfcore.formats.tables.lines import is_comment, plain
from trfcore.geodesy.ellipsoid import local_axes

TOPOCENTRIC = (
    "east_m north_m up_m sigma_east_m sigma_north_m sigma_up_m corr_en corr_eu corr_nu".split()
)
GEOCENTRIC = "x_m y_m z_m sigma_x_m sigma_y_m sigma_z_m corr_xy corr_xz corr_yz".split()
GEODETIC = ["latitude_deg", "longitude_deg", "height_m"]
_PAIRS = np.triu_indices(3, 1)


def data_rows(path: Path, lines: Sequence[str], first: int, header: str = "") -> Rows:
    """The lines from a place on, less comments, blank lines and those that match `header`."""
    kept = [
        i
        for i in range(first, len(lines))
        if not is_comment(lines[i].replace("*", "#", 1))
        and not (header and re.match(header, lines[i]))
    ]
    return Rows(path, [plain(lines[i]) for i in kept], [i + 1 for i in kept])


def parse_columns(rows: Rows, names: Sequence[str], texts: Sequence[str] = ()) -> pd.DataFrame:
    """Columns of numbers, or of `texts`, between spaces. One that is named "-" is passed over."""

    def parse(text: str) -> list[object]:
        if len(words := text.split()) != len(names):
            raise FieldError(f"has {len(words)} columns, where this layout has {len(names)}")
        named = zip(names, words, strict=True)
        return [
            word if name in texts else parse_number(word) for name, word in named if name != "-"
        ]

    if not rows.texts:
        raise InputError(rows.path, "has no rows of data")
    return pd.DataFrame(rows.parse(parse), columns=[name for name in names if name != "-"])


def refuse(rows: Rows, wrong: pd.Series, cause: str) -> None:
    """Raise an error at the first row that is wrong."""
    if wrong.any():
        raise InputError(rows.path, cause, rows.lines[wrong.argmax()])


def _turned(columns: Floats, rotation: Floats) -> Floats:
    """Vectors, sigmas and correlations (n, 9) in other axes. Unknown correlations count as zero."""
    sigmas, correlations = columns[:, 3:6], np.tile(np.eye(3), (len(columns), 1, 1))
    correlations[:, *_PAIRS] = correlations[:, *_PAIRS[::-1]] = np.nan_to_num(columns[:, 6:])
    covariance = rotation @ (sigmas[:, :, None] * correlations * sigmas[:, None]) @ rotation.T
    sigmas = np.sqrt(np.maximum(np.einsum("nii->ni", covariance), 0))
    products = np.maximum(sigmas[:, _PAIRS[0]] * sigmas[:, _PAIRS[1]], np.finfo(float).tiny)
    return np.hstack([columns[:, :3] @ rotation.T, sigmas, covariance[:, *_PAIRS] / products])


def with_topocentric(table: pd.DataFrame) -> pd.DataFrame:
    """With east, north and up from the first position, unless it has them."""
    if TOPOCENTRIC[0] in table:
        return table
    columns = table[GEOCENTRIC].to_numpy(float, copy=True)
    origin = columns[0, :3].copy()
    columns[:, :3] -= origin
    return table.assign(
        **dict(zip(TOPOCENTRIC, _turned(columns, local_axes(origin)).T, strict=True))
    )


def with_geocentric(table: pd.DataFrame, origin: Floats) -> pd.DataFrame:
    """With the positions that east, north and up from the geocentric `origin` (3,) stand for."""
    columns = _turned(table[TOPOCENTRIC].to_numpy(float), local_axes(origin).T)
    columns[:, :3] += origin
    return table.assign(**dict(zip(GEOCENTRIC, columns.T, strict=True)))
