"""A ready long-term frame, made elsewhere, as a technique's stack."""

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.config import ReferenceFrame
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.stations import state_rows, unit_factors
from trfcore.geodesy.segments import Breaks, known_spans, validity
from trfcore.normals.adjustment import triples
from trfcore.normals.frame import POSITION, POSITION_SIGMA, VELOCITY, VELOCITY_SIGMA, Frame
from trfcore.normals.solution import STATION_KEY
from trfcore.notes import Flag, Note
from trfcore.stages.datum.reference import choose_core
from trfcore.stages.ingestion.constraints import estimate_covariance
from trfcore.stages.products import Stack, empty
from trfcore.stages.stations.identity import site_of
from trfcore.techniques import LETTERS

#: Sigmas (m, m/yr) for values that come without one, and of a velocity that is not given.
_UNSTATED, _ANY_VELOCITY = (1e-3, 1e-3), 0.1
#: Velocities that differ by no more (m/yr), and are known to, were constrained to be one.
_SAME_VELOCITY = 2.5e-5


def ready_frame_as_stack(
    table: pd.DataFrame,
    sinex: Sinex | None,
    technique: str,
    kind: str,
    breaks: Breaks,
    reference: pd.DataFrame | None,
    options: ReferenceFrame | None,
) -> Stack:
    """From a frame's segments, and its SINEX if that has a covariance."""
    table = table.sort_values([*STATION_KEY, "start", "soln"], ignore_index=True)
    moving, notes = table[VELOCITY].notna().all(axis=1).to_numpy(), []
    segments = _with_validity(table, breaks).assign(
        technique=technique,
        letter=LETTERS.get(kind) or table["letter"].replace("", "C"),
        velocity_source=np.where(moving, "estimated", "none"),
        core=False,
    )
    states = np.nan_to_num(np.vstack([table[POSITION], table[VELOCITY]]))
    sigmas = np.vstack(
        [table[POSITION_SIGMA], np.where(moving[:, None], table[VELOCITY_SIGMA], _ANY_VELOCITY)]
    )
    if (unstated := ~(sigmas > 0)).any():
        sigmas = np.where(unstated, np.repeat(_UNSTATED, len(table))[:, None], sigmas)
        notes.append(f"{unstated.sum()} values have no sigma, and get 1 mm or 1 mm/yr")

    if sinex is None or sinex.estimate_matrix is None:
        text = "the frame has no covariance matrix: its sigmas are used, without correlations"
        notes.append(Note(text, Flag.NO_COVARIANCE))
        leader = _shared_velocities(segments, states[len(table) :], moving, None)
        kept = np.concatenate([np.arange(len(table)), len(table) + np.unique(leader)])
        covariance = np.diag(sigmas[kept].ravel() ** 2)
    else:
        covariance = _covariance(sinex, table, sigmas)
        leader = _shared_velocities(
            segments, states[len(table) :], moving, covariance[3 * len(table) :, 3 * len(table) :]
        )
        kept = np.concatenate([np.arange(len(table)), len(table) + np.unique(leader)])
        covariance = covariance[np.ix_(triples(kept), triples(kept))]

    segments["velocity"] = len(table) + np.unique(leader, return_inverse=True)[1]
    same = segments.groupby([*STATION_KEY, "velocity"])
    segments["velocity_from"], segments["velocity_to"] = (
        same["valid_from"].transform("min"),
        same["valid_to"].transform("max"),
    )
    if reference is not None and options is not None:
        core, said = choose_core(segments, states[kept], reference, options)
        segments.loc[core.rows, "core"] = True
        notes += said
    periodic = empty("technique code point period_days cosine".split())
    return Stack(Frame(segments, periodic, states[kept], covariance), notes=notes)


def _with_validity(table: pd.DataFrame, breaks: Breaks) -> pd.DataFrame:
    segments = table[[*STATION_KEY, "soln", "domes", "description", "epoch"]].copy()
    segments["valid_from"], segments["valid_to"] = validity(table, breaks)
    segments["start"], segments["end"] = known_spans(table)
    return segments.assign(solutions=np.maximum(segments["end"] - segments["start"], 1).astype(int))


def _covariance(sinex: Sinex, table: pd.DataFrame, sigmas: Floats) -> Floats:
    """Of all positions, then all velocities; `sigmas` serve where the matrix says nothing."""
    matrix = estimate_covariance(sinex)
    rows = state_rows(sinex, table).reshape(-1, 2, 3).transpose(1, 0, 2).ravel()
    given = np.flatnonzero((rows >= 0) & (matrix.diagonal()[rows] > 0))
    units, covariance = unit_factors(sinex, rows[given]), np.diag(sigmas.ravel() ** 2)
    covariance[np.ix_(given, given)] = matrix[np.ix_(rows[given], rows[given])] * np.outer(
        units, units
    )
    return covariance


def _shared_velocities(
    segments: pd.DataFrame, velocities: Floats, moving: np.ndarray, covariance: Floats | None
) -> Ints:
    """For each segment, the first one that has the same velocity by construction.

    Without a covariance, that can be told only for the segments of one point.
    """
    leader, points = np.arange(len(segments)), segments["code"] + segments["point"]
    sites = site_of(segments["domes"])
    groups = points if covariance is None else sites.where(sites != "", points)
    for rows in groups[moving].groupby(groups[moving]).groups.values():
        for i, row in enumerate(rows):
            for other in dict.fromkeys(leader[rows[:i]]):
                same = np.abs(velocities[row] - velocities[other]).max() <= _SAME_VELOCITY
                if same and covariance is not None:
                    a, b = triples(np.array([row])), triples(np.array([other]))
                    same = (
                        covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
                    ).max() <= _SAME_VELOCITY**2
                if same:
                    leader[row] = other
                    break
    return leader
