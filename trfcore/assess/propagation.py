"""A frame at another epoch, or fixed to a plate."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from trfcore.assess.pairs import SAME_EPOCH
from trfcore.assess.plates import plate_velocities
from trfcore.errors import TrfError
from trfcore.geodesy import postseismic
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_iso
from trfcore.geodesy.segments import (
    Breaks,
    for_technique,
    has_validity,
    known_spans,
    undated_segments,
    validity,
)
from trfcore.normals.adjustment import per_axis
from trfcore.normals.frame import Frame
from trfcore.normals.states import STATION, States, picks
from trfcore.techniques import KINDS


def to_epoch(
    states: States,
    epoch: float,
    discontinuities: pd.DataFrame,
    terms: pd.DataFrame | None = None,
    periodic: Frame | None = None,
) -> tuple[States, list[str]]:
    """Each station's segment that is valid at the epoch, moved to it; and notes.

    With post-seismic `terms`, or the `periodic` terms of the frame that the states are from, the
    positions are no longer linear, and the velocities are left out.
    """
    table = states.table
    valid_from, valid_to = np.zeros((2, len(table)))
    # A campaign may have two techniques of one kind, whose stations have the same names.
    for (_, letter), own in table.groupby(["technique", "letter"]).indices.items():
        breaks = Breaks(for_technique(discontinuities, KINDS.get(letter, "combined")))
        valid_from[own], valid_to[own] = validity(table.iloc[own], breaks)
    valid = (valid_from <= epoch) & (epoch < valid_to)
    rows = np.flatnonzero(valid & (states.moving | (np.abs(states.epochs - epoch) <= SAME_EPOCH)))
    if not len(rows):
        raise TrfError(
            f"no station of {states.name} has a velocity that takes it to {to_iso(epoch)}"
        )
    notes = []
    everyone, kept = (
        set(each.itertuples(index=False)) for each in (table[STATION], table[STATION].iloc[rows])
    )
    if lost := sorted(code for _, code, _ in everyone - kept):
        notes.append(f"left out, with no velocity or no segment at that epoch: {', '.join(lost)}")
    start, end = (each[rows] for each in known_spans(table))
    if outside := int(np.sum((epoch < start - SAME_EPOCH) | (epoch > end + SAME_EPOCH))):
        notes.append(f"{outside} station(s) are extrapolated beyond their segment's data")
    # Without a listed break in a gap, a segment is taken to hold until the next one's data begin.
    unsure = (epoch > end) & np.isin(valid_to[rows], table["start"]) & np.isfinite(valid_to[rows])
    if (
        unsure := unsure
        & ~np.isin(valid_to[rows], discontinuities["end"])
        & ~has_validity(table)[rows]
    ).any():
        codes = ", ".join(table["code"].iloc[rows[unsure]])
        notes.append(
            f"between two segments, of which the earlier is taken (see --discontinuities): {codes}"
        )
    endless = np.isinf(valid_from[rows]) & np.isinf(valid_to[rows])
    several = table.duplicated(STATION, keep=False).to_numpy()
    if (guessed := endless & (several & undated_segments(table))[rows]).any():
        codes = ", ".join(table["code"].iloc[rows[guessed]])
        notes.append(
            f"segments without dates, of which the last is taken (see --discontinuities): {codes}"
        )
    if not states.has_matrix:
        notes.append(
            "the sigmas are moved without the correlation of position and velocity, which is not given"
        )
    states = states.take(rows).at(epoch)
    if terms is None and periodic is None:
        return states, notes

    values, design = states.values, states.design
    if terms is not None:
        # A receiver that has no segment at this epoch still tells which monument its model is for.
        terms, said = postseismic.terms_for_points(terms, table)
        notes += said
        for letter, own in states.table.groupby("letter").indices.items():
            acting, points = (
                for_technique(terms, KINDS.get(letter, "combined")),
                states.table.iloc[own],
            )
            values[own, :3] += postseismic.displacement(acting, points, values[own, :3], epoch)
        if terms.empty:
            raise TrfError(f"the post-seismic models are for none of the stations of {states.name}")
        corrected = np.sum((values[:, :3] != states.positions).any(axis=1))
        notes.append(f"post-seismic motion was added at {corrected} station(s)")
    if periodic is not None:
        epochs = np.full(len(rows), epoch)
        waves = sparse.csr_array(periodic.motion(rows, epochs) - periodic.design(rows, epochs))
        values[:, :3] += waves @ periodic.vectors + periodic.subtracted_motion(rows, epochs)
        spread = np.hstack([np.arange(3 * len(rows)).reshape(-1, 3), np.full((len(rows), 3), -1)])
        design = design + picks(spread.ravel(), 3 * len(rows)) @ per_axis(waves)
    values[:, 3:] = np.nan
    return replace(states.with_values(values), design=design), notes


def fix_to_plate(states: States, vector: ArrayLike, epoch: float) -> States:
    """Take a plate's rotation (mas/yr) out. The two frames coincide at `epoch`."""
    motion = plate_velocities(np.asarray(vector), states.positions)
    years = (states.epochs - epoch)[:, None] / DAYS_PER_YEAR
    return states.with_values(states.values - np.hstack([years * motion, motion]))
