"""Each station's series and model, small enough for the page to carry them all."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert, postseismic
from trfcore.geodesy.ellipsoid import LOCAL, to_local
from trfcore.geodesy.epochs import from_datetime
from trfcore.normals.frame import POSITION, POSITION_SIGMA
from trfcore.normals.residuals import Alignment
from trfcore.normals.solution import STATION_KEY
from trfcore.normals.states import STATION
from trfcore.stages.products import Stack

#: A longer series is averaged into about this many points, and its model drawn at as many.
_MOST_POINTS, _FINEST_DAYS = 300, 10.0
#: How a position's error is usually shared among east, north and up.
_SHARES = np.array([0.3, 0.3, 0.9])


class _Model:
    """A stack's trajectories, each less the line of its station's longest segment."""

    def __init__(self, stack: Stack) -> None:
        self._stack, segments = stack, stack.frame.segments
        self.station = segments.groupby(STATION_KEY).ngroup().to_numpy()
        self._moving = (segments["velocity_source"] != "none").to_numpy()
        order = np.lexsort([-segments["solutions"], ~self._moving, self.station])
        self.main = order[np.unique(self.station[order], return_index=True)[1]]

    def trend(self, station: int) -> list[float] | None:
        """The velocity that is taken out, in mm/yr."""
        frame, row = self._stack.frame, self.main[station]
        velocity = to_local(frame.vectors[[row]], frame.vectors[[frame.segments["velocity"][row]]])
        return (1e3 * velocity[0]).round(1).tolist() if self._moving[row] else None

    def at(self, rows: Ints, epochs: Floats) -> Floats:
        """East, north and up of segments at the epochs."""
        frame, main = self._stack.frame, self.main[self.station[rows]]
        line = frame.design(
            main, np.where(self._moving[main], epochs, frame.segments["epoch"].to_numpy()[main])
        )
        return to_local(frame.vectors[main], self._whole(rows, epochs) - line @ frame.vectors)

    def _whole(self, rows: Ints, epochs: Floats) -> Floats:
        frame = self._stack.frame
        return frame.positions(rows, epochs) + postseismic.displacement(
            self._stack.terms, frame.segments[STATION_KEY].iloc[rows], frame.vectors[rows], epochs
        )

    def tracks(self, epoch_frames: pd.DataFrame) -> dict[int, Floats]:
        """By segment: MJD, east, north and up of the epoch frames, each brought to the stack's datum."""
        if epoch_frames.empty:
            return {}
        segments = self._stack.frame.segments
        dates = {it: from_datetime(datetime.fromisoformat(it)) for it in set(epoch_frames["epoch"])}
        table = epoch_frames.assign(epoch=epoch_frames["epoch"].map(dates)).merge(
            segments[[*STATION, "valid_from", "valid_to"]].assign(row=segments.index), on=STATION
        )
        table = table[
            (table["valid_from"] <= table["epoch"]) & (table["epoch"] < table["valid_to"])
        ]
        rows, epochs, positions = (table[each].to_numpy() for each in ("row", "epoch", POSITION))
        if not len(rows):
            return {}
        sigmas = np.linalg.norm(table[POSITION_SIGMA], axis=1)[:, None] * _SHARES + 1e-4
        departures, local = positions - self._whole(rows, epochs), self.at(rows, epochs)
        for own in table.groupby("epoch").indices.values():
            fit = Alignment.of(positions[own], sigmas[own])
            local[own] += (
                fit.residuals(departures[own]) if helmert.is_determined(positions[own]) else np.nan
            )
        points = np.column_stack([epochs, local])
        known = np.isfinite(local[:, 0])
        return {row: points[own[known[own]]] for row, own in table.groupby("row").indices.items()}


def _packed(points: Floats) -> list[list[int]]:
    """Rows of MJD, east, north and up, as four lists in tenths of a day and of a millimetre."""
    return np.rint(points * [10, 1e4, 1e4, 1e4]).astype(int).T.tolist()


def _means(points: Floats, days: float) -> Floats:
    """Rows of MJD, east, north and up, averaged over so many days."""
    return pd.DataFrame(points).groupby(points[:, 0] // days).mean().to_numpy()


def station_series(
    stack: Stack, epoch_frames: pd.DataFrame
) -> dict[tuple[str, str], dict[str, Any]]:
    """Per station: `points`, `outliers`, `model` and `smoothed` lines, `breaks` and the `trend`.

    `epoch_frames` is the table of that name, which may be empty.
    """
    segments, key = stack.frame.segments, [*STATION_KEY, "soln"]
    if stack.residuals.empty:
        return {}
    model = _Model(stack)
    rows = stack.residuals.dropna(subset="up").merge(
        segments[key].assign(row=segments.index), on=key
    )
    rows["station"] = model.station[rows["row"]]
    rows[list(LOCAL)] += model.at(rows["row"].to_numpy(), rows["epoch"].to_numpy())
    stations = segments.groupby(model.station)
    steps = (stations["end"].max() - stations["start"].min()).to_numpy() / _MOST_POINTS
    crowded = stations["solutions"].sum().to_numpy() > _MOST_POINTS
    rows["bin"] = np.where(
        crowded[rows["station"]],
        rows["epoch"] // np.maximum(steps, 1)[rows["station"]],
        rows["solution"],
    )
    columns, used = ["epoch", *LOCAL], rows["reason"] == ""
    points = rows[used].groupby(["station", "row", "bin"], as_index=False)[columns].mean()

    start, end = segments[["start", "end"]].to_numpy().T
    counts = 2 + ((end - start) / np.maximum(steps, _FINEST_DAYS)[model.station]).astype(int)
    epochs = np.concatenate([np.linspace(*each) for each in zip(start, end, counts, strict=True)])
    curves = np.column_stack([epochs, model.at(np.repeat(segments.index, counts), epochs)])
    curves_of = np.split(curves, np.cumsum(counts)[:-1])

    def by_station(table: pd.DataFrame) -> dict[int, Floats]:
        values = table[columns].to_numpy()
        return {station: values[own] for station, own in table.groupby("station").indices.items()}

    kept, rejected, none = by_station(points), by_station(rows[~used]), np.zeros((0, 4))
    tracks = model.tracks(epoch_frames)
    names, limits = segments[STATION_KEY].to_numpy(), segments["valid_from"].to_numpy()
    return {
        tuple(names[own[0]]): {
            "points": _packed(kept.get(station, none)),
            "outliers": _packed(rejected.get(station, none)[:_MOST_POINTS]),
            "model": [_packed(curves_of[row]) for row in own],
            "smoothed": [
                _packed(_means(tracks[row], max(steps[station], 1))) for row in own if row in tracks
            ],
            "breaks": np.sort(limits[own])[1:].round(1).tolist(),
            "trend": model.trend(station),
            "averaged": round(max(steps[station], 1), 1) if crowded[station] else 0,
        }
        for station, own in stations.indices.items()
    }
