"""The adjustment that joins the stacks, as one of conditions.

The stacks give vectors z with the covariance K. Each is the combined frame x, transformed by its
technique's Helmert parameters p: z = x + D p. All that joins them is a set of r conditions

    H dz + J p = w,     w having the covariance R

on the corrections dz and on p: local ties, co-motions, the common pole, and the datum. With
S = H K H' + R, the multipliers k and the parameters solve

    | S   J | | k |   | w |                                          | M   G'  |
    | J'  0 | | p | = | 0 |,     a matrix whose inverse is called    | G   -Qp |.

Then dx = K H' k - D p, with the covariance K - T M T' + T G'D' + D G T' + D Qp D', T being K H'.
This is the least-squares solution of z = x + D p with the links as observations. Only S is inverted,
so the cost follows the links, and K may be singular, as minimum constraints leave it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trfcore.arrays import Floats, Mask
from trfcore.normals import dense
from trfcore.normals.equations import Conditions
from trfcore.stages.combining.pole import PoleTie
from trfcore.stages.combining.techniques import StackedTechniques

#: S is singular along exact conditions on p alone. Adding this multiple (m2) of J J' makes it
#: regular, and changes nothing but Qp, from which it is taken out again.
_REGULARISING = 1e-6
_BAND = 1024


@dataclass(frozen=True)
class MeanZero:
    """The mean over some techniques of each selected Helmert parameter is zero, within a sigma."""

    techniques: Sequence[str]
    parameters: Mask
    sigmas: Floats | None = None


@dataclass(frozen=True)
class Adjusted:
    """k and M; and p, G and Qp for all techniques' parameters, zero for those not adjusted."""

    multipliers: Floats
    weight: Floats
    parameters: Floats
    gain: Floats
    covariance: Floats
    square_sum: float
    redundancy: int


class CombinedAdjustment:
    """Under links A x = l, which come first, the pole, and a datum of `means` and `conditions`.

    `terms` limits the Helmert parameters to some of the seven per term. `variances` are always the
    techniques' variance factors, which multiply their parts of K.
    """

    def __init__(
        self,
        stacks: StackedTechniques,
        links: tuple[sparse.csr_array, Floats],
        pole: PoleTie | None,
        means: Sequence[MeanZero],
        conditions: Conditions | None = None,
        terms: Mask | None = None,
    ) -> None:
        self._stacks, size = stacks, stacks.layout.vectors.size
        present = stacks.present if terms is None else stacks.present & terms
        self._present = present.ravel()
        conditions = conditions or Conditions.exact(np.zeros((0, size)))
        mean_rows, sigmas = _mean_rows(list(stacks.frames), present, means)
        self._pole = (pole or PoleTie({}, stacks)).conditions()
        on_frame = sparse.vstack([links[0], sparse.csr_array(conditions.matrix)], "csr")
        blank = sparse.csr_array((len(sigmas), size))
        #: H, J and w.
        self._on_vectors = sparse.vstack([on_frame, self._pole.on_vectors, blank], "csr")
        on_parameters = [-on_frame @ stacks.directions, self._pole.on_parameters, mean_rows]
        self._on_parameters = np.vstack(on_parameters)[:, self._present]
        self._values = np.concatenate([links[1], conditions.values, self._pole.values, 0 * sigmas])
        self._stated = conditions.covariance, np.diag(sigmas**2)
        self._pulls = self._on_vectors @ stacks.covariance

    def _share(self, variances: Floats) -> Floats:
        """H K H', each technique's part times its factor."""
        factors = sparse.diags_array(self._stacks.by_row(variances))
        return self._on_vectors @ factors @ self._pulls.T

    def solve(self, variances: Floats, links: sparse.csr_array) -> Adjusted:
        """Given the links' part of R. Raises `dense.SingularError` if they leave some p open."""
        pole = np.tensordot(variances, self._pole.covariances, 1)
        stated = sparse.block_diag([links, self._stated[0], pole, self._stated[1]], "coo")
        matrix, design = np.ascontiguousarray(self._share(variances)), self._on_parameters
        matrix[stated.row, stated.col] += stated.data
        dense.add_product(matrix, _REGULARISING * design, design)
        weight = dense.invert_factored(dense.factor(matrix))
        weighted = weight @ design
        cofactor = dense.invert(design.T @ weighted)
        dense.add_product(weight, -weighted @ cofactor, weighted)

        spread = np.eye(len(self._present))[:, self._present]
        gain, multipliers = spread @ cofactor @ weighted.T, weight @ self._values
        return Adjusted(
            multipliers,
            weight,
            gain @ self._values,
            gain,
            spread @ (cofactor - _REGULARISING * np.eye(len(cofactor))) @ spread.T,
            float(multipliers @ self._values),
            len(multipliers) - len(cofactor),
        )

    def shares(self, variances: Floats, adjusted: Adjusted) -> tuple[Floats, list[Floats]]:
        """Each technique's v'Pv, and its M H K H', whose trace is its part of the redundancy."""
        parts = [self._share(own) for own in np.diag(variances)]
        squares = [adjusted.multipliers @ part @ adjusted.multipliers for part in parts]
        return np.array(squares), [adjusted.weight @ part for part in parts]

    def redundancies(self, variances: Floats, adjusted: Adjusted) -> Floats:
        """Those traces alone."""
        return np.array([np.vdot(adjusted.weight, self._share(own)) for own in np.diag(variances)])

    def vectors(self, variances: Floats, adjusted: Adjusted) -> Floats:
        """x (n, 3)."""
        stacks = self._stacks
        corrections = stacks.by_row(variances) * (adjusted.multipliers @ self._pulls)
        corrections -= stacks.directions @ adjusted.parameters
        return stacks.layout.vectors + corrections.reshape(-1, 3)

    def carry(self, variances: Floats, adjusted: Adjusted, cross: Floats) -> Floats:
        """From anything's covariance X (m, 3 vectors) with z, that with x: X - X H'(M T' - G'D')."""
        stacks, seen = self._stacks, cross @ self._on_vectors.T
        pulled = seen @ adjusted.weight @ self._pulls * stacks.by_row(variances)
        return cross - pulled + seen @ adjusted.gain.T @ stacks.directions.T

    def covariance(self, variances: Floats, adjusted: Adjusted, matrix: Floats) -> Floats:
        """That of x, in the place of a `matrix` that holds K."""
        factors, directions = self._stacks.by_row(variances), self._stacks.directions
        half = (
            factors[:, None] * (adjusted.gain @ self._pulls).T
            + directions @ adjusted.covariance / 2
        )
        left, right = np.hstack([half, directions]), np.hstack([directions, half])
        for start in range(0, len(matrix), _BAND):
            rows, upto = slice(start, start + _BAND), slice(start + _BAND)
            pulled = self._pulls[:, rows].T @ adjusted.weight @ self._pulls[:, upto]
            matrix[rows, upto] -= pulled * factors[upto]
            matrix[rows, upto] *= factors[rows, None]
            matrix[rows, upto] += left[rows] @ right[upto].T
        return dense.mirror(matrix)


def _mean_rows(names: list[str], present: Mask, means: Sequence[MeanZero]) -> tuple[Floats, Floats]:
    """The rows of J for the techniques that have each parameter, and their sigmas."""
    rows, sigmas, unit = [], [], np.eye(present.shape[1])
    for mean in means:
        listed = np.isin(names, list(mean.techniques))
        for parameter in np.flatnonzero(mean.parameters):
            if (members := listed & present[:, parameter]).any():
                rows.append(np.kron(members / members.sum(), unit[parameter]))
                sigmas.append(0.0 if mean.sigmas is None else mean.sigmas[parameter])
    return np.reshape(rows, (len(rows), present.size)), np.array(sigmas)
