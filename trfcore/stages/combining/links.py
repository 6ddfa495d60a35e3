"""What joins the techniques at a site: surveyed ties, equal velocities and equal periodic terms."""

from collections.abc import Collection, Hashable, Mapping, Sequence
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

#: A tie's number and one of its points; or the number of one of the stacks' vectors.
Member = Hashable


@dataclass(frozen=True)
class Outcome:
    """What its test made of a member: used, downweighted, rejected or indispensable."""

    status: str
    score: float = np.nan
    #: Its error in east, north and up, and that error's sigma in the worst direction.
    error: Floats = field(default_factory=lambda: np.full(3, np.nan))
    sigma: float = np.nan


@dataclass(frozen=True)
class Links:
    """The ties and the sets of vectors that move together, with what the tests have done to them."""

    ties: Sequence[Tie]
    shared: Sequence[Ints]
    outcomes: Mapping[Member, Outcome] = field(default_factory=dict)
    #: The further variance on each component of a down-weighted member.
    further: Mapping[Member, float] = field(default_factory=dict)

    def outcome(self, member: Member) -> Outcome:
        """That of a member. A surveyed point that is in no stack is unmatched."""
        unmatched = isinstance(member, tuple) and self.ties[member[0]].segments[member[1]] < 0
        return self.outcomes.get(member) or Outcome("unmatched" if unmatched else "used")

    def active(self, tie: int) -> Ints:
        """The points of a tie that enter the adjustment."""
        matched = np.flatnonzero(self.ties[tie].segments >= 0)
        return matched[[self.outcome((tie, j)).status != "rejected" for j in matched.tolist()]]

    def site_of(self, member: Member, stacks: StackedTechniques) -> str:
        """A member's site."""
        return self.ties[member[0]].site if isinstance(member, tuple) else stacks.sites[member]

    def judged(self, member: Member, outcome: Outcome, variance: float = 0.0) -> "Links":
        """With a member's outcome, and a further variance on it."""
        further = {**self.further, member: self.further.get(member, 0.0) + variance}
        return replace(self, outcomes={**self.outcomes, member: outcome}, further=further)

    def without(self, member: Member, outcome: Outcome, stacks: StackedTechniques) -> "Links":
        """Without a surveyed point; or with a vector set free, a cosine with its sine."""
        vectors = stacks.with_other_wave(member) if isinstance(member, int) else []
        remaining = (each[~np.isin(each, vectors)] for each in self.shared)
        return replace(self.judged(member, outcome), shared=[it for it in remaining if len(it) > 1])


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
