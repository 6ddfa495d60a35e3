"""The one model of adjustment: l + v = A dx + D p for each input, p being the input's own.

Centres at an epoch, and techniques with their ties, are adjusted with these objects directly.
Stacking eliminates p with the same `Nuisance` and solves with the same `NormalEquations`, but
sums its many inputs chunk by chunk.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from trfcore.arrays import Design, Floats, Ints
from trfcore.normals import dense
from trfcore.normals.equations import Estimate, NormalEquations
from trfcore.normals.nuisance import Nuisance
from trfcore.normals.parameters import Parameters


def per_axis(design: Design) -> Design:
    """A design between vectors, applied to each of their three components."""
    return scipy.sparse.kron(design, scipy.sparse.eye_array(3), format="csr")


def selection(columns: Ints, unknowns: int) -> Design:
    """The design whose row i is unknown `columns[i]`."""
    count = len(columns)
    return scipy.sparse.csr_array(
        (np.ones(count), columns, np.arange(count + 1)), (count, unknowns)
    )


def triples(units: Ints) -> Ints:
    """The rows of the x, y and z of each vector."""
    return (3 * np.asarray(units, dtype=np.intp)[:, None] + np.arange(3)).ravel()


def compact(design: Design) -> tuple[Ints, Design]:
    """The unknowns that a design touches, and the design on those alone."""
    columns = np.flatnonzero(np.bincount(design.indices))
    return columns, design[:, columns]


def _selects(design: Design, touched: int) -> bool:
    """Whether each row is an unknown, and no two are the same."""
    one_each = np.array_equal(design.indptr, np.arange(touched + 1))
    return one_each and bool((design.data == 1).all())


@dataclass(frozen=True)
class Input:
    """Misclosures l (observed less a priori), weight P of the given rank, design A, columns D."""

    misclosure: Floats
    weight: Floats
    rank: int
    design: Design
    directions: Floats

    @cached_property
    def nuisance(self) -> Nuisance:
        """The elimination of the input's own parameters."""
        return Nuisance.along(self.directions, self.weighted_directions, self.weight.diagonal())

    @cached_property
    def weighted_directions(self) -> Floats:
        """P D."""
        return (self.directions.T @ self.weight).T

    def weighted(self, columns: Floats) -> Floats:
        """`reduced` times a vector or some columns, without that matrix."""
        downdate = self.nuisance.downdate
        return (columns.T @ self.weight).T - downdate @ (downdate.T @ columns)

    @cached_property
    def reduced(self) -> Floats:
        """The weight that is left once they are eliminated."""
        return self.nuisance.reduce(self.weight)

    @cached_property
    def _share(self) -> tuple[Ints | None, Floats]:
        """A'PA, on the unknowns it touches; on all of them (None) if it touches most."""
        columns, design = compact(self.design)
        if 2 * len(columns) > (size := self.design.shape[1]):
            if _selects(self.design, len(columns)):
                share, downdate = np.zeros((size, size)), self.design.T @ self.nuisance.downdate
                dense.add_at(share, self.design.indices, self.design.indices, self.weight)
                dense.add_product(share, -downdate, downdate)
                return None, share
            return None, self.design.T @ (self.design.T @ self.reduced).T
        return columns, design.T @ (design.T @ self.reduced).T

    @property
    def observations(self) -> int:
        """The independent observations that are left for the common unknowns."""
        return self.rank - self.nuisance.rank

    def normals(self, parameters: Parameters, apriori: Floats) -> NormalEquations:
        """A'PA dx = A'Pl, on those of the adjustment's parameters that it touches."""
        columns, share = self._share
        weighted = self.weighted(self.misclosure)
        vector = self.design.T @ weighted
        if columns is not None:
            parameters, apriori, vector = parameters[columns], apriori[columns], vector[columns]
        square_sum = float(self.misclosure @ weighted)
        return NormalEquations(parameters, apriori, share, vector, square_sum, self.observations)

    def discrepancy(self, estimate: Estimate) -> Floats:
        """l - A dx: observed less adjusted, the input's own parameters still in it."""
        return self.misclosure - self.design @ estimate.corrections

    def square_sum(self, estimate: Estimate) -> float:
        """v'Pv, with the weight as stated."""
        discrepancy = self.discrepancy(estimate)
        return float(discrepancy @ self.weighted(discrepancy))

    def influence(self, estimate: Estimate) -> Floats:
        """Q A'PA, with the weight as stated."""
        columns, share = self._share
        if columns is None:
            return estimate.cofactor @ share
        influence = np.zeros_like(estimate.cofactor)
        influence[:, columns] = estimate.cofactor[:, columns] @ share
        return influence

    def leverage(self, estimate: Estimate) -> float:
        """tr(Q A'PA), with the weight as stated."""
        columns, share = self._share
        cofactor = estimate.cofactor
        if columns is not None:
            cofactor = cofactor[np.ix_(columns, columns)]
        return float(np.vdot(cofactor, share))


class InputSum:
    """The normal equations of several inputs, to be added under any variance factors."""

    def __init__(self, inputs: Sequence[Input], parameters: Parameters, apriori: Floats) -> None:
        self._parameters, self._apriori = parameters, apriori
        self._parts = [each.normals(parameters, apriori) for each in inputs]

    def under(self, variances: Floats) -> NormalEquations:
        """The sum, each input's covariance multiplied by its variance factor."""
        normals = NormalEquations.zeros(self._parameters, self._apriori)
        for part, variance in zip(self._parts, variances, strict=True):
            normals.add(part, 1 / variance)
        return normals
