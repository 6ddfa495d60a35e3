"""A frame at another epoch, in another frame, or fixed to a plate."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from trfcore.assess.pairs import SAME_EPOCH
from trfcore.assess.plates import plate_velocities
from trfcore.errors import TrfError
from trfcore.geodesy import postseismic
from trfcore.geodesy.epochs import DAYS_PER_YEAR, to_decimal_year, to_iso
from trfcore.geodesy.segments import Breaks, for_technique, known_spans, validity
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
    if "valid_from" in table:
        valid_from, valid_to = table[["valid_from", "valid_to"]].to_numpy().T
    else:
        valid_from, valid_to = np.zeros((2, len(table)))
        for letter, own in table.groupby("letter").indices.items():
            breaks = Breaks(for_technique(discontinuities, KINDS.get(letter, "combined")))
            valid_from[own], valid_to[own] = (each[own] for each in validity(table, breaks))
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
    states = states.take(rows).at(epoch)
    if terms is None and periodic is None:
        return states, notes

    values, design = states.values, states.design
    if terms is not None:
        for letter, own in states.table.groupby("letter").indices.items():
            acting, points = (
                for_technique(terms, KINDS.get(letter, "combined")),
                states.table.iloc[own],
            )
            values[own, :3] += postseismic.displacement(acting, points, values[own, :3], epoch)
    if periodic is not None:
        epochs = np.full(len(rows), epoch)
        waves = sparse.csr_array(periodic.motion(rows, epochs) - periodic.design(rows, epochs))
        values[:, :3] += waves @ periodic.vectors
        spread = np.hstack([np.arange(3 * len(rows)).reshape(-1, 3), np.full((len(rows), 3), -1)])
        design = design + picks(spread.ravel(), 3 * len(rows)) @ per_axis(waves)
    values[:, 3:] = np.nan
    return replace(states.with_values(values), design=design), notes


def to_published(states: States, source: str, target: str) -> tuple[States, str]:
    """Apply the EPSG register's transformation between two frames, and name it."""
    from pyproj.transformer import TransformerGroup

    with warnings.catch_warnings(action="ignore"):
        found = TransformerGroup(
            _geocentric(source), _geocentric(target), allow_ballpark=False
        ).transformers
    # The register also holds null and single-epoch transformations, which are wrong by centimetres.
    timed = [
        each
        for each in found
        if each.definition.count("proj=helmert") == each.definition.count("t_epoch=") > 0
    ]
    if not timed:
        raise TrfError(
            f"the EPSG register has no time-dependent transformation from {source} to {target}. "
            "Go by way of an ITRF release, or use --align"
        )
    transformer = min(timed, key=lambda each: each.definition.count("proj=helmert"))
    years, values = np.array([to_decimal_year(epoch) for epoch in states.epochs]), states.values
    now, later = (
        np.column_stack(transformer.transform(*positions.T, years + step, errcheck=True)[:3])
        for step, positions in enumerate(
            [values[:, :3], values[:, :3] + np.nan_to_num(values[:, 3:])]
        )
    )
    velocities = np.where(states.moving[:, None], later - now, np.nan)
    return states.with_values(np.hstack([now, velocities])), transformer.description


def _geocentric(name: str) -> str:
    import difflib

    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    known = {
        each.name.upper(): each.code for each in query_crs_info("EPSG", [PJType.GEOCENTRIC_CRS])
    }
    if name.upper() not in known:
        close = difflib.get_close_matches(name.upper(), known)
        hint = (
            f"Did you mean {' or '.join(close)}?"
            if close
            else "Names are like ITRF2020 or ETRF2000"
        )
        raise TrfError(f"the EPSG register has no frame '{name}'. {hint}")
    return f"EPSG:{known[name.upper()]}"


def fix_to_plate(states: States, vector: ArrayLike, epoch: float) -> States:
    """Take a plate's rotation (mas/yr) out. The two frames coincide at `epoch`."""
    motion = plate_velocities(np.asarray(vector), states.positions)
    years = (states.epochs - epoch)[:, None] / DAYS_PER_YEAR
    return states.with_values(states.values - np.hstack([years * motion, motion]))
