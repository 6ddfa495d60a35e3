"""The normal equation that a SINEX document stands for, with nothing projected out."""

import numpy as np
import pandas as pd

from trfcore.assess.datum import Equation, diagnose
from trfcore.assess.findings import Findings
from trfcore.assess.pairs import require_geometry
from trfcore.errors import InputError, UnsupportedError
from trfcore.formats.sinex.document import Sinex
from trfcore.formats.sinex.stations import state_rows, station_rows, unit_factors
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.stages.ingestion import constraints, scale
from trfcore.techniques import DEFECTS, KINDS

#: Three eigendecompositions of more parameters take over a few minutes.
MOST_PARAMETERS = 6000


def diagnose_document(sinex: Sinex, kind: str | None = None, as_given: bool = False) -> Findings:
    """Reported constraints are subtracted, unless `as_given`, so that any left are hidden ones."""
    kind, notes = kind or KINDS.get(sinex.header.letter), list[str]()
    if kind is None:
        notes.append("the header names no technique, so orientation alone is taken as unseen")
    if len(sinex.parameters) > MOST_PARAMETERS:
        raise UnsupportedError(f"it has over {MOST_PARAMETERS} parameters, too many to decompose")
    imposed = None
    if sinex.normal_matrix is not None:
        matrix = sinex.normal_matrix.values / scale.weight_factor(sinex, True, notes)
    elif sinex.estimate_matrix is None:
        raise UnsupportedError("it has no matrix, and sigmas alone say nothing about the datum")
    else:
        try:
            matrix = constraints.estimate_weight(sinex, notes)
            imposed = None if as_given else constraints.constraint_weight(sinex, matrix, notes)
        except (InputError, dense.SingularError):
            raise UnsupportedError(
                "its covariance has no inverse, so it has no normal matrix"
            ) from None
    defects = DEFECTS[kind or "combined"]
    findings = None if imposed is None else diagnose(_arranged(sinex, matrix - imposed), defects)
    subtracted = findings is not None
    if imposed is not None and not subtracted:
        notes.append(
            "its reported constraints are left in, as subtracting them leaves negative eigenvalues"
        )
    if (findings := findings or diagnose(_arranged(sinex, matrix), defects)) is None:
        raise UnsupportedError("its normal matrix has negative eigenvalues")
    findings.tables["datum"]["constraints_subtracted"] = subtracted
    return Findings(findings.tables, notes)


def _arranged(sinex: Sinex, matrix: np.ndarray) -> Equation:
    """Positions, then velocities, in metres and years; then the rest."""
    rows = state_rows(sinex, station_rows(sinex)[0])
    rows = rows[(matrix.diagonal()[rows[:, :3]] > 0).all(axis=1)]
    values = sinex.estimate if sinex.estimate is not None else sinex.apriori
    if values is None:
        raise UnsupportedError("it gives no station positions, neither estimated nor a priori")
    moving = rows[:, 3] >= 0
    stations = np.concatenate([rows[:, :3].ravel(), rows[moving, 3:].ravel()])
    order = np.concatenate([stations, np.setdiff1d(np.arange(len(matrix)), stations)])
    units = np.pad(
        unit_factors(sinex, stations), (0, len(order) - len(stations)), constant_values=1
    )
    positions = (values[order] * units)[: 3 * len(rows)].reshape(-1, 3)
    require_geometry(positions)
    design = np.vstack([helmert.design(positions), np.zeros((3 * moving.sum(), 7))])
    if moving.sum() >= 3:
        rates = np.vstack([np.zeros((positions.size, 7)), helmert.design(positions[moving])])
        design = np.hstack([design, rates])
    parameters: pd.DataFrame = sinex.parameters[["type", "code", "soln"]].iloc[order]
    scaled = dense.submatrix(matrix, order) / np.outer(units, units)
    return Equation(scaled, parameters.reset_index(drop=True), design)
