"""Local ties: surveys, and the segments that their points belong to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.errors import InputError
from trfcore.formats.recognition import identify
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.reader import read_sinex
from trfcore.formats.sinex.stations import station_rows, unit_factors
from trfcore.formats.tables.ties import read_tie_table
from trfcore.geodesy import postseismic
from trfcore.normals import dense
from trfcore.stages.ingestion.constraints import estimate_covariance
from trfcore.stages.stations.identity import NAMESAKE, SITE_RADIUS, same_points, site_of

#: Times this close (days) belong to one survey, or one event.
SAME_EVENT = 30.0
#: Variance (m2) of a shift added to all points of a survey. The tie's own translation absorbs
#: it, and it makes the covariance regular where the survey held one point fixed.
_COMMON_SHIFT = 1e-6
#: The name of the ties between one point's positions in two inputs, and their variance (m2).
SAME_POINT, _SAME_POINT_VARIANCE = "(same point)", 1e-8
#: The name under which the surveyed ties share their variance factors.
TIES = "ties"


@dataclass(frozen=True)
class Tie:
    """A survey at one epoch, in a frame of its own that is parallel to the global one."""

    name: str
    epoch: float
    #: `code`, `point`, `domes`; once matched, also `segment` (-1 if none) and the `reason`.
    points: pd.DataFrame
    #: Geocentric; or, from a table of vectors, relative to the first point until it is matched.
    positions: Floats
    covariance: Floats
    notes: Sequence[str] = ()

    @cached_property
    def site(self) -> str:
        """The site's five DOMES digits, or else the survey's name."""
        return site_of(self.points["domes"]).max() or self.name

    @cached_property
    def segments(self) -> Ints:
        """Each point's segment, once the tie is matched; -1 if it has none."""
        return self.points["segment"].to_numpy()

    @property
    def kind(self) -> str:
        """`TIES`, or `SAME_POINT` for a tie that no one surveyed."""
        return SAME_POINT if self.name == SAME_POINT else TIES


def read_ties(paths: Sequence[str]) -> list[Tie]:
    """The surveys in SINEX files and in tables of vectors."""
    ties = []
    for path in map(Path, paths):
        ties += (
            [tie_from_sinex(read_sinex(path))]
            if identify(path) == "SINEX"
            else ties_from_table(path.name, read_tie_table(path))
        )
    return ties


def tie_from_sinex(sinex: Sinex) -> Tie:
    """The survey in a SINEX file, its points in the file's order."""
    if sinex.estimate is None or sinex.sigma is None:
        raise InputError(sinex.path, "has no SOLUTION/ESTIMATE block, which a tie needs")
    notes = list(sinex.notes)
    points, grouped = station_rows(sinex)
    order = np.argsort(grouped[:, 0])
    points, rows = points.iloc[order].reset_index(drop=True), grouped[order].ravel()
    epochs = sinex.parameters["epoch"].to_numpy()[rows]
    if np.isnan(epochs).any():
        raise InputError(sinex.path, "a surveyed position has no epoch")
    if np.ptp(epochs) > SAME_EVENT:
        cause = f"its points' epochs lie {np.ptp(epochs):.0f} days apart; give one file per survey"
        raise InputError(sinex.path, cause)

    units, matrix = unit_factors(sinex, rows), sinex.estimate_matrix
    try:
        if matrix is None:
            notes.append("no covariance matrix: the sigmas are used, without correlations")
            covariance = np.diag(sinex.sigma**2)
        else:
            covariance = estimate_covariance(sinex)
        covariance = covariance[np.ix_(rows, rows)] * np.outer(units, units)
        covariance += _COMMON_SHIFT * np.tile(np.eye(3), (len(points), len(points)))
        dense.factor(covariance.copy())
    except dense.SingularError:
        cause = "the covariance of the surveyed vectors is not positive definite"
        raise InputError(sinex.path, cause, matrix.line if matrix else None) from None
    positions = (sinex.estimate[rows] * units).reshape(-1, 3)
    points = points[["code", "point", "domes"]]
    return Tie(
        Path(sinex.path).name, float(np.median(epochs)), points, positions, covariance, notes
    )


def ties_from_table(name: str, vectors: pd.DataFrame) -> list[Tie]:
    """Each row of a table of vectors as a survey of its own."""
    ties = []
    for row in vectors.itertuples():
        points = pd.DataFrame(
            {
                "code": [row.from_code, row.to_code],
                "point": "",
                "domes": [row.from_domes, row.to_domes],
            }
        )
        sigmas = np.array([row.sigma_x, row.sigma_y, row.sigma_z])
        correlation = np.array(
            [
                [1, row.corr_xy, row.corr_xz],
                [row.corr_xy, 1, row.corr_yz],
                [row.corr_xz, row.corr_yz, 1],
            ]
        )
        vector = np.array([row.dx, row.dy, row.dz])
        ties.append(
            _vector_tie(
                f"{name}:{row.line}",
                row.epoch,
                points,
                vector,
                correlation * np.outer(sigmas, sigmas),
            )
        )
    return ties


def _vector_tie(
    name: str, epoch: float, points: pd.DataFrame, vector: Floats, covariance: Floats
) -> Tie:
    whole = _COMMON_SHIFT * np.tile(np.eye(3), (2, 2))
    whole[3:, 3:] += covariance
    return Tie(name, epoch, points, np.array([np.zeros(3), vector]), whole)


def identity_ties(segments: pd.DataFrame, positions: Floats) -> list[Tie]:
    """A tie of length zero for each instrument that two inputs hold, while both have data of it.

    Data spans overrun their breaks by days, so a segment is tied only to the one segment of the
    other input with which it shares most time, and at least half of the shorter span.
    """
    pairs = same_points(segments, segments)
    pairs = pairs[pairs["same_code"] & (pairs["left"] < pairs["right"])]
    first, second = (
        segments.iloc[pairs[side]].reset_index(drop=True) for side in ("left", "right")
    )
    start, end = (
        np.maximum(first["start"], second["start"]),
        np.minimum(first["end"], second["end"]),
    )
    near = np.linalg.norm(positions[pairs["left"]] - positions[pairs["right"]], axis=1) < NAMESAKE
    near &= (
        (first["letter"] == second["letter"]) | (first["letter"] == "C") | (second["letter"] == "C")
    )
    shorter = np.minimum(first["end"] - first["start"], second["end"] - second["start"])
    overlap = (end - start)[
        (first["technique"] != second["technique"]) & near & (end - start > shorter / 2)
    ]
    ties, taken = [], set[tuple[int, str]]()
    for i in overlap.sort_values(ascending=False, kind="stable").index:
        rows = pairs[["left", "right"]].iloc[i].to_numpy()
        ends = {(rows[0], second["technique"][i]), (rows[1], first["technique"][i])}
        if ends & taken:
            continue
        taken |= ends
        points = (
            segments.loc[rows, ["code", "point", "domes"]]
            .assign(segment=rows, reason="")
            .reset_index(drop=True)
        )
        tie = _vector_tie(
            SAME_POINT,
            (start[i] + end[i]) / 2,
            points,
            np.zeros(3),
            _SAME_POINT_VARIANCE * np.eye(3),
        )
        ties.append(replace(tie, positions=tie.positions + positions[rows[0]]))
    return ties


def _placed(tie: Tie, segments: pd.DataFrame, positions: Floats) -> Tie:
    """A bare vector, put where the frame has two such points that far apart."""
    candidates = [
        np.flatnonzero(segments["domes"] == domes if domes else segments["code"] == code)
        for code, domes in tie.points[["code", "domes"]].to_numpy()
    ]
    known = [i for i, rows in enumerate(candidates) if len(rows)]
    if not known:
        return tie
    rows = [each[0] if len(each) else -1 for each in candidates]
    if len(known) == 2:
        misses = positions[candidates[1]] - positions[candidates[0]][:, None] - tie.positions[1]
        best = np.unravel_index(np.linalg.norm(misses, axis=2).argmin(), misses.shape[:2])
        rows = [candidates[0][best[0]], candidates[1][best[1]]]
    points = tie.points.copy()
    for i in known:
        points.loc[i, ["point", "domes"]] = segments.loc[rows[i], ["point", "domes"]]
        points.loc[i, "code"] = points.loc[i, "code"] or segments.loc[rows[i], "code"]
    return replace(
        tie,
        points=points,
        positions=tie.positions + positions[rows[known[0]]] - tie.positions[known[0]],
    )


def match_tie(
    tie: Tie, segments: pd.DataFrame, positions: Floats, terms: Mapping[str, pd.DataFrame]
) -> Tie:
    """Find each point's segment at the survey, and take its technique's post-seismic `terms` out."""
    if not tie.positions[0].any():
        tie = _placed(tie, segments, positions)
    pairs = same_points(tie.points, segments)
    # Codes repeat across techniques and the world, so a match must also lie at the site.
    distance = np.linalg.norm(tie.positions[pairs["left"]] - positions[pairs["right"]], axis=1)
    pairs = pairs[distance < SITE_RADIUS]
    candidates = segments.iloc[pairs["right"]]
    valid = (
        (candidates["valid_from"] <= tie.epoch) & (tie.epoch < candidates["valid_to"])
    ).to_numpy()
    best = pairs.assign(solutions=candidates["solutions"].to_numpy())[valid]
    best = best.sort_values(["same_code", "solutions"], ascending=False, kind="stable")
    best = best.drop_duplicates("left").drop_duplicates("right")

    segment = np.full(len(tie.points), -1)
    segment[best["left"]] = best["right"]
    known = np.isin(np.arange(len(segment)), pairs["left"])
    reason = np.select(
        [segment >= 0, known], ["", "has no data in the segment of the survey"], "is in no stack"
    )
    surveyed = tie.positions.copy()
    for i in np.flatnonzero(segment >= 0):
        point = segments.iloc[[segment[i]]]
        own = terms[point["technique"].iloc[0]]
        surveyed[i] -= postseismic.displacement(own, point, surveyed[[i]], tie.epoch)[0]
    return replace(
        tie, points=tie.points.assign(segment=segment, reason=reason), positions=surveyed
    )
