"""The conditions of all local ties and co-motions, as one sparse system, and their tests.

A *link* is a tie's points, or a site's velocities, or the cosines or sines of one of its periods.
Its k *members* are observed in east, north and up, but for a shift that they have in common:

    l + v = A x + shift,     covariance C = S C0 S + further variances of doubted members

For a tie, A x is X + (t - t0) V, C0 the survey's covariance and S its factors. For a co-motion, l is
zero, C0 the unit matrix and S its sigmas. S has one value for east and north and one for up, which
all links of a kind share. The conditions are Z'A x = Z'l, Z being orthogonal to the shift.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import helmert as helmert_contrasts

from trfcore.arrays import Floats, Ints
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals.adjustment import per_axis, selection, triples
from trfcore.normals.frame import position_design
from trfcore.stages.combining.adjustment import Adjusted
from trfcore.stages.combining.links import Links
from trfcore.stages.combining.techniques import StackedTechniques

#: An error whose sigma would be over this (m, m/yr) cannot be tested.
_UNTESTABLE = 1.0
#: Points are in a line if none is off it by this share of its length.
_IN_A_LINE = 1e-3


@dataclass(frozen=True)
class _Link:
    kind: str
    members: list[Hashable]
    axes: Floats
    #: C0 (3 k, 3 k) and Z, in east, north and up.
    covariance: Floats
    contrasts: Floats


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
    """Z'A (r, 3 vectors) is `design`, and Z'(l - A z) the `misclosures` against the stacks."""

    def __init__(
        self, stacks: StackedTechniques, links: Links, tie_rotations: bool = False
    ) -> None:
        ties = [
            (i, tie, own) for i, tie in enumerate(links.ties) if len(own := links.active(i)) > 1
        ]
        every = [
            _tie_link(tie.kind, i, own, tie.positions[own], tie.covariance, tie_rotations)
            for i, tie, own in ties
        ]
        every += [
            _co_motion(stacks.motion_of(it[0]), it, stacks.places[it[0]]) for it in links.shared
        ]
        sizes = np.array([len(link.members) for link in every], dtype=int)
        #: Per member: its name, its link's number and kind, and the share that is not its shift.
        self.members = [member for link in every for member in link.members]
        self.link_of = np.repeat(np.arange(len(sizes)), sizes)
        self.kinds = np.repeat([link.kind for link in every], sizes)
        self.freedom = 1 - 1 / sizes[self.link_of]
        self._further = np.repeat([links.further.get(each, 0.0) for each in self.members], 3)
        self._stated = _block_diagonal([link.covariance for link in every])
        self._contrasts = _block_diagonal([link.contrasts for link in every])

        nothing, vectors = np.arange(0), stacks.layout.vectors
        segments = np.concatenate([nothing, *(tie.segments[own] for _, tie, own in ties)])
        epochs = np.concatenate([nothing, *(np.full(len(own), tie.epoch) for _, tie, own in ties)])
        moving = np.concatenate([nothing, *links.shared])
        surveyed = position_design(stacks.segments, segments, epochs, len(vectors))
        design = sparse.vstack([surveyed, selection(moving, len(vectors))], "csr")
        observed = np.vstack([*(tie.positions[own] for _, tie, own in ties), 0 * vectors[moving]])
        turn = self._contrasts.T @ _block_diagonal([every[i].axes for i in self.link_of])
        self.design = sparse.csr_array(turn @ per_axis(design))
        self.misclosures = turn @ (observed - design @ vectors).ravel()

    def covariance(self, scales: Mapping[str, Floats]) -> sparse.csr_array:
        """Z'C Z, under each kind's S in east, north and up."""
        scale = sparse.diags_array(np.ravel([scales[kind] for kind in self.kinds]))
        members = scale @ self._stated @ scale + sparse.diags_array(self._further)
        return sparse.csr_array(self._contrasts.T @ members @ self._contrasts)

    def test(self, adjusted: Adjusted, covariance: sparse.csr_array) -> MemberTests:
        """From g = Z k, whose covariance is Z M Z'. A member's error is its block's inverse times g."""
        contrasts, count = self._contrasts, len(self.misclosures)
        spread, seen = (
            contrasts @ adjusted.weight[:count, :count],
            np.zeros((len(self.members), 3, 3)),
        )
        for i, j in np.ndindex(3, 3):
            seen[:, i, j] = contrasts[j::3].multiply(spread[i::3]).sum(axis=1)
        gradients = (contrasts @ adjusted.multipliers[:count]).reshape(-1, 3)
        values, turn = np.linalg.eigh(seen)
        variances = np.where(values > _UNTESTABLE**-2, 1 / np.maximum(values, 1e-300), 0)
        errors = np.einsum("nij,nj,nkj,nk->ni", turn, variances, turn, gradients)

        diagonal = np.maximum(np.einsum("nii->ni", seen), _UNTESTABLE**-2)
        own = (contrasts @ covariance).multiply(contrasts).sum(axis=1).reshape(-1, 3)
        return MemberTests(
            errors,
            np.sqrt(np.maximum(np.einsum("ni,ni->n", errors, gradients), 0)),
            np.where(variances[:, 0] > 0, np.sqrt(variances[:, 0]), np.inf),
            gradients / np.sqrt(diagonal),
            np.minimum(diagonal * own / self.freedom[:, None] ** 2, 1),
            (contrasts @ covariance).multiply(spread).sum(axis=1).reshape(-1, 3).sum(axis=1),
        )

    def without_echoes(self, adjusted: Adjusted, members: list[int], threshold: float) -> list[int]:
        """The first member, and each further one that fails once those before it have their errors.

        An error moves the Helmert parameters, and so shows at sound sites too.
        """
        contrasts, count = self._contrasts[triples(np.array(members))], len(self.misclosures)
        gradients = contrasts @ adjusted.multipliers[:count]
        seen, kept = contrasts @ (contrasts @ adjusted.weight[:count, :count]).T, list[int]()
        for i, member in enumerate(members):
            own = slice(3 * i, 3 * i + 3)
            values, turn = np.linalg.eigh(seen[own, own])
            testable = values > _UNTESTABLE**-2
            root = turn[:, testable] / np.sqrt(values[testable])
            normalised, echoes = gradients[own] @ root, seen[:, own] @ root
            if not kept or np.linalg.norm(normalised) > threshold:
                kept.append(member)
                gradients -= echoes @ normalised
                seen -= echoes @ echoes.T
        return kept


def _block_diagonal(blocks: list[Floats]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([np.zeros((0, 0)), *blocks]))


def _tie_link(
    kind: str, number: int, points: Ints, positions: Floats, covariance: Floats, rotations: bool
) -> _Link:
    axes, rows = local_axes(positions[0]), triples(points)
    turn, arms = np.kron(np.eye(len(points)), axes), positions - positions.mean(axis=0)
    directions = helmert.design(arms)[:, helmert.select(["origin", "orientation"])]
    # Turns are scaled to the survey's own size. Points in a line do not see one about it.
    directions[:, 3:] *= rotations / max(np.abs(directions[:, 3:]).max(), 1e-12)
    basis, sizes, _ = np.linalg.svd(turn @ directions)
    members: list[Hashable] = [(number, point) for point in points.tolist()]
    local = turn @ covariance[np.ix_(rows, rows)] @ turn.T
    return _Link(kind, members, axes, local, basis[:, np.sum(sizes > _IN_A_LINE) :])


def _co_motion(kind: str, vectors: Ints, place: Floats) -> _Link:
    contrasts = np.kron(helmert_contrasts(len(vectors)).T, np.eye(3))
    return _Link(kind, vectors.tolist(), local_axes(place), np.eye(len(contrasts)), contrasts)
