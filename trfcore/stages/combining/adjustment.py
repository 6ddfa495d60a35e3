"""The adjustment that joins stacks: its unknowns, its inputs, and the tests of its links."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import Input, per_axis, selection, sum_inputs, triples
from trfcore.normals.equations import Conditions, Estimate
from trfcore.normals.frame import position_design
from trfcore.stages.combining.links import Links, TiePoint
from trfcore.stages.combining.pole import PoleTie
from trfcore.stages.combining.techniques import DATUM_VARIANCE, StackedTechniques
from trfcore.stages.combining.ties import Tie
from trfcore.stages.datum.conditions import Layout


@dataclass(frozen=True)
class MeanZero:
    """The mean over some techniques of each selected Helmert parameter is zero, within a sigma."""

    techniques: Sequence[str]
    parameters: Mask
    sigmas: Floats | None = None


@dataclass(frozen=True)
class Doubt:
    """The test of a surveyed `point` or of a shared `vector`."""

    score: float
    error: Floats
    point: TiePoint | None = None
    vector: int | None = None


@dataclass(frozen=True)
class _Coupled:
    """S p + J dx = values, on all techniques' parameters p = G (l - A dx) + noise."""

    on_parameters: Floats
    on_unknowns: Floats
    values: Floats
    covariance: Floats
    noise: Floats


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
        self._stacks, self._links, self._means, self._pole = stacks, links, means, pole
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

    @cached_property
    def _recovery(self) -> tuple[Floats, Floats, Mask]:
        """G A and G l of all techniques, and which of their parameters the listed vectors show."""
        gains = [(each.nuisance.recovery, each) for each in self._techniques.values()]
        return (
            np.vstack([gain @ each.design for gain, each in gains]),
            np.concatenate([gain @ each.misclosure for gain, each in gains]),
            np.array([each.directions.any(axis=0) for _, each in gains]),
        )

    def _coupled(self, variances: Floats) -> _Coupled:
        names, present = list(self._techniques), self._recovery[2]
        noises = [
            variance * (each.nuisance.root @ each.nuisance.root.T - DATUM_VARIANCE * np.diag(shown))
            for each, variance, shown in zip(
                self._techniques.values(), variances, present, strict=False
            )
        ]
        rows, sigmas = [], []
        for mean in self._means:
            for parameter in np.flatnonzero(mean.parameters):
                if (members := np.isin(names, list(mean.techniques)) & present[:, parameter]).any():
                    rows.append(
                        np.kron(members / members.sum(), np.eye(present.shape[1])[parameter])
                    )
                    sigmas.append(0.0 if mean.sigmas is None else mean.sigmas[parameter])
        on_parameters = np.array(rows).reshape(len(rows), present.size)
        on_unknowns, values = np.zeros((len(rows), self.apriori.size)), np.zeros(len(rows))
        covariance = np.diag(np.square(sigmas))
        if self._pole is not None and self._pole.shares:
            count = len(self._pole.values)
            turns, gradient = (
                np.zeros((count, *present.shape)),
                np.zeros((count, self.apriori.size)),
            )
            sums, scatter = self._pole.values.copy(), np.zeros((count, count))
            for name in self._pole.shares:
                share, each, i = (
                    self._pole.on(name, self._own[name]),
                    self._techniques[name],
                    names.index(name),
                )
                turns[:, i] = share.turns
                gradient += share.gradient @ each.design
                sums += share.gradient @ each.misclosure
                scatter += variances[i] * share.covariance
            # The sums have a sigma near one; in millimetres they are like the other conditions.
            on_parameters = np.vstack([on_parameters, 1e-3 * turns.reshape(count, -1)])
            on_unknowns, values = (
                np.vstack([on_unknowns, 1e-3 * gradient]),
                np.append(values, 1e-3 * sums),
            )
            covariance = block_diag(covariance, 1e-6 * scatter)
        return _Coupled(on_parameters, on_unknowns, values, covariance, block_diag(*noises))

    def solve(self, variances: Floats, conditions: Sequence[Conditions] = ()) -> Estimate:
        """Adjust, under further conditions on the unknowns. May raise `dense.SingularError`."""
        coupled, (through, observed, _) = self._coupled(variances), self._recovery
        sums = coupled.on_parameters
        own = Conditions(
            coupled.on_unknowns - sums @ through,
            coupled.values - sums @ observed,
            coupled.covariance + sums @ coupled.noise @ sums.T,
        )
        return sum_inputs(self.inputs, variances).solve(
            Conditions.join([own, *conditions], self.apriori.size)
        )

    def parameters(self, variances: Floats, estimate: Estimate) -> tuple[Floats, Floats]:
        """Each technique's Helmert parameters (techniques, 7 x terms), and their sigmas."""
        coupled, (through, observed, present) = self._coupled(variances), self._recovery
        sums, noise = coupled.on_parameters, coupled.noise
        # The noise of G l takes its share of what the conditions leave unmet.
        total = coupled.covariance + sums @ noise @ sums.T
        root = dense.inverse_root(total, np.full(len(total), DATUM_VARIANCE), 1e-7)
        gain = noise @ sums.T @ root @ root.T
        free = np.eye(len(noise)) - gain @ sums
        slope = free @ through + gain @ coupled.on_unknowns
        values = free @ observed + gain @ coupled.values - slope @ estimate.corrections
        spread = (free @ noise).diagonal() + np.einsum("ij,ij->i", slope @ estimate.cofactor, slope)
        return values.reshape(present.shape), np.sqrt(np.maximum(spread, 0)).reshape(present.shape)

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
