"""Symmetric positive definite matrices of any size, factored and inverted in place.

One LAPACK call on some 24,000 unknowns crashes threaded OpenBLAS, so the work is cut into
tiles: LAPACK sees the diagonal tiles only and matrix products do the rest. The extra memory is
one strip of tiles. Matrices are C-ordered, and only their lower triangle is read.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from trfcore.arrays import Floats, Ints

TILE = 1536
#: A pivot this small beside its diagonal element is rounding error, not information.
_SMALLEST_PIVOT = 1e-11


class SingularError(ArithmeticError):
    """Row `index` is not independent of the rows before it, or the matrix is indefinite."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


def _spans(size: int, width: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + width, size)) for start in range(0, size, width))


def mirror(matrix: Floats) -> Floats:
    """Copy the lower triangle onto the upper one, in place."""
    for start, stop in _spans(len(matrix), 64):
        tile = matrix[start:stop, start:stop]
        tile[...] = np.where(np.tri(stop - start, dtype=bool), tile, tile.T)
        matrix[start:stop, stop:] = matrix[stop:, start:stop].T
    return matrix


def submatrix(matrix: Floats, rows: Ints) -> Floats:
    """A copy of the listed rows and the same columns; several times quicker than `np.ix_`."""
    return matrix.take(rows, axis=0).take(rows, axis=1)


def add_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """matrix += left right', for thin factors, without a second matrix in memory."""
    if left.shape[1]:
        for start, stop in _spans(len(matrix), 256):
            matrix[start:stop] += left[start:stop] @ right.T


def add_at(matrix: Floats, rows: Ints, columns: Ints, block: Floats) -> None:
    """matrix[rows x columns] += block, for distinct rows and distinct columns."""
    # Row by row is several times quicker than one index over both axes.
    for row, values in zip(rows.tolist(), np.ascontiguousarray(block), strict=True):
        matrix[row][columns] += values


def factor(matrix: Floats) -> Floats:
    """Overwrite the lower triangle with the Cholesky factor L, and return the matrix."""
    diagonal = matrix.diagonal().copy()
    for start, stop in _spans(len(matrix), TILE):
        if start:
            done = matrix[start:stop, :start]
            matrix[start:stop, start:stop] -= done @ done.T
            matrix[stop:, start:stop] -= matrix[stop:, :start] @ done.T
        # The transpose of a C-ordered lower triangle is LAPACK's upper triangle.
        upper, info = lapack.dpotrf(matrix[start:stop, start:stop].T, overwrite_a=True)
        if info:
            raise SingularError(start + info - 1)
        sound = upper.diagonal() ** 2 > _SMALLEST_PIVOT * diagonal[start:stop]
        if not sound.all():
            raise SingularError(start + int(sound.argmin()))
        matrix[start:stop, start:stop] = upper.T
        if stop < len(matrix):
            strip = matrix[stop:, start:stop].T
            matrix[stop:, start:stop] = blas.dtrsm(1.0, upper, strip, trans_a=1).T
    return matrix


def solve(lower: Floats, right: Floats) -> Floats:
    """Solve L L' x = right, given what `factor` returned."""
    x = np.array(right, dtype=float)
    spans = list(_spans(len(lower), TILE))
    for start, stop in spans:
        known = x[start:stop] - lower[start:stop, :start] @ x[:start]
        tile = lower[start:stop, start:stop]
        x[start:stop] = solve_triangular(tile, known, lower=True, check_finite=False)
    for start, stop in reversed(spans):
        known = x[start:stop] - lower[stop:, start:stop].T @ x[stop:]
        tile = lower[start:stop, start:stop]
        x[start:stop] = solve_triangular(tile, known, lower=True, trans=1, check_finite=False)
    return x


def invert_factored(lower: Floats) -> Floats:
    """Overwrite what `factor` returned with the full symmetric inverse."""
    for start, stop in reversed(list(_spans(len(lower), TILE))):
        # Takahashi's recursion: with B = L21 / L11, Q21 = -Q22 B and Q11 = inv(L11 L11') - B'Q21.
        upper = lower[start:stop, start:stop].T
        if stop < len(lower):
            strip = blas.dtrsm(-1.0, upper, lower[stop:, start:stop].T).T
        corner = lapack.dpotri(upper, overwrite_c=True)[0].T
        if stop < len(lower):
            below = lower[stop:, stop:] @ strip
            corner += strip.T @ below
            lower[stop:, start:stop] = below
            lower[start:stop, stop:] = below.T
        lower[start:stop, start:stop] = mirror(corner)
    return lower


def invert(matrix: Floats) -> Floats:
    """The inverse, leaving the matrix as it is."""
    return invert_factored(factor(np.array(matrix, order="C")))


def inverse_root(matrix: Floats, scale: Floats, tolerance: float = 1e-10) -> Floats:
    """R such that R R' is a generalised inverse of a small semi-definite matrix.

    `scale` is the size each diagonal element would have if nothing cancelled. Directions
    below `tolerance` of that are taken as not seen, and R has no column for them.
    """
    unit = 1 / np.sqrt(np.where(scale > 0, scale, np.inf))
    values, vectors = np.linalg.eigh(matrix * np.outer(unit, unit))
    seen = values > tolerance
    return unit[:, None] * vectors[:, seen] / np.sqrt(values[seen])
