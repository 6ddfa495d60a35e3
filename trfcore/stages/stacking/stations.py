"""What each station's own series says about the loading model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trfcore.arrays import Ints, Mask
from trfcore.geodesy.ellipsoid import LOCAL
from trfcore.geodesy.segments import Breaks
from trfcore.normals.solution import STATION_KEY
from trfcore.series.model import Trajectory
from trfcore.stages.products import LOADING_COLUMNS, empty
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
    stack = DiagonalStack(series, selection.pieces["station"].to_numpy(), selection.model)
    loads = np.nan_to_num(series.loading)
    model = stack.fit(selection.used, selection.screening.factors, loads).residuals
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
