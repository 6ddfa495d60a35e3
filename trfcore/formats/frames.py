"""Frames made elsewhere, as a table of segments."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.errors import InputError
from trfcore.formats import store
from trfcore.formats.notes import note
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.conversion import from_frame_table, read_store
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.stations import state_rows, station_rows, unit_factors
from trfcore.formats.ssc import read_ssc
from trfcore.formats.tables.frame import read_frame_csv
from trfcore.geodesy.segments import has_validity
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA, Frame

_SEGMENT = "code point soln domes letter description start end epoch valid_from valid_to".split()


def is_stored_frame(path: Path) -> bool:
    """Whether a file is a `frame.h5`, a stack's or a combination's."""
    return identify(path) == "HDF5" and store.content_of(path) in ("stack", "combination")


def read_stored_frame(path: Path, skip: str = "") -> Frame:
    """The frame in such a file; `skip` is as in `store.load`."""
    return store.load(path, store.content_of(path), "result/frame", Frame, skip)


def read_stored_terms(path: Path) -> pd.DataFrame | None:
    """The post-seismic terms that go with such a frame; None for an early combination's."""
    with store.reading(path, store.content_of(path)) as file:
        return store.get(file["result"], "terms") if "terms" in file["result"] else None


def read_frame_table(path: Path, epoch: float | None = None) -> pd.DataFrame:
    """One row per segment: its names, data span, `epoch`, position, velocity and sigmas.

    An open end of the span is infinite. A segment without a velocity has NaN for it.
    `valid_from` and `valid_to` are there only if the file says when its segments hold.
    `epoch` serves for a CSV table's rows that have none.
    """
    kind = identify(path)
    if kind == "SSC table":
        return read_ssc(path)
    if is_stored_frame(path):
        frame = read_stored_frame(path)
        table = frame.table(float(frame.segments["epoch"].mean()))
        return table[[*_SEGMENT, *POSITION, *POSITION_SIGMA, *VELOCITY, *VELOCITY_SIGMA]]
    if kind == "HDF5":
        return frame_table(read_store(path))
    return read_frame_csv(path, epoch) if kind == "frame table" else frame_table(read_sinex(path))


def read_frame_document(path: Path) -> Sinex:
    """An SSC table or a `frame.csv` as a SINEX document, which has one span for each segment."""
    table = read_frame_table(path)
    document = from_frame_table(table, path)
    notes = ["valid_from and valid_to are passed over"] * validity_is_apart(table)
    return replace(document, notes=(*document.notes, *notes))


def validity_is_apart(table: pd.DataFrame) -> bool:
    """Whether a frame says more of when its segments hold than their data spans do."""
    dated = table[has_validity(table)].reindex(columns=["valid_from", "valid_to", "start", "end"])
    return bool((dated.to_numpy()[:, :2] != dated.to_numpy()[:, 2:]).any())


def frame_table(sinex: Sinex) -> pd.DataFrame:
    """The segments of a SINEX document, as `read_frame_table` gives them."""
    path = sinex.path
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

    rows = state_rows(sinex, table)[:, 3:]
    moving = rows[:, 0] >= 0
    rows = rows[moving]
    units = unit_factors(sinex, rows.ravel()).reshape(-1, 3)
    table[VELOCITY + VELOCITY_SIGMA] = np.nan
    table.loc[moving, VELOCITY] = sinex.estimate[rows] * units
    table.loc[moving, VELOCITY_SIGMA] = sinex.sigma[rows] * units
    return table


def read_frame_tables(paths: Sequence[str]) -> pd.DataFrame:
    """The segments of several frame files, end to end. What their reader says is noted."""
    tables = []
    for path in map(Path, paths):
        sinex = read_sinex(path) if identify(path) == "SINEX" else None
        tables.append(read_frame_table(path) if sinex is None else frame_table(sinex))
        for text in sinex.notes if sinex else ():
            note(path, text)
    return pd.concat(tables, ignore_index=True)
