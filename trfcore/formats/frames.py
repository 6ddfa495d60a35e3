"""Frames made elsewhere, as a table of segments."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.errors import InputError
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.stations import station_rows, unit_factors, vector_rows
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA


def read_frame_table(path: Path) -> pd.DataFrame:
    """One row per segment: its names, data span, `epoch`, position, velocity and sigmas.

    An open end of the span is infinite. A segment without a velocity has NaN for it.
    """
    sinex = read_sinex(path)
    if sinex.estimate is None or sinex.sigma is None:
        raise InputError(path, "has no SOLUTION/ESTIMATE block, which a frame needs")
    table, rows = station_rows(sinex)
    table = table.fillna({"start": -np.inf, "end": np.inf})
    table["epoch"] = sinex.parameters["epoch"].to_numpy()[rows[:, 0]]
    if table["epoch"].isna().any():
        line = sinex.parameters["line"].iloc[rows[table["epoch"].isna().argmax(), 0]]
        raise InputError(path, "a station position has no epoch", int(line))
    units = unit_factors(sinex, rows.ravel()).reshape(-1, 3)
    table[POSITION], table[POSITION_SIGMA] = sinex.estimate[rows] * units, sinex.sigma[rows] * units

    found = vector_rows(sinex, "VEL")
    keys = list(zip(table["code"], table["point"], table["soln"], strict=True))
    moving = np.array([key in found for key in keys])
    rows = np.array([found[key] for key in keys if key in found], dtype=np.intp).reshape(-1, 3)
    units = unit_factors(sinex, rows.ravel()).reshape(-1, 3)
    table[VELOCITY + VELOCITY_SIGMA] = np.nan
    table.loc[moving, VELOCITY] = sinex.estimate[rows] * units
    table.loc[moving, VELOCITY_SIGMA] = sinex.sigma[rows] * units
    return table


def read_frame_tables(paths: Sequence[str]) -> pd.DataFrame:
    """The segments of several frame files, end to end."""
    return pd.concat([read_frame_table(Path(path)) for path in paths], ignore_index=True)
