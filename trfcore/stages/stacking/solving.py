"""Summing a technique's chunks into normal equations, and solving them under its datum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.equations import Conditions, Eliminated, Estimate, NormalEquations
from trfcore.stages.stacking.datum import StackDatum
from trfcore.stages.stacking.elimination import Recovery
from trfcore.stages.stacking.expansion import Chunk, add_chunk
from trfcore.stages.stacking.unknowns import Unknowns
from trfcore.stages.stacking.weak import add_loose_prior

#: The covariance is scaled by the variance factor only if that rests on this much redundancy,
#: and never by less than the floor, which only data without noise reach.
LEAST_REDUNDANCY, _SMALLEST_FACTOR = 10, 1e-2


@dataclass(frozen=True)
class Solved:
    """The frame's vectors, and the way back to all that was eliminated on the way to them."""

    estimate: Estimate
    conditions: Conditions
    constants: Eliminated
    recoveries: list[Recovery]
    own_parameters: pd.DataFrame
    #: The conditions' columns C2 for the constants, before those were eliminated.
    on_constants: Floats

    @property
    def variance_factor(self) -> float:
        """v'Pv over the redundancy."""
        if self.estimate.redundancy < LEAST_REDUNDANCY:
            return 1.0
        return max(self.estimate.square_sum / self.estimate.redundancy, _SMALLEST_FACTOR)

    def covariance(self) -> Floats:
        """The cofactor matrix times the variance factor, in its place: call this once."""
        return np.multiply(self.estimate.cofactor, self.variance_factor, out=self.estimate.cofactor)


@dataclass(frozen=True)
class Summed:
    """The frame's normal equations, and the way back to all that was eliminated from them."""

    normals: NormalEquations
    constants: Eliminated
    recoveries: list[Recovery]
    own_parameters: pd.DataFrame


def solve(
    summed: Summed,
    datum: StackDatum,
    priors: Sequence[tuple[Ints, Floats, Floats]],
    first: Floats | None = None,
    loosely: bool = False,
) -> Solved:
    """Solve for the frame under its datum, which uses the normal equations up.

    `priors` are pseudo-observations: vectors, their corrections (n, 3) and sigmas. `first` is a
    first solution's covariance, for a `weighted` datum. May raise `UndeterminedError`.
    """
    normals, constants, recoveries = summed.normals, summed.constants, summed.recoveries
    normals.remove_information(datum.removed_directions(recoveries))
    for vectors, values, sigmas in priors:
        _observe(normals, triples(vectors), values.ravel(), sigmas.ravel() ** -2)
    if loosely:
        add_loose_prior(normals)
    whole = datum.conditions(recoveries, first)
    conditions, on_constants = constants.onto_the_rest(whole), whole.matrix[:, constants.gone]
    normals.observations -= datum.unknowns.subtracted_degrees
    estimate = normals.solve(conditions)
    return Solved(estimate, conditions, constants, recoveries, summed.own_parameters, on_constants)


def sum_chunks(chunks: Sequence[Chunk], weights: Floats, datum: StackDatum) -> Summed:
    """Sum the epochs with their `weights`, and eliminate the constants."""
    unknowns: Unknowns = datum.unknowns
    normals = NormalEquations.zeros(unknowns.parameters, unknowns.apriori)
    recoveries, tables, starts = [], [], np.zeros(4, dtype=int)
    for chunk in chunks:
        series, seen = chunk.series, chunk.series.constants
        rows = series.misclosures.size + len(seen.misclosures)
        counts = len(series.epochs), len(series.pieces), len(seen.apriori), rows
        epochs, pieces, constants, own = map(np.arange, starts, starts + counts)
        starts += counts
        found, table = add_chunk(
            normals,
            chunk,
            partial(unknowns.maps, pieces, constants),
            np.append(unknowns.shifts[0][pieces], unknowns.shifts[1][constants]),
            unknowns.subtracted_rows[own],
            unknowns.used_rows[own],
            weights[epochs],
            datum.per_epoch,
            datum.options.unseen,
        )
        recoveries += found
        tables.append(table)
    dense.add_transpose(normals.matrix)
    constant = normals.parameters.constant
    normals.hold_own_datums(
        constant, np.append(unknowns.layout.vectors, unknowns.constants.catalogue)
    )
    return Summed(*normals.split(constant), recoveries, pd.concat(tables, ignore_index=True))


def _observe(normals: NormalEquations, rows: Ints, values: Floats, weights: Floats) -> None:
    normals.matrix[rows, rows] += weights
    normals.vector[rows] += weights * values
    normals.square_sum += float(weights @ values**2)
    normals.observations += len(rows)
