"""The adjustment that joins stacks: its unknowns, its inputs, and the tests of its links."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag

from trfcore.arrays import Floats, Ints
from trfcore.errors import DatumError
from trfcore.geodesy import helmert
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals import dense
from trfcore.normals.adjustment import Input, per_axis, selection, triples
from trfcore.normals.equations import Conditions, Estimate
from trfcore.normals.frame import Frame, position_design
from trfcore.stages.ties import Tie

#: Variance (m2, or per yr2) added along each Helmert parameter, because minimum constraints
#: leave a stack's covariance singular there. It is taken out again exactly.
_DATUM_VARIANCE = 1e-6

TiePoint = tuple[int, int]


@dataclass(frozen=True)
class StackedTechniques:
    """All stacks' positions, then all their velocities, numbered as one list of vectors."""

    frames: Mapping[str, Frame]
    epoch: float
    segments: pd.DataFrame
    values: Floats
    #: Per vector: its technique, and its row in that technique's own frame.
    technique: np.ndarray
    origin: Ints
    _weights: dict[tuple[str, int], tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, frames: Mapping[str, Frame], epoch: float) -> "StackedTechniques":
        """Number the frames' vectors; `epoch` is that of the Helmert parameters."""
        segments = pd.concat([frame.segments for frame in frames.values()], ignore_index=True)
        groups = segments.groupby(["technique", "velocity"], sort=False)
        velocities = segments.drop_duplicates(["technique", "velocity"])
        technique = np.concatenate([segments["technique"], velocities["technique"]])
        origin = np.concatenate([segments.groupby("technique").cumcount(), velocities["velocity"]])
        values = np.empty((len(origin), 3))
        for name, frame in frames.items():
            values[technique == name] = frame.vectors[origin[technique == name]]
        segments["velocity"] = len(segments) + groups.ngroup()
        return cls(frames, epoch, segments, values, technique, origin)

    def weight(self, name: str, vectors: Ints) -> tuple[Floats, Floats]:
        """The weight of some of a technique's vectors, and their 14 Helmert columns."""
        if (key := (name, hash(vectors.tobytes()))) not in self._weights:
            count = len(self.segments)
            carrier = np.arange(len(self.values))
            carrier[self.segments["velocity"]] = np.arange(count)
            design = helmert.design(self.values[carrier[vectors]])
            years = (
                self.segments["epoch"].to_numpy()[carrier[vectors]] - self.epoch
            ) / DAYS_PER_YEAR
            offsets = np.repeat(vectors < count, 3)[:, None]
            rates = np.repeat(np.where(vectors < count, years, 1.0), 3)[:, None]
            directions = np.hstack([offsets * design, rates * design])
            rows = triples(self.origin[vectors])
            covariance = self.frames[name].covariance[np.ix_(rows, rows)]
            dense.add_product(covariance, _DATUM_VARIANCE * directions, directions)
            try:
                self._weights[key] = dense.invert_factored(dense.factor(covariance)), directions
            except dense.SingularError:
                raise DatumError(f"the covariance of {name} is singular beyond its datum") from None
        return self._weights[key]


@dataclass(frozen=True)
class Links:
    """The ties and the sets of equal velocities, with what the tests have done to them."""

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

    def vectors(self, segments: pd.DataFrame) -> Ints:
        """Every vector that a link touches."""
        tied = np.concatenate([tie.points["segment"].to_numpy() for tie in self.ties])
        tied = tied[tied >= 0]
        return np.unique(
            np.concatenate([tied, segments["velocity"].to_numpy()[tied], *self.shared])
        )

    def reject(self, point: TiePoint, score: float) -> "Links":
        """Without a surveyed point."""
        return replace(self, doubted={**self.doubted, point: ("rejected", score)})

    def downweight(self, point: TiePoint, score: float, variance: float) -> "Links":
        """With a further variance on a surveyed point."""
        ties = list(self.ties)
        ties[point[0]] = ties[point[0]].with_doubt(point[1], variance)
        return replace(self, ties=ties, doubted={**self.doubted, point: ("downweighted", score)})

    def unshare(self, vector: int) -> "Links":
        """With a velocity set free of its site."""
        remaining = (each[each != vector] for each in self.shared)
        return replace(self, shared=[each for each in remaining if len(each) > 1])


@dataclass(frozen=True)
class Doubt:
    """The test of a surveyed `point` or of a shared velocity `vector`."""

    score: float
    error: Floats
    point: TiePoint | None = None
    vector: int | None = None


class Junction:
    """The inputs and unknowns for the listed vectors. Equal velocities are one unknown."""

    def __init__(self, stacks: StackedTechniques, links: Links, vectors: Ints) -> None:
        self._stacks, self._links = stacks, links
        leader = np.arange(len(stacks.values))
        for equal in links.shared:
            leader[equal] = equal[0]
        leaders, numbers = np.unique(leader[vectors], return_inverse=True)
        self._unknown = np.full(len(leader), -1)
        self._unknown[vectors] = numbers
        self.apriori = stacks.values[leaders]

        self._own = {name: vectors[stacks.technique[vectors] == name] for name in stacks.frames}
        self._techniques = {
            name: self._technique_input(name, own) for name, own in self._own.items()
        }
        active = {i: links.active(i) for i in range(len(links.ties))}
        self._ties = {
            i: (points, self._tie_input(links.ties[i], points))
            for i, points in active.items()
            if len(points) > 1
        }
        self.inputs = [*self._techniques.values(), *(each for _, each in self._ties.values())]

    @cached_property
    def segments(self) -> pd.DataFrame:
        """The segments of the combined frame. Meaningful only if all vectors were listed."""
        segments = self._stacks.segments.assign(
            velocity=self._unknown[self._stacks.segments["velocity"]]
        )
        source = segments["velocity_source"]
        measured = (source == "estimated").groupby(segments["velocity"]).transform("any")
        lent = (source == "reference").groupby(segments["velocity"]).transform("any")
        source = source.mask(lent & (source == "none"), "reference")
        return segments.assign(
            velocity_source=source.mask(measured & (source != "estimated"), "site")
        )

    def _technique_input(self, name: str, vectors: Ints) -> Input:
        weight, directions = self._stacks.weight(name, vectors)
        misclosure = self._stacks.values[vectors] - self.apriori[self._unknown[vectors]]
        design = per_axis(selection(self._unknown[vectors], len(self.apriori)))
        return Input(misclosure.ravel(), weight, len(weight), design, directions)

    def _tie_input(self, tie: Tie, points: Ints) -> Input:
        segment = tie.points["segment"].to_numpy()[points]
        design = position_design(self._stacks.segments, segment, tie.epoch, len(self._unknown))
        design = sparse.csr_array(
            (design.data, self._unknown[design.indices], design.indptr),
            (len(points), len(self.apriori)),
        )
        misclosure = tie.positions[points] - design @ self.apriori
        rows = triples(points)
        weight = dense.invert(tie.covariance[np.ix_(rows, rows)])
        translations = np.tile(np.eye(3), (len(points), 1))
        centred = misclosure - misclosure.mean(axis=0)
        return Input(centred.ravel(), weight, len(weight), per_axis(design), translations)

    def _parameters(self, name: str) -> tuple[Floats, Floats, Floats]:
        """G A, G l and the covariance of G l, for a technique's parameters p = G (l - A dx)."""
        each = self._techniques[name]
        gain, root = each.nuisance.recovery, each.nuisance.root
        return (
            gain @ each.design,
            gain @ each.misclosure,
            root @ root.T - _DATUM_VARIANCE * np.eye(14),
        )

    def _sums(self, datum: Mapping[str, Sequence[str]]) -> Floats:
        names = list(self._techniques)
        rows = [
            np.kron(
                np.isin(names, list(listed)), np.eye(14)[np.tile(helmert.select([component]), 2)]
            )
            for component, listed in datum.items()
            if listed
        ]
        return np.vstack([np.zeros((0, 14 * len(names))), *rows])

    def mean_zero(self, datum: Mapping[str, Sequence[str]]) -> Conditions:
        """For each component, the listed techniques' parameters and rates sum to zero."""
        sums = self._sums(datum)
        matrices, values, covariances = zip(*map(self._parameters, self._techniques), strict=True)
        return Conditions(
            sums @ np.vstack(matrices),
            sums @ np.concatenate(values),
            sums @ block_diag(*covariances) @ sums.T,
        )

    def transformations(
        self, estimate: Estimate, datum: Mapping[str, Sequence[str]]
    ) -> pd.DataFrame:
        """Each technique's 14 parameters and their sigmas, under the `mean_zero` datum in use."""
        names = list(self._techniques)
        matrices, values, covariances = zip(*map(self._parameters, names), strict=True)
        matrix, noise, sums = np.vstack(matrices), block_diag(*covariances), self._sums(datum)
        # The noise of G l is tied to the unknowns by the conditions that it enters.
        root = sums.T @ dense.inverse_root(
            sums @ noise @ sums.T, np.full(len(sums), _DATUM_VARIANCE), 1e-7
        )
        free = np.eye(len(noise)) - noise @ root @ root.T
        parameters = free @ (np.concatenate(values) - matrix @ estimate.corrections)
        covariance = free @ (noise + matrix @ estimate.cofactor @ matrix.T) @ free.T
        columns = helmert.NAMES_WITH_RATES
        table = pd.DataFrame(parameters.reshape(-1, 14), columns=columns)
        table[[f"sigma_{name}" for name in columns]] = np.sqrt(
            np.maximum(covariance.diagonal(), 0)
        ).reshape(-1, 14)
        table.insert(0, "technique", names)
        return table

    def doubts(self, estimate: Estimate) -> Iterator[Doubt]:
        """The test of each surveyed point and each shared velocity, in sigmas."""
        for i, (points, each) in self._ties.items():
            # The two points of a single vector test alike; the second stands for it.
            tested = np.arange(1 if len(points) == 2 else 0, len(points))
            for j, error, drop in zip(
                points[tested], *each.test_vectors(estimate, tested), strict=True
            ):
                yield Doubt(np.sqrt(max(drop, 0)), error, point=(i, int(j)))
        sharing = np.concatenate([np.zeros(0, dtype=np.intp), *self._links.shared])
        for name, each in self._techniques.items():
            tested = np.flatnonzero(np.isin(self._own[name], sharing))
            if len(tested):
                for vector, error, drop in zip(
                    self._own[name][tested], *each.test_vectors(estimate, tested), strict=True
                ):
                    yield Doubt(np.sqrt(max(drop, 0)), error, vector=int(vector))
