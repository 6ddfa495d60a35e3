"""What an adjustment would give under other variance factors, foreseen without an inversion.

A forecast only chooses the factors under which the next adjustment is made, so its errors cost
steps and never reach a result.
"""

from collections.abc import Sequence

import numpy as np

from trfcore.arrays import Floats
from trfcore.normals.adjustment import Input
from trfcore.normals.equations import Estimate


def _diagonals(inputs: Sequence[Input]) -> Floats:
    return np.array([each.design.T @ each.weight.diagonal() for each in inputs])


def _plain_redundancies(inputs: Sequence[Input], diagonals: Floats, variances: Floats) -> Floats:
    """n_k - tr(Q N_k), were every N_k diagonal."""
    total = (1 / variances) @ diagonals
    leverages = diagonals @ (1 / np.where(total > 0, total, np.inf)) / variances
    return np.array([each.observations for each in inputs]) - leverages


class Forecast:
    """Each input's v'Pv and share of the redundancy, near an `estimate` under `variances`.

    A change of input k's weight moves the solution along Q A'P v_k, to first order. The adjustment
    is made within those few directions, which is exact if all inputs have the same N but for a
    factor. Redundancies are those of uncorrelated unknowns plus `excess`, the part that they missed.
    The estimate may be from before a few rejections.
    """

    def __init__(
        self, inputs: Sequence[Input], variances: Floats, estimate: Estimate, excess: Floats
    ) -> None:
        self._inputs, self._diagonals, self._excess = inputs, _diagonals(inputs), excess
        pulls = np.array([it.design.T @ it.weighted(it.discrepancy(estimate)) for it in inputs])
        directions = (pulls / variances[:, None] @ estimate.cofactor).T
        # One step towards the solution, which is none if the estimate is of these very inputs.
        step, products = directions.sum(axis=1), []
        for each in inputs:
            discrepancy = each.discrepancy(estimate) - each.design @ step
            columns = np.column_stack([discrepancy, each.design @ directions])
            products.append(columns.T @ each.weighted(columns))
        self._products = np.array(products)

    @classmethod
    def at(
        cls, inputs: Sequence[Input], variances: Floats, estimate: Estimate, redundancies: Floats
    ) -> "Forecast":
        """The one that is exact at an adjustment of these inputs."""
        return cls(
            inputs, variances, estimate, excess_redundancies(inputs, variances, redundancies)
        )

    def shares(self, variances: Floats) -> tuple[Floats, Floats]:
        """As `variance.shares`."""
        total = np.tensordot(1 / variances, self._products, 1)
        move = np.append(1, -np.linalg.lstsq(total[1:, 1:], total[0, 1:], rcond=1e-10)[0])
        redundancies = _plain_redundancies(self._inputs, self._diagonals, variances) + self._excess
        return np.maximum(self._products @ move @ move, 0) / variances, np.maximum(redundancies, 0)


def excess_redundancies(inputs: Sequence[Input], variances: Floats, redundancies: Floats) -> Floats:
    """The true redundancies less those of uncorrelated unknowns."""
    return redundancies - _plain_redundancies(inputs, _diagonals(inputs), variances)
