"""Normal equations on named parameters: their algebra, conditions on them, and the solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from trfcore.arrays import Design, Floats, Ints, Mask
from trfcore.normals import dense
from trfcore.normals.nuisance import Nuisance
from trfcore.normals.parameters import Parameters

#: A direction of a type's own datum is open if it has less than the first share of its parameters'
#: weights. It is then held the second number of times closer than they would hold it.
_OPEN, _FIRMNESS = 1e-3, 100.0


def schur_complement(matrix: Floats, keep: Mask) -> tuple[Floats, Floats, Floats]:
    """Eliminate the rows 2 that are not kept: N11 - N12 inv(N22) N21, inv(N22) N21, and R.

    R R' is inv(N22), or a generalised inverse where N22 is singular.
    """
    kept, gone = np.flatnonzero(keep), np.flatnonzero(~keep)
    rows = matrix[gone]
    root = dense.inverse_root(rows[:, gone], matrix.diagonal()[gone])
    downdate = rows[:, kept].T @ root
    leading = keep[: len(kept)].all()
    reduced = matrix[: len(kept), : len(kept)].copy() if leading else dense.submatrix(matrix, kept)
    dense.add_product(reduced, -downdate, downdate)
    return reduced, root @ downdate.T, root


@dataclass(frozen=True)
class Conditions:
    """C dx = c. They hold exactly where `covariance`, that of c, is zero."""

    matrix: Floats
    values: Floats
    covariance: Floats

    @classmethod
    def exact(cls, matrix: Floats, values: Floats | None = None) -> "Conditions":
        """Conditions without uncertainty; the values default to zero."""
        count = len(matrix)
        return cls(matrix, np.zeros(count) if values is None else values, np.zeros((count, count)))

    @classmethod
    def join(cls, parts: Sequence["Conditions"], unknowns: int) -> "Conditions":
        """Independent sets of conditions as one."""
        parts = [cls.exact(np.zeros((0, unknowns))), *parts]
        return cls(
            np.vstack([part.matrix for part in parts]),
            np.concatenate([part.values for part in parts]),
            scipy.linalg.block_diag(*[part.covariance for part in parts]),
        )


@dataclass(frozen=True)
class Estimate:
    """Corrections to the a priori values, their cofactor matrix, v'Pv and its redundancy."""

    corrections: Floats
    cofactor: Floats
    square_sum: float
    redundancy: float


@dataclass(frozen=True)
class Eliminated:
    """Eliminated parameters 2, which follow from the others as dx2 = alone - response dx1."""

    gone: Mask
    #: inv(N22) u2, and inv(N22) N21.
    alone: Floats
    response: Floats
    #: R R' is their cofactor once the others are known.
    root: Floats
    determined: Mask

    def at(self, corrections: Floats) -> Floats:
        """dx2, given dx1."""
        return self.alone - self.response @ corrections

    def onto_the_rest(self, conditions: Conditions) -> Conditions:
        """C1 dx1 + C2 dx2 = c as conditions on dx1, whose values carry the noise of `alone`."""
        own = conditions.matrix[:, self.gone]
        return Conditions(
            conditions.matrix[:, ~self.gone] - own @ self.response,
            conditions.values - own @ self.alone,
            conditions.covariance + (own @ self.root) @ (own @ self.root).T,
        )


class UndeterminedError(dense.SingularError):
    """The equations and their conditions leave a parameter open."""

    def __init__(self, index: int, what: str) -> None:
        super().__init__(index)
        self.what = what


@dataclass
class NormalEquations:
    """N dx = u for the corrections dx = x - x0 of n named parameters.

    The operations that return nothing work in place, and `solve` uses the matrix up, since a
    frame's may fill the memory. The others leave the equations as they are.
    """

    parameters: Parameters
    #: x0 (n), in the parameters' units.
    apriori: Floats
    #: N (n, n), an inverse covariance, and u (n).
    matrix: Floats
    vector: Floats
    #: l'Pl, and the count of independent observations less the parameters eliminated.
    square_sum: float = 0.0
    observations: float = 0.0

    @classmethod
    def zeros(cls, parameters: Parameters, apriori: Floats) -> "NormalEquations":
        """Equations that hold no information yet."""
        return cls(parameters, apriori, np.zeros((len(apriori),) * 2), np.zeros(len(apriori)))

    def about(self, apriori: Floats) -> "NormalEquations":
        """With other a priori values, d from the old: u - N d, and l'Pl - 2 d'u + d'N d."""
        if not (shift := apriori - self.apriori).any():
            return self
        vector = self.vector - self.matrix @ shift
        square_sum = self.square_sum - float(shift @ (self.vector + vector))
        return replace(self, apriori=apriori, vector=vector, square_sum=square_sum)

    def reorder(self, rows: Ints) -> "NormalEquations":
        """The listed rows, in that order. A row that is not listed is fixed at its a priori value."""
        if np.array_equal(rows, np.arange(len(self.vector))):
            return self
        return replace(
            self,
            parameters=self.parameters[rows],
            apriori=self.apriori[rows],
            matrix=dense.submatrix(self.matrix, rows),
            vector=self.vector[rows],
        )

    def fix(self, fixed: Mask, values: Floats) -> "NormalEquations":
        """Without the `fixed` parameters, which are held at their `values` (n)."""
        return self.about(np.where(fixed, values, self.apriori)).reorder(np.flatnonzero(~fixed))

    def eliminate(self, gone: Mask) -> "NormalEquations":
        """Without the parameters 2: N11 - N12 inv(N22) N21, and u1 - N12 inv(N22) u2.

        The others keep their estimates and covariance.
        """
        return self.split(gone)[0]

    def split(self, gone: Mask) -> tuple["NormalEquations", Eliminated]:
        """As `eliminate`, with the way back to what is gone."""
        if not gone.any():
            nothing = np.zeros(0), np.zeros((0, len(gone))), np.zeros((0, 0)), np.zeros(0, bool)
            return self, Eliminated(gone, *nothing)
        matrix, response, root = schur_complement(self.matrix, ~gone)
        pull = self.vector[gone] @ root
        rest = NormalEquations(
            self.parameters[~gone],
            self.apriori[~gone],
            matrix,
            self.vector[~gone] - self.vector[gone] @ response,
            self.square_sum - float(pull @ pull),
            self.observations - root.shape[1],
        )
        determined = np.ones(len(root), dtype=bool)
        if root.shape[1] < len(root):
            own = dense.submatrix(self.matrix, np.flatnonzero(gone))
            determined = np.einsum("ij,ij->i", own @ root, root) > 1 - 1e-6
        return rest, Eliminated(gone, root @ pull, response, root, determined)

    def select(self, rows: Ints) -> "NormalEquations":
        """The listed rows, in that order. The others are eliminated."""
        kept = np.isin(np.arange(len(self.vector)), rows)
        return self.eliminate(~kept).reorder((np.cumsum(kept) - 1)[rows])

    def transform(
        self, design: Design, parameters: Parameters, apriori: Floats
    ) -> "NormalEquations":
        """On other parameters, of which the old are x = B y: B'N B and B'u, about y0 = `apriori`."""
        moved = self.about(design @ apriori)
        matrix = design.T @ (design.T @ self.matrix).T
        return replace(
            moved,
            parameters=parameters,
            apriori=apriori,
            matrix=np.ascontiguousarray(matrix),
            vector=design.T @ moved.vector,
        )

    def add(self, other: "NormalEquations", weight: float = 1.0) -> None:
        """Add equations on some of these parameters, whatever their order and a priori values."""
        same = other.parameters is self.parameters
        rows = np.arange(len(self.vector)) if same else self.parameters.find(other.parameters)
        if (rows < 0).any():
            raise KeyError(other.parameters.describe(int(rows.argmin())))
        other = other.about(self.apriori[rows])
        if same:
            # In place, which `+=` with a scaled copy is not. A symmetric matrix ravels either way.
            scipy.linalg.blas.daxpy(other.matrix.ravel("K"), self.matrix.reshape(-1), a=weight)
        else:
            dense.add_at(self.matrix, rows, rows, weight * other.matrix)
        self.vector[rows] += weight * other.vector
        self.square_sum += weight * other.square_sum
        self.observations += other.observations

    def remove_information(self, directions: Floats) -> None:
        """Make the equations blind along D (n, m): N - F D'N and u - F D'u, F = N D inv(D'N D)."""
        nuisance = Nuisance.along(directions, self.matrix @ directions, self.matrix.diagonal())
        pull = self.vector @ directions @ nuisance.root
        dense.add_product(self.matrix, -nuisance.downdate, nuisance.downdate)
        self.vector = self.vector - nuisance.downdate @ pull
        self.square_sum -= float(pull @ pull)
        self.observations -= nuisance.rank

    def hold_own_datums(self, free: Mask, catalogue: Floats) -> None:
        """Add D'W (x - catalogue) = 0 for the `free` rows of types with a datum D of their own.

        Only those directions are held that the other `free` parameters leave open, as UT1 does a
        turn of the sources. W is the diagonal of N, so that what is well observed carries them.
        """
        directions = self.parameters.own_datums(catalogue) * free[:, None]
        if not (own := np.asarray(directions.any(axis=1))).any():
            return
        weights = self.matrix.diagonal()[:, None]
        normal = directions.T @ (weights * directions)
        directions = directions @ dense.inverse_root(normal, normal.diagonal())
        rows = np.flatnonzero(free)
        left = schur_complement(dense.submatrix(self.matrix, rows), own[rows])[0]
        information, turn = np.linalg.eigh(directions[own].T @ left @ directions[own])
        sums = _FIRMNESS * weights * directions @ turn[:, information < _OPEN]
        values = (catalogue - self.apriori) @ sums
        dense.add_product(self.matrix, sums, sums)
        self.vector = self.vector + sums @ values
        self.square_sum += float(values @ values)
        self.observations += len(values)

    def solve(self, conditions: Conditions) -> Estimate:
        """Solve under the conditions. The matrix is used up: it becomes the cofactor matrix.

        The conditions enter first as pseudo-observations of a weight like N's own, which makes
        N positive definite without costing digits. A small update then tightens them to their
        true covariance, zero included. Raises `UndeterminedError` if a defect is left.
        """
        rows, values, stated = conditions.matrix, conditions.values, conditions.covariance
        diagonal = self.matrix.diagonal()
        typical = np.median(diagonal[diagonal > 0]) if (diagonal > 0).any() else 1.0
        slack = rows**2 @ (1 / np.maximum(diagonal, 1e-3 * typical))
        weighted = np.linalg.solve(stated + np.diag(slack), rows)
        dense.add_product(self.matrix, weighted.T, rows.T)
        try:
            lower = dense.factor(self.matrix)
        except dense.SingularError as error:
            raise UndeterminedError(error.index, self.parameters.describe(error.index)) from None
        solved = dense.solve(lower, np.column_stack([self.vector + values @ weighted, rows.T]))
        loose, response = solved[:, 0], solved[:, 1:]

        # inv(S) = inv(S + D) + inv(S + S inv(D) S): the second term is the weight still missing.
        missing = rows @ response + stated + (stated / slack) @ stated
        gain = np.linalg.solve(missing, response.T).T
        pull = np.linalg.solve(missing, rows @ loose - values)
        corrections = loose - response @ pull
        cofactor = dense.invert_factored(lower)
        dense.add_product(cofactor, -gain, response)

        multipliers = pull + np.linalg.solve(stated + np.diag(slack), rows @ corrections - values)
        return Estimate(
            corrections,
            dense.mirror(cofactor),
            float(self.square_sum - corrections @ self.vector - values @ multipliers),
            self.observations + len(values) - len(corrections),
        )
