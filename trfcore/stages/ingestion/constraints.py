"""From the matrices of a SINEX file to its normal equation without constraints."""

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.errors import InputError
from trfcore.formats.sinex.document import Sinex
from trfcore.normals import dense
from trfcore.notes import Flag, Note
from trfcore.stages.ingestion import scale


def describe_row(sinex: Sinex, row: int) -> str:
    """A parameter as the file names it."""
    parameter = sinex.parameters.iloc[row]
    return f"{parameter['type']} of {parameter['code']}"


def apriori_values(sinex: Sinex) -> Floats:
    """The a priori values; the estimate where there is none, since nothing then pulls on it."""
    assert sinex.estimate is not None
    if sinex.apriori is None:
        return sinex.estimate
    return np.where(np.isnan(sinex.apriori), sinex.estimate, sinex.apriori)


def _inverse_where_stated(covariance: Floats) -> Floats:
    """The inverse over the rows with a variance, and zero in the others."""
    stated = np.flatnonzero(covariance.diagonal() != 0)
    # Constraints are mostly uncorrelated. The last row spares a full matrix the count.
    if (
        not covariance[-1, :-1].any()
        and np.count_nonzero(covariance) == (covariance.diagonal() > 0).sum()
    ):
        return _diagonal_weight(covariance.diagonal())
    if len(stated) == len(covariance):
        return dense.invert(covariance)
    weight = np.zeros_like(covariance)
    try:
        weight[np.ix_(stated, stated)] = dense.invert(covariance[np.ix_(stated, stated)])
    except dense.SingularError as error:
        raise dense.SingularError(int(stated[error.index])) from None
    return weight


def _diagonal_weight(variances: Floats) -> Floats:
    return np.diag(np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0))


def estimate_weight(sinex: Sinex, notes: list[str], choice: str = "auto") -> Floats:
    """The inverse covariance of the estimates; zero rows for those without a variance."""
    if sinex.estimate is None or sinex.sigma is None:
        raise InputError(sinex.path, "has no SOLUTION/ESTIMATE block")
    if sinex.estimate_matrix is None:
        text = "no covariance matrix: the sigmas are used, without correlations"
        notes.append(Note(text, Flag.NO_COVARIANCE))
        return _diagonal_weight(sinex.sigma**2)
    if sinex.estimate_matrix.kind == "INFO":
        return sinex.estimate_matrix.values / scale.weight_factor(sinex, False, notes, choice)
    try:
        weight = _inverse_where_stated(sinex.estimate_matrix.values)
        if (factor := scale.covariance_factor(sinex, notes)) != 1:
            weight /= factor
        return weight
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
        raise InputError(sinex.path, "has no covariance matrix (SOLUTION/MATRIX_ESTIMATE)")
    if matrix.kind == "COVA":
        return matrix.values
    try:
        return dense.invert(matrix.values) * scale.weight_factor(sinex, False, [])
    except dense.SingularError:
        raise InputError(sinex.path, "its INFO matrix has no inverse", matrix.line) from None


def constraint_weight(
    sinex: Sinex, total: Floats, notes: list[str], removed: Mask | bool = True, choice: str = "auto"
) -> Floats | None:
    """The reported constraints on the `removed` rows, at the scale of the estimates' `total` weight.

    None if there are none. Raises `dense.SingularError` if their covariance has no inverse.
    """
    rows, matrix = removed & (total.diagonal() > 0), sinex.apriori_matrix
    if matrix is not None:
        weight = matrix.values if matrix.kind == "INFO" else _inverse_where_stated(matrix.values)
    elif sinex.apriori_sigma is not None and sinex.apriori_sigma[rows].any():
        notes.append("no SOLUTION/MATRIX_APRIORI: the a priori sigmas are taken as the constraints")
        weight = _diagonal_weight(sinex.apriori_sigma**2)
    else:
        return None
    weight = weight / scale.constraint_factor(sinex, weight, total, notes, choice)
    weight[~rows], weight[:, ~rows] = 0, 0
    return weight if weight.any() else None
