"""What each station's own series says: about the loading model, and about its noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trfcore.arrays import Ints, Mask
from trfcore.config import Models
from trfcore.geodesy.ellipsoid import LOCAL, local_axes
from trfcore.geodesy.segments import Breaks
from trfcore.normals.frame import Frame
from trfcore.normals.solution import STATION_KEY
from trfcore.series.model import StationSeries, Trajectory
from trfcore.series.noise import velocity_errors
from trfcore.stages.products import LOADING_COLUMNS, NOISE_COLUMNS, empty
from trfcore.stages.stacking.screening import DiagonalStack
from trfcore.stages.stacking.selection import Selection
from trfcore.stages.stacking.series import Series


def rows_by_station(
    series: Series, pieces: pd.DataFrame, among: Mask
) -> Iterator[tuple[tuple[str, str], Ints]]:
    """Each station's name, and its observations in order of time."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(series.times[rows], kind="stable")]
    names = pieces[STATION_KEY].iloc[series.piece_of[rows]]
    for name, own in names.groupby(STATION_KEY).indices.items():
        yield name, rows[own]


def loading_gain(series: Series, selection: Selection) -> tuple[pd.DataFrame, list[str]]:
    """Per station and component, then for all ("*"): WRMS without and with the model, and admittance.

    The model goes through the same fit as the data, so only what the stack cannot absorb counts.
    """
    covered = np.isfinite(series.loading[:, 0]) & selection.used
    if not covered.any():
        return empty(LOADING_COLUMNS), []
    thin = DiagonalStack(series, selection.pieces["station"].to_numpy(), selection.model)
    model = thin.fit(selection.used, np.nan_to_num(series.loading)).residuals
    after, weights = selection.screening.fit.residuals, series.sigmas**-2
    rows = []
    for name, own in [
        *rows_by_station(series, selection.pieces, covered),
        (("*", "*"), np.flatnonzero(covered)),
    ]:
        w, m, r = weights[own], model[own], after[own]
        wrms = [np.sqrt(np.average(each**2, weights=w, axis=0)) for each in (r + m, r)]
        power = np.sum(w * m**2, axis=0)
        admittance = np.sum(w * m * (r + m), axis=0) / np.where(power > 0, power, np.nan)
        rows += [
            (*name, c, len(own), *each) for c, *each in zip(LOCAL, *wrms, admittance, strict=True)
        ]
    lacking = np.unique(
        selection.pieces["code"].to_numpy()[series.piece_of[selection.used & ~covered]]
    )
    notes = (
        [f"no loading is given for some or all epochs of {', '.join(lacking)}"]
        if len(lacking)
        else []
    )
    return pd.DataFrame(rows, columns=LOADING_COLUMNS), notes


def trajectory_of(name: tuple[str, str], breaks: Breaks, periodic: pd.DataFrame) -> Trajectory:
    """A station's breaks, and the periods that it has terms for."""
    own = (periodic["code"] == name[0]) & (periodic["point"] == name[1])
    return Trajectory(
        breaks.bounds(name)[1:-1],
        breaks.bounds(name, velocity=True)[1:-1],
        periodic["period_days"][own].tolist(),
    )


def velocity_noise(
    series: Series, selection: Selection, breaks: Breaks, frame: Frame, models: Models
) -> pd.DataFrame:
    """Each segment's velocity in east, north and up, its formal sigma, and a realistic one if asked.

    A realistic sigma comes from the station's own noise, and is never below the formal one.
    """
    segments, axes = frame.segments, local_axes(frame.vectors[: len(frame.segments)])
    formal = np.sqrt(np.einsum("nij,njk,nik->ni", axes, frame.state_blocks(0.0)[:, 3:, 3:], axes))
    realistic = np.full((4, len(segments), 3), np.nan)
    rows_of = segments.groupby(STATION_KEY).indices
    aligned = selection.screening.fit.aligned
    stations = {
        name: (
            StationSeries(series.times[rows], aligned[rows], series.sigmas[rows]),
            trajectory_of(name, breaks, frame.periodic),
        )
        for name, rows in rows_by_station(series, selection.pieces, selection.used & models.noise)
    }
    for (name, (_, trajectory)), found in zip(
        stations.items(), velocity_errors(stations.values()), strict=True
    ):
        own = rows_of[name]
        interval = np.searchsorted(
            trajectory.velocity_breaks, segments["velocity_from"].to_numpy()[own], side="right"
        )
        for i, errors in enumerate(found):
            realistic[0, own, i] = np.maximum(errors.sigmas[interval], formal[own, i])
            realistic[1:, own, i] = np.array([[errors.white], [errors.power_law], [errors.index]])
    table = segments.loc[segments.index.repeat(3), [*STATION_KEY, "soln"]].assign(
        component=LOCAL * len(segments)
    )
    velocities = np.einsum("nij,nj->ni", axes, frame.vectors[segments["velocity"]])
    table[NOISE_COLUMNS[4:]] = np.column_stack(
        [each.ravel() for each in (velocities, formal, *realistic)]
    )
    return table[np.repeat(segments["velocity_source"].to_numpy() == "estimated", 3)].reset_index(
        drop=True
    )
