"""A SINEX document to and from its other forms: a frame table, and an HDF5 store."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.formats import store
from trfcore.formats.sinex.document import SITE_COLUMNS, SPAN_COLUMNS, Header, Matrix, Sinex
from trfcore.geodesy.ellipsoid import to_geodetic
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA

CONTENT = "sinex"
STATE_TYPES = np.array(["STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ"])
_TEXTS = ("statistics", "reference", "comments", "site_blocks", "other_blocks", "notes")


def site_rows(segments: pd.DataFrame, positions: np.ndarray) -> pd.DataFrame:
    """SITE/ID for segments at these positions."""
    longitude, latitude, height = to_geodetic(positions)
    sites = segments.assign(
        longitude=np.degrees(longitude) % 360, latitude=np.degrees(latitude), height=height
    )
    return sites.drop_duplicates(["code", "point"])[list(SITE_COLUMNS)]


def state_parameters(
    segments: pd.DataFrame, present: np.ndarray, epochs: np.ndarray
) -> pd.DataFrame:
    """The parameter rows of segments; `present` (n, 6) says which of position and velocity they have."""
    segment, element = np.nonzero(present)
    names = segments[["code", "point", "soln"]].iloc[segment].reset_index(drop=True)
    units = np.where(element < 3, "m", "m/y")
    return names.assign(
        type=STATE_TYPES[element], epoch=epochs[segment], unit=units, constraint="2", line=0
    )


def from_frame_table(table: pd.DataFrame, path: Path) -> Sinex:
    """A frame that has sigmas only."""
    states, spans = (
        table[POSITION + VELOCITY].to_numpy(float),
        table.replace([np.inf, -np.inf], np.nan),
    )
    present, letters = np.isfinite(states), set(table["letter"])
    return Sinex(
        Header(
            start=spans["start"].min(),
            end=spans["end"].max(),
            letter=letters.pop() if len(letters) == 1 else "C",
            content="S",
        ),
        site_rows(table, states[:, :3]),
        spans.assign(mean=(spans["start"] + spans["end"]) / 2)[list(SPAN_COLUMNS)],
        state_parameters(table, present, table["epoch"].to_numpy()),
        estimate=states[present],
        sigma=np.nan_to_num(table[POSITION_SIGMA + VELOCITY_SIGMA].to_numpy(float)[present]),
        path=str(path),
    )


def write_store(path: Path, sinex: Sinex) -> None:
    """Everything in the document, to the last bit."""
    with store.writing(path, CONTENT) as file:
        store.put(file, "header", sinex.header)
        store.put(file, "texts", [json.dumps({name: getattr(sinex, name) for name in _TEXTS})])
        for name, value in vars(sinex).items():
            if isinstance(value, Matrix):
                store.put_symmetric(file, name, value.values)
                file[name].attrs["kind"] = value.kind
            elif isinstance(value, pd.DataFrame | np.ndarray):
                store.put(file, name, value)


def read_store(path: Path) -> Sinex:
    """What `write_store` wrote."""
    with store.reading(path, CONTENT) as file:
        values = json.loads(store.get(file, "texts")[0])
        values |= {name: tuple(values[name]) for name in ("comments", "notes")}
        # The first release stored no other blocks.
        for group in ("site_blocks", "other_blocks"):
            values[group] = {name: tuple(lines) for name, lines in values.get(group, {}).items()}
        for field in dataclasses.fields(Sinex)[1:]:
            if field.name in file:
                value, kind = store.get(file, field.name), file[field.name].attrs.get("kind")
                values[field.name] = Matrix(kind, value) if kind else value
        return Sinex(store.get_record(file, "header", Header), **values, path=str(path))
