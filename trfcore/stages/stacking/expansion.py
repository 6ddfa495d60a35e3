"""From a chunk's normal sums to the stack's normal equations.

At an epoch with time functions f, the chunk's columns are sum over a of f_a A_a dx, dx being the
stack's unknowns. With weights w_k, and W_k from eliminating each epoch's own unknowns, it adds

    N = sum over a, b of A_a' (S_ab - sum over k of w_k f_a f_b W_k W_k') A_b
    u = sum over a of A_a' (sum over k of w_k f_a (P_k - W_k W_k') (l_k + s))

where s moves the misclosures l from the chunk's a priori values to the stack's. S_ab was summed
with unit weights. It is scaled by the chunk's usual weight, and corrected for each epoch that has
another. Such an epoch's P_k is read again, as is that of one from whose l_k a model is subtracted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals import dense, triangles
from trfcore.normals.equations import NormalEquations
from trfcore.normals.frame import time_functions
from trfcore.normals.parameters import Parameters
from trfcore.normals.solution import FreeSolution
from trfcore.stages.stacking.accumulate import EpochProducts, stacked_rows
from trfcore.stages.stacking.elimination import Affine, Epoch, Recovery, eliminate
from trfcore.stages.stacking.series import Rows, Series
from trfcore.stages.stacking.sums import NormalSums, SumBuilder

#: Rounding weights to such steps of their logarithm adds under 1% to the estimates' variance.
_STEP = 0.3


@dataclass(frozen=True)
class Chunk:
    """An accumulated chunk. Its heavy parts are fetched when they are needed."""

    series: Series
    products: Callable[[], EpochProducts]
    sums: Callable[[], NormalSums]
    #: Its k-th solution: all but the weight, and the weight as a packed triangle.
    outline: Callable[[int], FreeSolution]
    packed_weight: Callable[[int], Floats]

    def lower(self, k: int) -> Floats:
        """The lower triangle of the k-th epoch's P, which is on its stations and constants alone."""
        return triangles.eliminate(self.packed_weight(k), stacked_rows(self.outline(k)))[0]

    def weight(self, k: int) -> Floats:
        """The whole of that P."""
        return dense.mirror(self.lower(k))


def add_chunk(
    normals: NormalEquations,
    chunk: Chunk,
    maps: Callable[[float], list[sparse.csr_array]],
    shift: Floats,
    subtracted: Floats,
    used: Mask,
    weights: Floats,
    per_epoch: Mask,
    unseen: Mask,
) -> tuple[list[Recovery], pd.DataFrame]:
    """Add a chunk, with the `per_epoch` Helmert parameters and the rows not `used` eliminated.

    `maps` gives each A_a (columns, unknowns) for time functions about an epoch, and `shift` is s.
    The matrix gains a half, to which its transpose is to be added after the last chunk.
    Returns what recovers each epoch's own unknowns, and the table of its own parameters.
    """
    series, products, sums = chunk.series, chunk.products(), chunk.sums()
    rows, ranks = series.rows(), series.epochs["rank"].to_numpy()
    functions = time_functions(series.epochs["epoch"].to_numpy(), sums.centre, sums.periods_days)

    right, recoveries, downdates = np.zeros((functions.shape[1], series.size)), [], []
    usual = _usual(weights) if sums.packed.size else 0.0
    # The sums and the downdates are kept in this unit of weight, so that S_ab serves as it is.
    unit = usual or 1.0
    builder = SumBuilder(series.size, functions.shape[1], sums.packed if usual else None)
    for k, (own, epoch) in enumerate(
        zip(rows.by_epoch, _epochs(chunk, products, rows, used), strict=True)
    ):
        misclosures, weighted, columns = (
            rows.misclosures[own],
            products.weighted[own],
            rows.columns[own],
        )
        if weights[k] != usual or subtracted[own].any():
            lower = chunk.lower(k)
            epoch = replace(epoch, weight=partial(triangles.rows_of, lower))
            misclosures, weighted = (
                misclosures - subtracted[own],
                weighted - triangles.times(lower, subtracted[own]),
            )
            if weights[k] != usual:
                builder.add(functions[k], lower, columns, (weights[k] - usual) / unit)
        nuisance, recovery = eliminate(epoch, per_epoch, unseen)
        weighted = weighted - nuisance.downdate @ (misclosures @ nuisance.downdate)
        right[:, columns] += np.outer(weights[k] * functions[k], weighted)
        normals.square_sum += weights[k] * float(misclosures @ weighted)
        normals.observations += ranks[k] - recovery.removed.sum() - nuisance.rank
        recoveries.append(recovery.weighted(weights[k]))
        downdates.append(np.zeros((nuisance.rank, series.size)))
        downdates[-1][:, columns] = np.sqrt(weights[k] / unit) * nuisance.downdate.T
    f_of_downdate = np.repeat(functions, [len(each) for each in downdates], axis=0)
    downdate = np.vstack(downdates)
    del downdates

    designs = maps(sums.centre)
    normals.square_sum += float(2 * shift @ right[0])
    for a, b, block in replace(sums, packed=builder.result()).blocks():
        triangles.subtract_squares(block, downdate, f_of_downdate[:, a] * f_of_downdate[:, b])
        if a == 0:  # f_0 is one, so these blocks are the sums that multiply s
            right[b] += (shifted := unit * triangles.times(block, shift))
            normals.square_sum += float(shift @ shifted) * (b == 0)
        for first, second in sorted({(a, b), (b, a)}):
            triangles.add_half(normals.matrix, unit * designs[first], block, designs[second])
        # Or else the next is unpacked beside it, in memory that has yet to be mapped.
        del block
    for design, vector in zip(designs, right, strict=True):
        normals.vector += design.T @ vector
    return recoveries, products.own


def evened(weights: Floats) -> Floats:
    """The weights rounded to steps about their median, so that many share one and stay on disk."""
    middle = np.log(np.median(weights))
    return np.exp(middle + _STEP * np.rint((np.log(weights) - middle) / _STEP))


def _usual(weights: Floats) -> float:
    values, counts = np.unique(weights, return_counts=True)
    return float(values[counts.argmax()])


def _weight_rows(chunk: Chunk, products: EpochProducts, k: int, own: slice, rows: Ints) -> Floats:
    """Rows of the k-th epoch's P, whose rows in the chunk are `own`: as kept, or else from disk."""
    if not np.isin(own.start + rows, products.suspects).all():
        return triangles.rows_of(chunk.lower(k), rows)
    places = np.searchsorted(products.suspects, own.start + rows)
    return products.suspect_weights[places, : own.stop - own.start]


def _epochs(chunk: Chunk, products: EpochProducts, rows: Rows, used: Mask) -> list[Epoch]:
    table, epochs = products.own, []
    starts = np.searchsorted(table["solution"], np.arange(len(rows.by_epoch) + 1))
    partials = Parameters.of_table(table).helmert_partials()
    values, catalogue = table["value"].to_numpy(float), table["catalogue"].to_numpy(float)
    for k, own in enumerate(rows.by_epoch):
        y, count = slice(*starts[k : k + 2]), starts[k + 1] - starts[k]
        response, cofactor = products.own_response[own, :count], products.own_cofactor[y, :count]
        epochs.append(
            Epoch(
                rows.helmert[own],
                products.weighted_helmert[own],
                products.diagonal[own],
                rows.coordinates[own],
                used[own],
                partial(_weight_rows, chunk, products, k, own),
                Affine(values[y], response.T, cofactor),
                partials[y],
                catalogue[y],
            )
        )
    return epochs
