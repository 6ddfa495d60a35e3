"""A chunk's normal sums after further breaks, from its sums before them.

A new break splits a piece. The longer part keeps the piece's columns, and the other *moves* to new
ones. Only the rows R of the moved columns are summed again, from the epochs that have them. With E
picking those columns, G being R with its own columns halved, and U leading from old columns to new:

    S_new = K + E G + G'E'        K = S_old - U'(E G + G'E') U, on the columns that are kept

The parts keep the piece's a priori position, so the misclosures and all products of P stay valid.
"""

from dataclasses import replace

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals import triangles
from trfcore.normals.adjustment import selection, triples
from trfcore.normals.frame import time_functions
from trfcore.normals.solution import MANY_ROWS
from trfcore.stages.stacking.accumulate import EpochProducts, padded_rows
from trfcore.stages.stacking.expansion import Chunk
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.sums import NormalSums

#: If a larger share of the pieces moves, it is quicker to sum the chunk anew.
_MOST_MOVED = 0.1
#: With more, the old sums beside the new take more memory than is planned for a batch of epochs.
_MOST_PERIODS = 2
#: Positions that are the same, but counted from other a priori values, differ by less (m).
_ROUNDING = 1e-8


def split(
    earlier: Chunk, cut: Series, straddling: Mask
) -> tuple[Series, EpochProducts, NormalSums] | None:
    """What `accumulate` gives, to rounding; or None, if the chunk is better summed anew.

    `cut` has the `earlier` chunk's observations under the new breaks, which some are `straddling`.
    """
    old = earlier.series
    if old.size < MANY_ROWS or (parents := _parents(old, cut)) is None:
        return None
    if len(parents) > (1 + _MOST_MOVED) * len(old.pieces):
        return None
    if not (sums := earlier.sums()).packed.size or len(sums.periods_days) > _MOST_PERIODS:
        return None
    series = replace(
        old, pieces=cut.pieces, apriori=old.apriori[parents], observations=cut.observations
    )
    # Of each old piece's parts, that with most observations.
    by_length = np.lexsort((-np.bincount(cut.piece_of), parents))
    heirs = by_length[np.searchsorted(parents[by_length], np.arange(len(old.pieces)))]
    constants = np.arange(len(old.constants.apriori))
    kept = np.append(triples(heirs), series.apriori.size + constants)
    moved = np.setdiff1d(np.arange(series.size), kept)

    products = earlier.products()
    wanted = series.in_rows(straddling.repeat(3), np.zeros(len(old.constants.epoch_of), bool))
    wanted[products.suspects] = False
    halves, weights = _read_rows(earlier, series, sums, moved, wanted)
    halves[:, :, moved] /= 2

    sources = np.append(triples(parents), old.apriori.size + constants)
    from_old = selection(sources, old.size)
    packed = np.empty((len(halves), series.size * (series.size + 1) // 2))
    for new, before, half in zip(packed, sums.packed, halves, strict=True):
        rest = before.copy()
        triangles.add_to_rows(rest, sources[moved], -half @ from_old)
        triangles.pack_at(new, triangles.unpack_lower(rest), kept)
        triangles.add_to_rows(new, moved, half)

    suspects = np.append(products.suspects, np.flatnonzero(wanted))
    order, rows = np.argsort(suspects), padded_rows([products.suspect_weights, *weights])
    products = replace(products, suspects=suspects[order], suspect_weights=rows[order])
    return series, products, replace(sums, packed=packed)


def _parents(old: Series, cut: Series) -> Ints | None:
    """The old piece of each new one; None unless the same positions are only cut more finely."""
    if not np.array_equal(old.epoch_of, cut.epoch_of):
        return None
    parents = np.zeros(len(cut.pieces), dtype=np.intp)
    parents[cut.piece_of] = old.piece_of
    is_finer = np.array_equal(parents[cut.piece_of], old.piece_of)
    return parents if is_finer and np.abs(cut.positions - old.positions).max() < _ROUNDING else None


def _read_rows(
    chunk: Chunk, series: Series, sums: NormalSums, moved: Ints, wanted: Mask
) -> tuple[Floats, list[Floats]]:
    """R of each sum (sums, moved, columns); and the `wanted` rows of the epochs' P, in order."""
    functions = time_functions(series.epochs["epoch"].to_numpy(), sums.centre, sums.periods_days)
    first, second = np.triu_indices(functions.shape[1])
    rows, summed, weights = series.rows(), np.zeros((len(first), len(moved), series.size)), []
    for k, (f, own) in enumerate(zip(functions, rows.by_epoch, strict=True)):
        columns = rows.columns[own]
        moving = np.flatnonzero(np.isin(columns, moved))
        if not len(moving) and not wanted[own].any():
            continue
        lower, places = chunk.lower(k), np.searchsorted(moved, columns[moving])
        terms = np.multiply.outer(f[first] * f[second], triangles.rows_of(lower, moving))
        summed[:, places[:, None], columns] += terms
        weights.append(triangles.rows_of(lower, np.flatnonzero(wanted[own])))
    return summed, weights
