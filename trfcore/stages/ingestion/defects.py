"""Making a normal equation exactly blind to what its technique does not see, and solving it."""

from dataclasses import replace

import numpy as np

from trfcore.arrays import Floats
from trfcore.normals import dense
from trfcore.normals.equations import NormalEquations
from trfcore.normals.solution import regularised

#: Eigenvalues of a normal matrix scaled to a unit diagonal: the rounding of 14 digits after an
#: inversion stays within the first, and less than the second is no information.
_NEGATIVE, _NULL = -1e-7, 1e-10
#: Less than this along a defect is rounding, or the second order of its partials: no constraint.
_UNCONSTRAINED = 1e-9


class IndefiniteError(ArithmeticError):
    """A normal matrix has negative eigenvalues beyond rounding."""


def without_defects(normals: NormalEquations, defects: Floats) -> NormalEquations:
    """(I - F E') N (I - E F') and (I - F E') u, which have the defects E (n, m) exactly.

    Along a direction that constraints hold, F = N E inv(E'N E), which takes out what they add and
    nothing else. Along one that is already free, E'N E is only the error of E, and to divide by it
    would take out real information. There F = W E inv(E'W E), W being the diagonal of N.
    """
    matrix, diagonal = normals.matrix, normals.matrix.diagonal()
    basis = defects @ dense.inverse_root(
        defects.T * diagonal @ defects, diagonal @ defects**2, 1e-14
    )
    weighted = (basis.T @ matrix).T
    held, turn = np.linalg.eigh(basis.T @ weighted)
    if len(held) and held[0] < 1e3 * _NEGATIVE:
        raise IndefiniteError
    basis, weighted = basis @ turn, weighted @ turn
    pulls = np.where(held > _UNCONSTRAINED, weighted, diagonal[:, None] * basis)
    gain = pulls / np.where(held > _UNCONSTRAINED, held, 1)
    half = weighted - gain * held / 2
    blind = np.array(matrix, order="C")
    dense.add_product(blind, -np.hstack([gain, half]), np.hstack([half, gain]))
    return replace(normals, matrix=blind, vector=normals.vector - gain @ (normals.vector @ basis))


def any_solution(normals: NormalEquations, basis: Floats) -> tuple[Floats, Floats | None]:
    """A solution x, and the Cholesky factor of N with the constraints that gave it.

    If N has more defects than those that `basis` holds, it is cleaned in place and has no factor.
    """
    try:
        lower = dense.factor(regularised(normals.matrix, basis))
        return normals.apriori + dense.solve(lower, normals.vector), lower
    except dense.SingularError:
        root = clean(normals.matrix)
        return normals.apriori + root @ (normals.vector @ root), None


def clean(weight: Floats) -> Floats:
    """Zero the eigenvalues that are rounding error, in place. Returns R; R R' is an inverse."""
    diagonal = np.abs(weight.diagonal())
    sizes = np.sqrt(np.maximum(diagonal, _NULL * np.median(diagonal)))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(weight / np.outer(sizes, sizes))
    if values[0] < _NEGATIVE:
        raise IndefiniteError
    values, vectors = values[values > _NULL], vectors[:, values > _NULL]
    weight[...] = (vectors * values) @ vectors.T * np.outer(sizes, sizes)
    return vectors / np.sqrt(values) / sizes[:, None]
