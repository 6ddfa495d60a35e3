"""Symmetric positive definite matrices of any size, factored and inverted in place.

One LAPACK call on some 24,000 unknowns crashes threaded OpenBLAS, so the work is cut into
tiles: LAPACK sees the diagonal tiles only and matrix products do the rest. The extra memory is
one strip of tiles. Matrices are C-ordered, and only their lower triangle is read.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from trfcore import kernel
from trfcore.arrays import Floats, Ints

#: A matrix up to the second size is one tile, which spares the copies that tiles need.
TILE, ONE_TILE = 1536, 4608
#: A pivot this small beside its diagonal element is rounding error, not information.
_SMALLEST_PIVOT = 1e-11
#: Below these sizes a call to the kernel, and a further halving, cost more than they save.
_FEW_ELEMENTS, _SMALL_TRIANGLE = 400, 96
#: Above this size, the copies of a triangle's halves no longer fit the processor's cache.
_LARGE_TRIANGLE = 2000
_LOWER = np.tri(64, dtype=bool)


class SingularError(ArithmeticError):
    """Row `index` is not independent of the rows before it, or the matrix is indefinite."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


def _spans(size: int, width: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + width, size)) for start in range(0, size, width))


def _tiles(size: int) -> list[tuple[int, int]]:
    return list(_spans(size, ONE_TILE if size <= ONE_TILE else TILE))


def row_step(matrix: Floats) -> int:
    """How many doubles apart its rows lie; zero if it is not for the kernel."""
    if matrix.size < _FEW_ELEMENTS or matrix.dtype != np.float64 or not kernel.available():
        return 0
    return matrix.strides[0] // 8 if matrix.flags.aligned and matrix.strides[1] == 8 else 0


def within(indices: Ints, size: int) -> Ints:
    """The indices as the kernel needs them, or else an IndexError."""
    return np.arange(size, dtype=np.int64).take(indices)


def mirror(matrix: Floats) -> Floats:
    """Copy the lower triangle onto the upper one, in place."""
    for start, stop in _spans(len(matrix), len(_LOWER)):
        tile = matrix[start:stop, start:stop]
        tile[...] = np.where(_LOWER[: len(tile), : len(tile)], tile, tile.T)
        matrix[start:stop, stop:] = matrix[stop:, start:stop].T
    return matrix


def add_transpose(matrix: Floats) -> Floats:
    """matrix += matrix', in place."""
    for start, stop in _spans(len(matrix), len(_LOWER)):
        matrix[start:stop, :stop] += matrix[:stop, start:stop].T
    return mirror(matrix)


def submatrix(matrix: Floats, rows: Ints) -> Floats:
    """A copy of the listed rows and the same columns; several times quicker than `np.ix_`."""
    if not (down := row_step(matrix)):
        return matrix.take(rows, axis=0).take(rows, axis=1)
    block = np.empty((len(rows), len(rows)))
    kernel.call("gather", block, matrix, down, within(rows, min(matrix.shape)), len(rows))
    return block


def add_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """matrix += left right', for thin factors, without a second matrix in memory."""
    if not left.size or not right.size:
        return
    in_place = matrix.flags.carray and matrix.dtype == np.float64
    for start, stop in _spans(len(matrix), TILE if in_place else 256):
        band, part = matrix[start:stop], left[start:stop]
        if in_place:
            scipy.linalg.blas.dgemm(
                1.0, right.T, part.T, 1.0, band.T, trans_a=True, overwrite_c=True
            )
        else:
            band += part @ right.T


def add_at(matrix: Floats, rows: Ints, columns: Ints, block: Floats) -> None:
    """matrix[rows x columns] += block, for distinct rows and distinct columns."""
    block, down = np.ascontiguousarray(block, float), row_step(matrix)
    if down and matrix.flags.writeable and block.shape == (len(rows), len(columns)):
        rows, columns = map(within, (rows, columns), matrix.shape)
        kernel.call("scatter", matrix, down, rows, len(rows), columns, len(columns), block)
        return
    # Row by row is several times quicker than one index over both axes.
    for row, values in zip(rows.tolist(), block, strict=True):
        matrix[row][columns] += values


def factor(matrix: Floats) -> Floats:
    """Overwrite the lower triangle with the Cholesky factor L, and return the matrix."""
    diagonal = matrix.diagonal().copy()
    for start, stop in _tiles(len(matrix)):
        if start:
            done = matrix[start:stop, :start]
            matrix[start:stop, start:stop] -= done @ done.T
            matrix[stop:, start:stop] -= matrix[stop:, :start] @ done.T
        # The transpose of a C-ordered lower triangle is LAPACK's upper triangle.
        upper, info = scipy.linalg.lapack.dpotrf(matrix[start:stop, start:stop].T, overwrite_a=True)
        if info:
            raise SingularError(start + info - 1)
        sound = upper.diagonal() ** 2 > _SMALLEST_PIVOT * diagonal[start:stop]
        if not sound.all():
            raise SingularError(start + int(sound.argmin()))
        matrix[start:stop, start:stop] = upper.T
        if stop < len(matrix):
            strip = matrix[stop:, start:stop].T
            matrix[stop:, start:stop] = scipy.linalg.blas.dtrsm(1.0, upper, strip, trans_a=1).T
    return matrix


def solve(lower: Floats, right: Floats) -> Floats:
    """Solve L L' x = right, given what `factor` returned."""
    x = np.array(right, dtype=float)
    if len(spans := _tiles(len(lower))) == 1 and x.size:
        return scipy.linalg.lapack.dpotrs(lower.T, x)[0]
    for start, stop in spans:
        known = x[start:stop] - lower[start:stop, :start] @ x[:start]
        tile = lower[start:stop, start:stop]
        x[start:stop] = scipy.linalg.solve_triangular(tile, known, lower=True, check_finite=False)
    for start, stop in reversed(spans):
        known = x[start:stop] - lower[stop:, start:stop].T @ x[stop:]
        tile = lower[start:stop, start:stop]
        x[start:stop] = scipy.linalg.solve_triangular(
            tile, known, lower=True, trans=1, check_finite=False
        )
    return x


def _invert_upper(upper: Floats) -> Floats:
    """Overwrite a Fortran-ordered upper triangle with its inverse.

    By halves, X12 = -X11 U12 X22, nearly all the work is products, which `dtrtri` is slower than
    until the halves' copies no longer fit the processor's cache.
    """
    if len(upper) <= _SMALL_TRIANGLE or _LARGE_TRIANGLE < len(upper) <= ONE_TILE:
        upper[...] = scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0]
        return upper
    half = len(upper) // 16 * 8
    first, second = _invert_upper(upper[:half, :half]), _invert_upper(upper[half:, half:])
    strip = scipy.linalg.blas.dtrmm(-1.0, first, upper[:half, half:])
    upper[:half, half:] = scipy.linalg.blas.dtrmm(1.0, second, strip, side=1, overwrite_b=True)
    return upper


def invert_triangle(lower: Floats) -> Floats:
    """Overwrite what `factor` returned with inv(L), zeros above it. It takes room for half as much."""
    for start, stop in _tiles(len(lower)):
        lower[start:stop, stop:] = 0
    return _invert_upper(lower.T).T


def invert_factored(lower: Floats) -> Floats:
    """Overwrite what `factor` returned with the full symmetric inverse."""
    for start, stop in reversed(_tiles(len(lower))):
        # Takahashi's recursion: with B = L21 / L11, Q21 = -Q22 B and Q11 = inv(L11 L11') - B'Q21.
        upper = lower[start:stop, start:stop].T
        if stop < len(lower):
            strip = scipy.linalg.blas.dtrsm(-1.0, upper, lower[stop:, start:stop].T).T
        corner = scipy.linalg.lapack.dlauum(_invert_upper(upper), overwrite_c=True)[0].T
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
