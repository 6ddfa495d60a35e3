"""Normal equations, conditions on their unknowns, and the solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from trfcore.arrays import Floats
from trfcore.normals import dense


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
            block_diag(*[part.covariance for part in parts]),
        )


@dataclass(frozen=True)
class Estimate:
    """Corrections to the a priori values, their cofactor matrix, v'Pv and its redundancy."""

    corrections: Floats
    cofactor: Floats
    square_sum: float
    redundancy: float


@dataclass
class NormalEquations:
    """N dx = u with l'Pl and the count of independent observations, summed in place."""

    matrix: Floats
    vector: Floats
    square_sum: float = 0.0
    observations: float = 0.0

    @classmethod
    def zeros(cls, unknowns: int) -> "NormalEquations":
        """Equations that hold no information yet."""
        return cls(np.zeros((unknowns, unknowns)), np.zeros(unknowns))

    def solve(self, conditions: Conditions) -> Estimate:
        """Solve under the conditions. The matrix is used up: it becomes the cofactor matrix.

        The conditions enter first as pseudo-observations of a weight like N's own, which makes
        N positive definite without costing digits. A small update then tightens them to their
        true covariance, zero included. Raises `dense.SingularError` if a defect is left.
        """
        rows, values, stated = conditions.matrix, conditions.values, conditions.covariance
        diagonal = self.matrix.diagonal()
        typical = np.median(diagonal[diagonal > 0]) if (diagonal > 0).any() else 1.0
        slack = rows**2 @ (1 / np.maximum(diagonal, 1e-3 * typical))
        weighted = np.linalg.solve(stated + np.diag(slack), rows)
        dense.add_product(self.matrix, weighted.T, rows.T)
        lower = dense.factor(self.matrix)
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
