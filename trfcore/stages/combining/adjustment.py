"""The adjustment that joins stacks: its unknowns, its inputs, and the tests of its links.

Each input is l + v = A dx + D p, with dx the corrections to the combined frame's vectors:

    a stack:      its vectors     = the frame's + E p,           p its Helmert parameters
    a local tie:  its positions   = X + (t - t0) V + T (+ R x X), T and R its own
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import Input, InputSum, per_axis, selection, triples
from trfcore.normals.equations import Conditions, Estimate
from trfcore.normals.frame import position_design
from trfcore.stages.combining.links import Links, TiePoint
from trfcore.stages.combining.pole import PoleTie
from trfcore.stages.combining.techniques import StackedTechniques
from trfcore.stages.combining.ties import Tie
from trfcore.stages.combining.transformations import MeanZero, Transformations
from trfcore.stages.datum.conditions import Layout


@dataclass(frozen=True)
class Doubt:
    """The test of a surveyed `point` or of a shared `vector`."""

    score: float
    error: Floats
    point: TiePoint | None = None
    vector: int | None = None


class CombinedAdjustment:
    """The inputs and unknowns for the listed vectors. Vectors that are shared are one unknown.

    Variance factors are given per input: the techniques in their order, then the ties.
    """

    def __init__(
        self,
        stacks: StackedTechniques,
        links: Links,
        vectors: Ints,
        means: Sequence[MeanZero],
        pole: PoleTie | None = None,
        tie_rotations: bool = False,
    ) -> None:
        self._stacks, self._links = stacks, links
        leader = np.arange(len(stacks.origin))
        for equal in links.shared:
            leader[equal] = equal[0]
        leaders, numbers = np.unique(leader[vectors], return_inverse=True)
        #: Each of the stacks' vectors' row among the unknowns; -1 if it was not listed.
        self.unknown = np.full(len(leader), -1)
        self.unknown[vectors] = numbers
        self.apriori = stacks.layout.vectors[leaders]

        self._own = {name: vectors[stacks.technique[vectors] == name] for name in stacks.frames}
        self._techniques = {
            name: self._technique_input(name, own) for name, own in self._own.items()
        }
        active = {i: links.active(i) for i in range(len(links.ties))}
        self.ties = {
            i: (points, self._tie_input(links.ties[i], points, tie_rotations))
            for i, points in active.items()
            if len(points) > 1
        }
        self.inputs = [*self._techniques.values(), *(each for _, each in self.ties.values())]
        self._sum = InputSum(
            self.inputs, stacks.layout.parameters[triples(leaders)], self.apriori.ravel()
        )
        shares = {name: pole.on(name, self._own[name]) for name in pole.shares} if pole else {}
        self._transformations = Transformations(
            self._techniques, means, shares, pole.values if pole else np.zeros(0)
        )

    @cached_property
    def layout(self) -> Layout:
        """The combined frame's. Meaningful only if all vectors were listed."""
        segments, periodic = self._stacks.segments, self._stacks.layout.periodic
        segments = segments.assign(velocity=self.unknown[segments["velocity"]])
        source = segments["velocity_source"]
        measured = (source == "estimated").groupby(segments["velocity"]).transform("any")
        lent = (source == "reference").groupby(segments["velocity"]).transform("any")
        source = source.mask(lent & (source == "none"), "reference")
        segments["velocity_source"] = source.mask(measured & (source != "estimated"), "site")
        return Layout(
            segments, periodic.assign(cosine=self.unknown[periodic["cosine"]]), self.apriori
        )

    def _technique_input(self, name: str, vectors: Ints) -> Input:
        weighted = self._stacks.weighted(name, vectors)
        misclosure = self._stacks.layout.vectors[vectors] - self.apriori[self.unknown[vectors]]
        design = per_axis(selection(self.unknown[vectors], len(self.apriori)))
        return Input(
            misclosure.ravel(), weighted.weight, misclosure.size, design, weighted.directions
        )

    def positions(self, segments: Ints, epoch: float) -> sparse.csr_array:
        """The linear positions of listed segments at an epoch, as a design on the unknowns."""
        design = position_design(self._stacks.segments, segments, epoch, len(self.unknown))
        entries = design.data, self.unknown[design.indices], design.indptr
        return sparse.csr_array(entries, (len(segments), len(self.apriori)))

    def _tie_input(self, tie: Tie, points: Ints, rotations: bool) -> Input:
        design = self.positions(tie.points["segment"].to_numpy()[points], tie.epoch)
        misclosure = tie.positions[points] - design @ self.apriori
        rows = triples(points)
        weight = dense.invert(tie.covariance[np.ix_(rows, rows)])
        directions = helmert.design(tie.positions[points] - tie.positions[points].mean(axis=0))
        own = helmert.select(["origin", "orientation"] if rotations else ["origin"])
        centred = (misclosure - misclosure.mean(axis=0)).ravel()
        return Input(centred, weight, len(weight), per_axis(design), directions[:, own])

    def solve(self, variances: Floats, conditions: Sequence[Conditions] = ()) -> Estimate:
        """Adjust, under further conditions on the unknowns. May raise `UndeterminedError`."""
        every = [self._transformations.conditions(variances), *conditions]
        return self._sum.under(variances).solve(Conditions.join(every, self.apriori.size))

    def parameters(self, variances: Floats, estimate: Estimate) -> tuple[Floats, Floats]:
        """Each technique's Helmert parameters (techniques, 7 x terms), and their sigmas."""
        values, covariance = self._transformations.estimates(variances, estimate)
        return values, np.sqrt(np.maximum(covariance.diagonal(), 0)).reshape(values.shape)

    def doubts(self, variances: Floats, estimate: Estimate) -> Iterator[Doubt]:
        """The test of each surveyed point and each shared vector, in sigmas."""
        for (i, (points, each)), variance in zip(
            self.ties.items(), variances[len(self._own) :], strict=True
        ):
            # The two points of a single vector test alike; the second stands for it.
            tested = np.arange(1 if len(points) == 2 else 0, len(points))
            for j, error, drop in zip(
                points[tested], *each.test_vectors(estimate, tested, variance), strict=True
            ):
                yield Doubt(np.sqrt(max(drop, 0)), error, point=(i, int(j)))
        sharing = np.concatenate([np.arange(0), *self._links.shared])
        for (name, each), variance in zip(self._techniques.items(), variances, strict=False):
            if len(tested := np.flatnonzero(np.isin(self._own[name], sharing))):
                found = each.test_vectors(estimate, tested, variance)
                for vector, error, drop in zip(self._own[name][tested], *found, strict=True):
                    yield Doubt(np.sqrt(max(drop, 0)), error, vector=int(vector))
