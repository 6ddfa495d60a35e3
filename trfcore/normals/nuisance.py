"""Eliminating parameters that belong to one input alone.

Helmert parameters of an input, and the bias that absorbs a rejected station, are both columns D
added to its observation equations. Eliminating them turns the weight P into P - W W' with a thin
W, and they are recovered afterwards as G (l - A dx).
"""

from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats
from trfcore.normals import dense


@dataclass(frozen=True)
class Nuisance:
    """The downdate W = P D R, where R R' is the cofactor of the eliminated parameters."""

    downdate: Floats
    root: Floats

    @classmethod
    def along(cls, directions: Floats, weighted: Floats, diagonal: Floats) -> "Nuisance":
        """From D, P D and the diagonal of P. A direction that P does not see costs nothing."""
        root = dense.inverse_root(directions.T @ weighted, np.abs(diagonal) @ directions**2)
        return cls(weighted @ root, root)

    @property
    def rank(self) -> int:
        """The observations that the elimination uses up."""
        return self.root.shape[1]

    @property
    def cofactor(self) -> Floats:
        """That of the eliminated parameters, once the others are known."""
        return self.root @ self.root.T

    @property
    def recovery(self) -> Floats:
        """G, which gives the eliminated parameters from the misclosures."""
        return self.root @ self.downdate.T

    def reduce(self, weight: Floats) -> Floats:
        """P - W W'."""
        reduced = np.array(weight, order="C")
        dense.add_product(reduced, -self.downdate, self.downdate)
        return reduced
