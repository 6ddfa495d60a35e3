"""What joins the techniques at a site: surveyed ties, equal velocities and equal periodic terms."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.config import Ties
from trfcore.stages.combining.techniques import StackedTechniques
from trfcore.stages.combining.ties import SAME_EVENT, Tie, identity_ties, match_tie
from trfcore.stages.datum.conditions import Layout, Term
from trfcore.stages.stations.identity import SITE_RADIUS, site_of

TiePoint = tuple[int, int]


@dataclass(frozen=True)
class Links:
    """The ties and the sets of equal vectors, with what the tests have done to them."""

    ties: Sequence[Tie]
    shared: Sequence[Ints]
    #: Status and score of each (tie, point) that failed its test.
    doubted: Mapping[TiePoint, tuple[str, float]] = field(default_factory=dict)

    def verdict(self, tie: int, point: int) -> tuple[str, float]:
        """A surveyed point's status, and its score if it was doubted."""
        matched = self.ties[tie].points["segment"].iloc[point] >= 0
        return self.doubted.get((tie, point), ("used" if matched else "unmatched", np.nan))

    def active(self, tie: int) -> Ints:
        """The points of a tie that enter the adjustment."""
        matched = np.flatnonzero(self.ties[tie].points["segment"] >= 0)
        rejected = [
            j for (i, j), (status, _) in self.doubted.items() if i == tie and status == "rejected"
        ]
        return np.setdiff1d(matched, rejected).astype(np.intp)

    def vectors(self, stacks: StackedTechniques) -> Ints:
        """Every vector that a link touches, and a few that pin down each technique's datum."""
        tied = np.concatenate([stacks.anchors(), *(tie.points["segment"] for tie in self.ties)])
        tied = tied[tied >= 0]
        return np.unique(
            np.concatenate([tied, stacks.segments["velocity"].to_numpy()[tied], *self.shared])
        )

    def reject(self, point: TiePoint, score: float) -> "Links":
        """Without a surveyed point."""
        return replace(self, doubted={**self.doubted, point: ("rejected", score)})

    def downweight(self, point: TiePoint, score: float, variance: float) -> "Links":
        """With a further variance on a surveyed point."""
        ties = list(self.ties)
        ties[point[0]] = ties[point[0]].with_doubt(point[1], variance)
        return replace(self, ties=ties, doubted={**self.doubted, point: ("downweighted", score)})

    def unshare(self, vectors: Sequence[int]) -> "Links":
        """With vectors set free of their site."""
        remaining = (each[~np.isin(each, vectors)] for each in self.shared)
        return replace(self, shared=[each for each in remaining if len(each) > 1])


def site_links(
    stacks: StackedTechniques,
    surveys: Sequence[Tie],
    terms: Mapping[str, pd.DataFrame],
    options: Ties,
) -> Links:
    """The surveys matched to segments, the points that two inputs hold, and equal velocities."""
    segments, positions = stacks.segments, stacks.layout.vectors
    ties = [match_tie(survey, segments, positions, terms) for survey in surveys]
    shared = (
        equal_velocities(segments, positions, options.free_sites)
        if options.equal_velocities
        else []
    )
    return Links(ties + identity_ties(segments, positions), shared)


def equal_velocities(
    segments: pd.DataFrame, positions: Floats, free_sites: Collection[str] = ()
) -> list[Ints]:
    """Sets of velocity vectors that should be equal: one site, and no break between their data."""
    table = segments.assign(site=site_of(segments["domes"]), row=np.arange(len(segments)))
    # A velocity borrowed from a neighbour follows that neighbour. One borrowed from the reference
    # would bring the reference's datum into the technique's rates.
    borrowed = table["velocity_source"].isin(["site", "reference"])
    table = table[~table["site"].isin(["", *free_sites]) & ~borrowed]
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
            and max(a.velocity_from, b.velocity_from) - SAME_EVENT <= min(a.start, b.start)
            and min(a.velocity_to, b.velocity_to) + SAME_EVENT >= max(a.end, b.end)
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


def equal_periodic(
    layout: Layout, period: float, techniques: Collection[str], free_sites: Collection[str]
) -> list[Ints]:
    """Sets of the listed techniques' cosine vectors of a period that belong to one site."""
    segments = layout.segments.assign(
        cosine=layout.vector_rows(Term(period, 0)), site=site_of(layout.segments["domes"])
    )
    usable = (
        (segments["cosine"] >= 0)
        & segments["technique"].isin(techniques)
        & ~segments["site"].isin(["", *free_sites])
    )
    sets = []
    for _, site in segments[usable].drop_duplicates("cosine").groupby("site"):
        near = (
            np.linalg.norm(layout.vectors[site.index] - layout.vectors[site.index[0]], axis=1)
            < SITE_RADIUS
        )
        if site["technique"][near].nunique() > 1:
            sets.append(site["cosine"][near].to_numpy())
    return sets
