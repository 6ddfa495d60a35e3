"""The epoch frames as a table, and as SINEX."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.formats.tables.writing import write_csv
from trfcore.geodesy.epochs import to_iso
from trfcore.normals.frame import POSITION, POSITION_SIGMA, Frame
from trfcore.normals.states import STATION
from trfcore.results.sinex import Publication, distinct_points
from trfcore.results.tables import write_table
from trfcore.stages.epoch_frames.frames import EpochFrame


def write_epoch_frames(
    table: Path,
    index: Path,
    frames: Iterable[EpochFrame],
    segments: pd.DataFrame,
    grid: Collection[float],
    chosen: Collection[float],
    publication: Publication,
    datum: str,
) -> None:
    """The frames on the `grid` go into the `table`, and the `chosen` ones beside their `index`."""
    parts, files = [np.zeros((0, 8))], []
    for each in frames:
        if each.epoch in grid:
            sigmas = np.sqrt(each.covariance.diagonal()).reshape(-1, 3)
            epochs = np.full(len(sigmas), each.epoch)
            parts.append(np.column_stack([epochs, each.segments, each.positions, sigmas]))
        if each.epoch in chosen:
            date = str(to_iso(each.epoch))
            files.append((date, f"{date.replace(':', '')}.snx", len(each.segments)))
            _write_sinex(index.with_name(files[-1][1]), each, segments, publication, datum)
    rows = np.vstack(parts[::-1])
    names = segments[STATION].iloc[rows[:, 1].astype(int)].assign(epoch=rows[:, 0])
    names[POSITION + POSITION_SIGMA] = rows[:, 2:]
    write_table(table, names[["epoch", *STATION, *POSITION, *POSITION_SIGMA]], 6)
    write_csv(index, pd.DataFrame(files[::-1], columns=["epoch", "file", "stations"]))


def _write_sinex(
    path: Path, each: EpochFrame, segments: pd.DataFrame, publication: Publication, datum: str
) -> None:
    """Its points are named as in `frame.snx`."""
    own = distinct_points(segments)[0].iloc[each.segments].reset_index(drop=True)
    # No segment has a velocity, so the vector that stands for it is never written.
    own = own.assign(epoch=each.epoch, velocity=0, velocity_source="none")
    own = own.assign(start=own["start"].clip(upper=each.epoch), end=own["end"].clip(each.epoch))
    periodic = pd.DataFrame(columns=[*STATION, "period_days", "cosine"])
    replace(publication, epoch=each.epoch).write_positions(
        path, Frame(own, periodic, each.positions, each.covariance), datum
    )
