"""From a period's moments to the stack's normal equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Mask
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.adjustment import compact, per_axis, triples
from trfcore.normals.equations import NormalEquations
from trfcore.normals.frame import time_functions
from trfcore.normals.nuisance import Nuisance
from trfcore.stages.stacking.accumulate import EpochProducts, NormalSums, unpack
from trfcore.stages.stacking.series import Series


@dataclass(frozen=True)
class Chunk:
    """An accumulated period. Its heavy parts are fetched when they are needed."""

    series: Series
    thin: Callable[[], EpochProducts]
    moments: Callable[[], NormalSums]
    #: The full weight matrix, EOP included, at the period's k-th epoch.
    weight: Callable[[int], Floats]


@dataclass(frozen=True)
class Recovery:
    """An epoch's eliminated parameters, as maps of its discrepancies (observed less adjusted)."""

    #: The seven Helmert parameters; None if too few stations are left to determine them.
    helmert: Floats | None
    helmert_cofactor: Floats
    #: The EOP's corrections, and their cofactor once the stations are known.
    eop_response: Floats
    eop_cofactor: Floats
    #: The parameters that the technique sees, but whose information was removed from this epoch.
    removed: Mask


def _removed(design: Floats, weighted: Floats, diagonal: Floats, unseen: Mask) -> Mask:
    information = np.einsum("ij,ij->j", design, weighted)
    return (information < 1e-10 * diagonal @ design**2) & ~unseen & (len(design) >= 9)


def _with_biases(
    directions: Floats, weighted: Floats, used: Mask, weight: Floats
) -> tuple[Floats, Floats]:
    """D and P D, with a bias for each coordinate of the stations that are not used."""
    size, rows = len(directions), triples(np.flatnonzero(~used))
    biases = np.zeros((size, len(rows)))
    biases[rows, np.arange(len(rows))] = 1
    coupling = weight[size:, :size]
    root = dense.inverse_root(weight[size:, size:], weight.diagonal()[size:])
    columns = weight[rows, :size].T - coupling.T @ (root @ (root.T @ coupling[:, rows]))
    return np.hstack([directions, biases]), np.hstack([weighted, columns])


def _recovery(
    nuisance: Nuisance,
    directions: Floats,
    eop_response: Floats,
    eop_cofactor: Floats,
    design: Floats,
    seen: Mask,
    unseen: Mask,
    removed: Mask,
    used: Mask,
) -> Recovery:
    seen, unseen = seen & ~removed, unseen | removed
    if used.sum() < 3 or nuisance.rank < directions.shape[1]:
        return Recovery(
            None, np.zeros((7, 7)), eop_response, np.full_like(eop_cofactor, np.nan), removed
        )
    count, gain = seen.sum(), nuisance.recovery
    # What the technique does not see is measured against the datum that the epoch came with.
    fit = np.linalg.pinv(design[:, unseen] * np.repeat(used, 3)[:, None])
    spread = np.zeros((7, count))
    spread[seen], spread[unseen] = np.eye(count), -fit @ design[:, seen]
    parameters = spread @ gain[:count]
    parameters[unseen] += fit
    root, through = spread @ nuisance.root[:count], eop_response @ directions
    added = (through @ nuisance.root) @ (through @ nuisance.root).T
    return Recovery(
        parameters, root @ root.T, eop_response - through @ gain, eop_cofactor + added, removed
    )


def add_period(
    normals: NormalEquations,
    period: Chunk,
    maps: Callable[[float], list[sparse.csr_array]],
    shifts: Floats,
    used: Mask,
    seen: Mask,
    unseen: Mask,
) -> tuple[list[Recovery], pd.DataFrame]:
    """Add a period, with the `seen` Helmert parameters of each epoch eliminated.

    `maps` gives each time function's coefficients from the stack's vectors, and `shifts` moves
    the pieces' misclosures to the stack's a priori. Observations not `used` are eliminated.
    Returns what recovers the eliminated parameters, and the EOP before that.
    """
    series, thin, moments = period.series, period.thin(), period.moments()
    size, shift = series.apriori.size, shifts.ravel()
    functions = time_functions(
        series.epochs["epoch"].to_numpy(), moments.centre, list(moments.periods_days)
    )
    vectors = np.zeros((functions.shape[1], size))
    recoveries, downdates = [], []
    eop_starts = np.searchsorted(thin.eop["solution"], np.arange(len(functions) + 1))
    positions = series.positions
    for k, rows in enumerate(series.rows_by_epoch()):
        own = slice(3 * rows.start, 3 * rows.stop)
        piece, misclosure = series.piece_of[rows], series.misclosures[rows].ravel()
        design = helmert.design(positions[rows])
        removed = _removed(design, thin.weighted_helmert[own], thin.diagonal[own], unseen)
        directions, pulled = (
            each[:, seen & ~removed] for each in (design, thin.weighted_helmert[own])
        )
        if not used[rows].all():
            directions, pulled = _with_biases(directions, pulled, used[rows], period.weight(k))
        nuisance = Nuisance.along(directions, pulled, thin.diagonal[own])
        cofactor = thin.eop_cofactor[eop_starts[k] : eop_starts[k + 1]]
        eop = thin.eop_response[own, : len(cofactor)].T, cofactor[:, : len(cofactor)]
        recoveries.append(
            _recovery(nuisance, directions, *eop, design, seen, unseen, removed, used[rows])
        )
        weighted = thin.weighted[own] - nuisance.downdate @ (misclosure @ nuisance.downdate)
        vectors[:, triples(piece)] += np.outer(functions[k], weighted)
        normals.square_sum += float(misclosure @ weighted)
        normals.observations += series.epochs["rank"].iloc[k] - removed.sum() - nuisance.rank
        downdates.append(np.zeros((nuisance.rank, size)))
        downdates[-1][:, triples(piece)] = nuisance.downdate.T
    factors = np.repeat(functions, [len(each) for each in downdates], axis=0)
    downdate = np.vstack(downdates).T
    del downdates

    designs = [compact(per_axis(each)) for each in maps(moments.centre)]
    normals.square_sum += float(2 * shift @ vectors[0])
    for packed, a, b in zip(moments.packed, *np.triu_indices(len(designs)), strict=True):
        moment = unpack(packed, size)
        dense.add_product(moment, downdate * -(factors[:, a] * factors[:, b]), downdate)
        if a == 0:
            vectors[b] += moment @ shift
        if a == b == 0:
            normals.square_sum += float(shift @ moment @ shift)
        (rows_a, design_a), (rows_b, design_b) = designs[a], designs[b]
        block = design_a.T @ (design_b.T @ moment).T
        dense.add_at(normals.matrix, rows_a, rows_b, block)
        if a != b:
            dense.add_at(normals.matrix, rows_b, rows_a, block.T)
    for (columns, local), vector in zip(designs, vectors, strict=True):
        normals.vector[columns] += local.T @ vector
    return recoveries, thin.eop.drop(columns="solution")
