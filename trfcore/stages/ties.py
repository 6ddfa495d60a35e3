"""What joins the techniques at a site: surveyed ties and equal velocities."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.stations import station_rows, unit_factors
from trfcore.geodesy import postseismic
from trfcore.geodesy.segments import for_technique
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.stages.constraints import variance_factor
from trfcore.stages.identity import SITE_RADIUS, same_points, site_of
from trfcore.techniques import LETTERS

#: Velocity breaks of two instruments this close in time (days) are one event.
_SAME_EVENT = 30.0
#: Variance (m2) of a shift added to all points of a survey. The tie's own translation absorbs
#: it, and it makes the covariance regular where the survey held one point fixed.
_COMMON_SHIFT = 1e-6


@dataclass(frozen=True)
class Tie:
    """A survey at one epoch, in a frame of its own that is parallel to the global one."""

    name: str
    epoch: float
    #: `code`, `point`, `domes`; once matched, also `segment` (-1 if none) and the `reason`.
    points: pd.DataFrame
    positions: Floats
    covariance: Floats
    notes: Sequence[str] = ()

    def with_doubt(self, point: int, variance: float) -> "Tie":
        """The tie with a further variance (m2) on each coordinate of a point."""
        covariance, rows = self.covariance.copy(), triples(np.array([point]))
        covariance[rows, rows] += variance
        return replace(self, covariance=covariance)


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
    if np.ptp(epochs) > _SAME_EVENT:
        cause = f"its points' epochs lie {np.ptp(epochs):.0f} days apart; give one file per survey"
        raise InputError(sinex.path, cause)

    units, matrix = unit_factors(sinex, rows), sinex.estimate_matrix
    try:
        if matrix is None:
            notes.append("no covariance matrix: the sigmas are used, without correlations")
            covariance = np.diag(sinex.sigma**2)
        elif matrix.kind == "INFO":
            covariance = dense.invert(matrix.values) * variance_factor(sinex)
        else:
            covariance = matrix.values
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


def match_tie(tie: Tie, segments: pd.DataFrame, positions: Floats, terms: pd.DataFrame) -> Tie:
    """Find each point's segment at the survey, and take its post-seismic motion out."""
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
    surveyed, kinds = tie.positions.copy(), {letter: kind for kind, letter in LETTERS.items()}
    for i in np.flatnonzero(segment >= 0):
        point = segments.iloc[[segment[i]]]
        own = for_technique(terms, kinds[point["letter"].iloc[0]])
        surveyed[i] -= postseismic.displacement(own, point, surveyed[[i]], tie.epoch)[0]
    return replace(
        tie, points=tie.points.assign(segment=segment, reason=reason), positions=surveyed
    )


def equal_velocities(segments: pd.DataFrame, positions: Floats) -> list[Ints]:
    """Sets of velocity vectors that should be equal: one site, and no break between their data."""
    table = segments.assign(site=site_of(segments["domes"]), row=np.arange(len(segments)))
    # A velocity that was only borrowed from a neighbour follows that neighbour.
    table = table[(table["site"] != "") & (table["velocity_source"] != "site")]
    how = dict.fromkeys(
        ["site", "row", "technique", "code", "point", "velocity_from", "velocity_to"], "first"
    )
    velocities = table.groupby("velocity", as_index=False).agg(
        how | {"start": "min", "end": "max", "solutions": "sum"}
    )

    def agree(a: Any, b: Any) -> bool:
        return (
            (a.technique, a.code, a.point) != (b.technique, b.code, b.point)
            and bool(np.linalg.norm(positions[a.row] - positions[b.row]) < SITE_RADIUS)
            and max(a.velocity_from, b.velocity_from) - _SAME_EVENT <= min(a.start, b.start)
            and min(a.velocity_to, b.velocity_to) + _SAME_EVENT >= max(a.end, b.end)
        )

    sets: list[Ints] = []
    for _, site in velocities.sort_values("solutions", ascending=False, kind="stable").groupby(
        "site"
    ):
        clusters: list[list[Any]] = []
        for velocity in site.itertuples():
            fitting = (each for each in clusters if all(agree(velocity, other) for other in each))
            if (cluster := next(fitting, None)) is None:
                clusters.append([velocity])
            else:
                cluster.append(velocity)
        sets += [
            np.array([each.velocity for each in cluster])
            for cluster in clusters
            if len(cluster) > 1
        ]
    return sets
