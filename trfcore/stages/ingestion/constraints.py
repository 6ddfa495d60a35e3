"""From the matrices of a SINEX file to its normal equation without constraints."""

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Matrix, Sinex
from trfcore.normals import dense
from trfcore.notes import Flag, Note


def describe_row(sinex: Sinex, row: int) -> str:
    """A parameter as the file names it."""
    parameter = sinex.parameters.iloc[row]
    return f"{parameter['type']} of {parameter['code']}"


def variance_factor(sinex: Sinex, notes: list[str] | None = None) -> float:
    """What turns the inverse of an INFO or normal matrix into the file's covariance.

    Where the file states none, its statistics may: the unit of weight can be far from one.
    """
    if "VARIANCE FACTOR" not in sinex.statistics:
        factor, source = _implied_factor(sinex)
        if source and notes is not None:
            notes.append(f"no VARIANCE FACTOR is stated: it is taken from {source}")
        return factor
    if not (factor := sinex.statistics["VARIANCE FACTOR"]) > 0:
        cause = f"VARIANCE FACTOR is {factor}, and the normal matrix cannot be scaled by it"
        raise InputError(sinex.path, cause)
    return factor


def _implied_factor(sinex: Sinex) -> tuple[float, str]:
    """v'Pv over the degrees of freedom, with v'Pv = l'Pl - 2 u'dx + dx'N dx; and its source."""
    stated = sinex.statistics.get
    counted = stated("NUMBER OF OBSERVATIONS", 0) - stated("NUMBER OF UNKNOWNS", np.inf)
    freedom = stated("NUMBER OF DEGREES OF FREEDOM", counted)
    squares = stated("SQUARE SUM OF RESIDUALS (VTPV)", np.nan)
    matrix, vector = sinex.normal_matrix, sinex.normal_vector
    if not squares > 0 and matrix and vector is not None and sinex.estimate is not None:
        corrections = sinex.estimate - apriori_values(sinex)
        squares = stated("WEIGHTED SQUARE SUM OF O-C", np.nan)
        squares -= float(corrections @ (2 * vector - matrix.values @ corrections))
    if squares > 0 and freedom > 0:
        return float(squares / freedom), "the square sum of the residuals"
    if (sigma := stated("PHASE MEASUREMENTS SIGMA", 0)) > 0:
        return sigma**2, "PHASE MEASUREMENTS SIGMA"
    return 1.0, ""


def apriori_values(sinex: Sinex) -> Floats:
    """The a priori values; the estimate where there is none, since nothing then pulls on it."""
    assert sinex.estimate is not None
    if sinex.apriori is None:
        return sinex.estimate
    return np.where(np.isnan(sinex.apriori), sinex.estimate, sinex.apriori)


def _inverse_where_stated(covariance: Floats) -> Floats:
    """The inverse over the rows with a variance, and zero in the others."""
    stated = np.flatnonzero(covariance.diagonal() != 0)
    if len(stated) == len(covariance):
        return dense.invert(covariance)
    weight = np.zeros_like(covariance)
    try:
        weight[np.ix_(stated, stated)] = dense.invert(covariance[np.ix_(stated, stated)])
    except dense.SingularError as error:
        raise dense.SingularError(int(stated[error.index])) from None
    return weight


def _weight(sinex: Sinex, matrix: Matrix) -> Floats:
    if matrix.kind == "INFO":
        return matrix.values / variance_factor(sinex)
    return _inverse_where_stated(matrix.values)


def _diagonal_weight(sigmas: Floats) -> Floats:
    return np.diag(np.divide(1, sigmas**2, out=np.zeros_like(sigmas), where=sigmas > 0))


def estimate_weight(sinex: Sinex, notes: list[str]) -> Floats:
    """The inverse covariance of the estimates; zero rows for those without a variance."""
    if sinex.estimate is None or sinex.sigma is None:
        raise InputError(sinex.path, "has no SOLUTION/ESTIMATE block")
    if sinex.estimate_matrix is None:
        text = "no covariance matrix: the sigmas are used, without correlations"
        notes.append(Note(text, Flag.NO_COVARIANCE))
        return _diagonal_weight(sinex.sigma)
    try:
        return _weight(sinex, sinex.estimate_matrix)
    except dense.SingularError as error:
        cause = (
            "SOLUTION/MATRIX_ESTIMATE is not positive definite; it first fails at parameter "
            f"{error.index + 1}, {describe_row(sinex, error.index)}"
        )
        raise InputError(sinex.path, cause, sinex.estimate_matrix.line) from None


def estimate_covariance(sinex: Sinex) -> Floats:
    """The estimates' covariance, from their matrix in whichever form. Leave it as it is."""
    matrix = sinex.estimate_matrix
    if matrix is None:
        raise InputError(sinex.path, "has no covariance matrix, at most sigmas")
    if matrix.kind == "COVA":
        return matrix.values
    try:
        return dense.invert(matrix.values) * variance_factor(sinex)
    except dense.SingularError:
        raise InputError(sinex.path, "its INFO matrix has no inverse", matrix.line) from None


def constraint_weight(sinex: Sinex, removed: Mask, notes: list[str]) -> Floats | None:
    """The reported constraints on the `removed` rows, or None if there are none.

    Raises `dense.SingularError` if their covariance has no inverse.
    """
    if sinex.apriori_matrix is not None:
        weight = _weight(sinex, sinex.apriori_matrix)
    elif sinex.apriori_sigma is not None and sinex.apriori_sigma[removed].any():
        notes.append("no SOLUTION/MATRIX_APRIORI: the a priori sigmas are taken as the constraints")
        weight = _diagonal_weight(sinex.apriori_sigma)
    else:
        return None
    weight[~removed], weight[:, ~removed] = 0, 0
    return weight if weight.any() else None
