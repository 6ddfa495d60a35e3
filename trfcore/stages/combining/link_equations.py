"""The observation equations of all local ties and co-motion constraints, as one sparse system.

A *link* is a tie's points, or a site's velocities, or the cosines or sines of one of its periods.
Its k *members* are observed in east, north and up, less a shift that they have in common:

    l + v = A dx + D p,     covariance K = S K0 S + further variances of doubted members

For a tie, K0 is the survey's covariance and S its factors. For a co-motion, l is zero, K0 is the
unit matrix and S its sigmas. S has one value for east and north and one for up, which all links of
a kind share.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals.adjustment import per_axis, selection, triples
from trfcore.normals.equations import Estimate, NormalEquations
from trfcore.stages.combining.links import Links
from trfcore.stages.combining.techniques import StackedTechniques

#: An error that leaves less than this share of its weight in the residuals cannot be tested.
_LEAST_SHARE = 1e-7
#: Points are in a line if none is off it by this share of its length.
_IN_A_LINE = 1e-3


@dataclass(frozen=True)
class _Link:
    kind: str
    members: list[Hashable]
    axes: Floats
    #: K0 (3 k, 3 k) and D (3 k, 6), in east, north and up.
    covariance: Floats
    directions: Floats


@dataclass(frozen=True)
class MemberTests:
    """Baarda's test of each of m members for an error of its own, in east, north and up."""

    #: The error (m, 3) that best explains the residuals, and its size in sigmas (3-D).
    errors: Floats
    scores: Floats
    #: The sigma of that error in its worst direction.
    sigmas: Floats
    #: Each component's residual over its own sigma, and the share of an error that it shows (m, 3).
    normalised: Floats
    shares: Floats
    #: Each member's part of the adjustment's redundancy.
    redundancies: Floats


class LinkEquations:
    """Of the links among some unknowns. `unknown` gives each of the stacks' vectors' row in dx."""

    def __init__(
        self,
        stacks: StackedTechniques,
        links: Links,
        unknown: Ints,
        apriori: Floats,
        positions: Callable[[Ints, Floats], sparse.csr_array],
        tie_rotations: bool,
    ) -> None:
        ties = [
            (i, tie, own) for i, tie in enumerate(links.ties) if len(own := links.active(i)) > 1
        ]
        sets = [] if links.exact else list(links.shared)
        self._links = [
            _tie_link(tie.kind, i, own, tie.positions[own], tie.covariance, tie_rotations)
            for i, tie, own in ties
        ] + [_co_motion(stacks.motion_of(each[0]), each, stacks.places[each[0]]) for each in sets]
        self._further = links.further
        sizes = np.array([len(link.members) for link in self._links], dtype=int)
        self._starts = np.cumsum(sizes) - sizes
        #: Per member: its name, its link's kind, and the share of it that is not its link's shift.
        self.members = [member for link in self._links for member in link.members]
        self.kinds = np.repeat([link.kind for link in self._links], sizes)
        self.link_of = np.repeat(np.arange(len(sizes)), sizes)
        self.freedom = 1 - 1 / sizes[self.link_of]

        nothing = np.arange(0)
        segments = np.concatenate([nothing, *(tie.segments[own] for _, tie, own in ties)])
        epochs = np.concatenate([nothing, *(np.full(len(own), tie.epoch) for _, tie, own in ties)])
        vectors = unknown[np.concatenate([nothing, *sets])]
        design = sparse.vstack(
            [positions(segments, epochs), selection(vectors, len(apriori))], "csr"
        )
        observed = np.vstack([*(tie.positions[own] for _, tie, own in ties), 0 * apriori[vectors]])
        misclosures = observed - design @ apriori
        # The shift is eliminated, so taking the first member's out changes nothing but the digits.
        misclosures -= misclosures[self._starts[self.link_of]]
        axes = np.reshape([link.axes for link in self._links], (-1, 3, 3))[self.link_of]
        count = np.arange(len(axes) + 1)
        turn = sparse.bsr_array((axes, count[:-1], count), (axes.size // 3,) * 2)
        self._design = sparse.csr_array(turn @ per_axis(design))
        self._misclosures = turn @ misclosures.ravel()

    def _weights(self, scales: Mapping[str, Floats]) -> tuple[sparse.csr_array, Floats]:
        """P - P D inv(D'P D) D'P, and each member's part of the observations that are left."""
        values, rows, columns = ([np.zeros(0, dtype)] for dtype in (float, int, int))
        observations, sizes = np.zeros(len(self.members)), np.bincount(self.link_of)
        for size in np.unique(sizes):
            numbers = np.flatnonzero(sizes == size)
            links = [self._links[i] for i in numbers]
            scale = np.tile([scales[link.kind] for link in links], size)
            further = [[self._further.get(each, 0.0) for each in link.members] for link in links]
            covariance = scale[:, :, None] * [link.covariance for link in links] * scale[:, None]
            weight = np.linalg.inv(
                covariance + np.repeat(further, 3, 1)[:, None] * np.eye(3 * size)
            )
            directions = np.array([link.directions for link in links])
            pulled = weight @ directions
            normal = directions.transpose(0, 2, 1) @ pulled
            cofactor = np.linalg.pinv(normal, rcond=1e-12, hermitian=True)
            values.append((weight - pulled @ cofactor @ pulled.transpose(0, 2, 1)).ravel())
            members = self._starts[numbers, None] + np.arange(size)
            observations[members] = 3 - np.einsum("nij,nji->n", cofactor, normal)[:, None] / size
            own = triples(members.ravel()).reshape(len(links), -1)
            rows.append(np.repeat(own, 3 * size))
            columns.append(np.tile(own, 3 * size).ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(entries, (len(self._misclosures),) * 2), observations

    def add_to(self, normals: NormalEquations, scales: Mapping[str, Floats]) -> None:
        """Add A'P A and A'P l, under each kind's S in east, north and up."""
        weight, observations = self._weights(scales)
        share = sparse.coo_array(self._design.T @ weight @ self._design)
        normals.matrix[share.row, share.col] += share.data
        normals.vector += self._design.T @ (weight @ self._misclosures)
        normals.square_sum += float(self._misclosures @ weight @ self._misclosures)
        normals.observations += round(observations.sum())

    def test(self, estimate: Estimate, scales: Mapping[str, Floats]) -> MemberTests:
        """From g = P (l - A dx), whose covariance is M = P - P A Q A'P: an error is inv(M) g."""
        weight, observations = self._weights(scales)
        pulls = sparse.csr_array(weight @ self._design)
        spread, own, seen = pulls @ estimate.cofactor, *np.zeros((2, len(self.members), 3, 3))
        for i, j in np.ndindex(3, 3):
            own[:, i, j] = weight[i::3, j::3].diagonal()
            seen[:, i, j] = own[:, i, j] - pulls[j::3].multiply(spread[i::3]).sum(axis=1)
        gradients = (weight @ self._misclosures - pulls @ estimate.corrections).reshape(-1, 3)

        values, turn = np.linalg.eigh(seen)
        least = _LEAST_SHARE * np.einsum("nii->n", own)[:, None]
        variances = np.where(values > least, 1 / np.maximum(values, 1e-300), 0)
        errors = np.einsum("nij,nj,nkj,nk->ni", turn, variances, turn, gradients)
        diagonal = np.maximum(np.einsum("nii->ni", seen), least)
        leverages = self._design.multiply(spread).sum(axis=1).reshape(-1, 3).sum(axis=1)
        return MemberTests(
            errors,
            np.sqrt(np.maximum(np.einsum("ni,ni->n", errors, gradients), 0)),
            np.where(variances[:, 0] > 0, np.sqrt(variances[:, 0]), np.inf),
            gradients / np.sqrt(diagonal),
            diagonal / np.maximum(np.einsum("nii->ni", own), least),
            observations - leverages,
        )


def _tie_link(
    kind: str, number: int, points: Ints, positions: Floats, covariance: Floats, rotations: bool
) -> _Link:
    axes, rows = local_axes(positions[0]), triples(points)
    turn, arms = np.kron(np.eye(len(points)), axes), positions - positions.mean(axis=0)
    directions = helmert.design(arms)[:, helmert.select(["origin", "orientation"])]
    # Turns are scaled to the survey's own size, like its shifts.
    directions[:, 3:] *= rotations / max(np.abs(directions[:, 3:]).max(), 1e-12)
    # Points in a line do not see a turn about it.
    basis, sizes, _ = np.linalg.svd(directions, full_matrices=False)
    directions = basis * (sizes > _IN_A_LINE)
    members: list[Hashable] = [(number, point) for point in points.tolist()]
    return _Link(
        kind, members, axes, turn @ covariance[np.ix_(rows, rows)] @ turn.T, turn @ directions
    )


def _co_motion(kind: str, vectors: Ints, place: Floats) -> _Link:
    shift = np.tile(np.eye(3, 6), (len(vectors), 1))
    return _Link(kind, vectors.tolist(), local_axes(place), np.eye(len(shift)), shift)
