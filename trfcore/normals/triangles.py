"""Symmetric matrices of which only the lower triangle is held.

A *packed* one has that triangle row after row, as the stores do. A *lower* one is a C-ordered
square of which nothing above the diagonal is read. Stacking handles each epoch's weight in these
forms alone, since to fill in the other half would take longer than all that it does with it.
"""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from trfcore import kernel
from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals import dense

#: Threaded OpenBLAS is not safe with much larger symmetric updates; see `dense`.
_LARGEST_UPDATE = 8000


def _places(rows: Ints, columns: Ints) -> Ints:
    """Where elements of the whole matrix lie in the packed one."""
    down = np.maximum(rows, columns)
    return down * (down + 1) // 2 + np.minimum(rows, columns)


def pack(lower: Floats) -> Floats:
    """The packed triangle."""
    return lapack.dtrttp(lower.T)[0] if lower.size else np.zeros(0)


def unpack_lower(packed: Floats) -> Floats:
    """The reverse of `pack`. What is above the diagonal is arbitrary."""
    size = math.isqrt(2 * len(packed))
    if len(packed) != size * (size + 1) // 2:
        raise ValueError(f"{len(packed)} elements are no triangle")
    if not dense.row_step(lower := np.empty((size, size))):
        return lapack.dtpttr(size, packed)[0].T if size else lower
    kernel.call("unpack_lower", lower, np.ascontiguousarray(packed, float), size)
    return lower


def unpack(packed: Floats) -> Floats:
    """The whole matrix."""
    return dense.mirror(unpack_lower(packed))


def pack_at(packed: Floats, lower: Floats, rows: Ints) -> None:
    """Overwrite `packed` with a larger matrix: `lower` at the distinct `rows`, and zeros elsewhere."""
    rows = dense.within(rows, math.isqrt(2 * len(packed)))
    if lower.shape != (len(rows),) * 2:
        raise ValueError(f"{len(rows)} rows cannot hold a matrix of shape {lower.shape}")
    packed[:] = 0
    if (down := dense.row_step(lower)) and packed.flags.carray and packed.dtype == np.float64:
        kernel.call("pack_at", packed, lower, down, rows, len(rows))
        return
    for i, row in enumerate(rows):
        packed[_places(row, rows[: i + 1])] = lower[i, : i + 1]


def rows_of(lower: Floats, rows: Ints) -> Floats:
    """The listed rows of the whole matrix."""
    return np.where(np.arange(len(lower)) <= rows[:, None], lower[rows], lower[:, rows].T)


def add_to_rows(packed: Floats, rows: Ints, values: Floats) -> None:
    """Add values (rows, size) to those rows of the whole matrix, and to the same columns."""
    columns = np.arange(values.shape[1])
    both = values * (1 + (columns == rows[:, None]))
    np.add.at(packed, _places(rows[:, None], columns).ravel(), both.ravel())


def times(lower: Floats, columns: Floats) -> Floats:
    """The whole matrix times a vector, or a few columns."""
    if columns.ndim == 1:
        return blas.dsymv(1.0, lower.T, columns)
    return np.column_stack([times(lower, column) for column in columns.T])


def subtract_squares(lower: Floats, rows: Floats, factors: Floats) -> None:
    """lower -= R' diag(factors) R in place, for R (m, n) and factors of either sign."""
    if len(lower) > _LARGEST_UPDATE or not lower.flags.carray or lower.dtype != np.float64:
        dense.add_product(lower, rows.T * -factors, rows.T)
        return
    for sign in (1.0, -1.0):
        if (own := sign * factors > 0).any():
            scaled = rows[own] * np.sqrt(sign * factors[own, None])
            blas.dsyrk(-sign, scaled.T, 1.0, lower.T, overwrite_c=True)


def eliminate(packed: Floats, keep: Mask) -> tuple[Floats, Floats, Floats]:
    """As `equations.schur_complement`, from a packed matrix to a lower one."""
    kept, gone = np.flatnonzero(keep), np.flatnonzero(~keep)
    rows = packed[_places(gone[:, None], np.arange(len(keep)))]
    root = dense.inverse_root(rows[:, gone], rows[:, gone].diagonal())
    downdate = root.T @ rows[:, kept]
    # The first rows of a packed matrix are themselves a packed matrix.
    lower = unpack_lower(packed[: _places(kept[-1], kept[-1]) + 1])
    lower = lower if len(lower) == len(kept) else dense.submatrix(lower, kept)
    subtract_squares(lower, downdate, np.ones(len(downdate)))
    return lower, root @ downdate, root


def add_half(
    matrix: Floats, left: sparse.csr_array, lower: Floats, right: sparse.csr_array
) -> None:
    """matrix += A' T B, where T + T' is the symmetric S, and A and B have few entries in a row.

    So A' S A is one call, and A' S B + B' S A two, if the matrix's transpose is added in the end.
    """
    if not left.shape == right.shape == (len(lower), len(matrix)):
        raise ValueError("the designs do not lead from this triangle to this matrix")
    sides = [
        (
            dense.within(each.indptr, each.nnz + 1),
            dense.within(each.indices, min(matrix.shape)),
            np.ascontiguousarray(each.data, float),
        )
        for each in (left, right)
    ]
    (left_starts, left_columns, left_values), (starts, columns, values) = sides
    row_of_entry = np.repeat(np.arange(len(lower), dtype=np.int64), np.diff(starts))
    down, lower_down, products = (
        dense.row_step(matrix),
        dense.row_step(lower),
        np.empty(len(values)),
    )
    if down and lower_down and matrix.flags.writeable:
        given = *sides[0], *sides[1], row_of_entry
        kernel.call("add_half", matrix, down, lower, lower_down, len(lower), *given, products)
        return
    for i in np.flatnonzero(np.diff(left_starts)).tolist():
        reach = starts[i + 1]
        products = values[:reach] * lower[i, row_of_entry[:reach]]
        products[starts[i] :] *= 0.5
        for entry in range(left_starts[i], left_starts[i + 1]):
            np.add.at(matrix[left_columns[entry]], columns[:reach], left_values[entry] * products)
