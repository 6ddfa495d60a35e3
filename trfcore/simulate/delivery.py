"""A solution as its centre delivers it: the same information in four styles of constraint.

With K the covariance and E the defects, the information is N = W - W E inv(E'W E) E'W, where
W = inv(K). Its null space is E exactly.
"""

from dataclasses import replace

import numpy as np

from trfcore.arrays import Floats
from trfcore.formats.sinex.document import Matrix, Sinex
from trfcore.geodesy.helmert import MAS_PER_METRE
from trfcore.simulate import documents, rotation
from trfcore.simulate.network import Network
from trfcore.simulate.solutions import Solution

#: Sigmas of the constraints in metres: on the datum, and on every parameter.
_MINIMUM_SIGMA = 1e-4
_SIGMAS = {"removable": 0.005, "loose": 1.0}
#: What a metre at the surface is in each unit of the EOP.
_PER_METRE = {"mas": MAS_PER_METRE, "ma/d": MAS_PER_METRE, "ms": MAS_PER_METRE / 15}
_OBSERVATIONS_PER_UNKNOWN = 100


def _inverse(matrix: Floats) -> Floats:
    """Scaled to a unit diagonal first, for metres and milliarcseconds differ by many digits."""
    sizes = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    inverse = np.linalg.inv(matrix / sizes)
    return (inverse + inverse.T) / (2 * sizes)


def _free_normals(solution: Solution) -> Floats:
    weight = _inverse(solution.covariance)
    seen = weight @ solution.defects
    return weight - seen @ np.linalg.solve(solution.defects.T @ seen, seen.T)


def _datum_conditions(solution: Solution) -> Floats:
    """B, with B E = I: no net motion of the stations from their a priori positions."""
    on_stations = solution.defects.copy()
    on_stations[3 * len(solution.stations) :] = 0
    return np.linalg.solve(on_stations.T @ on_stations, on_stations.T)


def _minimum_constrained(solution: Solution) -> tuple[Floats, Floats]:
    """The corrections S d and their covariance S K S' + s² E E', where S = I - E B.

    That is the inverse of N + B'B / s², at the cost of a few thin products.
    """
    defects, conditions = solution.defects, _datum_conditions(solution)
    cross = solution.covariance @ conditions.T
    datum = conditions @ cross + _MINIMUM_SIGMA**2 * np.eye(len(conditions))
    half = defects @ datum / 2 - cross
    covariance = solution.covariance + np.hstack([half, defects]) @ np.vstack([defects.T, half.T])
    return solution.corrections - defects @ (conditions @ solution.corrections), covariance


def _with_estimates(sinex: Sinex, solution: Solution, steps: Floats, covariance: Floats) -> Sinex:
    return replace(sinex, estimate=solution.apriori + steps, sigma=np.sqrt(covariance.diagonal()))


def _free(sinex: Sinex, solution: Solution) -> Sinex:
    """Normal equation blocks, beside estimates without a matrix."""
    normals = _free_normals(solution)
    vector = normals @ solution.corrections
    observations = _OBSERVATIONS_PER_UNKNOWN * len(vector)
    # Raw observations are not simulated: their residuals are given a variance factor of one.
    redundancy = observations - len(vector) + solution.defects.shape[1]
    statistics = {
        "NUMBER OF OBSERVATIONS": observations,
        "WEIGHTED SQUARE SUM OF O-C": redundancy + float(vector @ solution.corrections),
    }
    return replace(
        _with_estimates(sinex, solution, *_minimum_constrained(solution)),
        normal_matrix=Matrix("INFO", normals),
        normal_vector=vector,
        statistics=sinex.statistics | statistics,
    )


def _minimum(sinex: Sinex, solution: Solution) -> Sinex:
    """Minimum constraints on the defects, which the file does not report."""
    steps, covariance = _minimum_constrained(solution)
    matrix = Matrix("COVA", covariance)
    if solution.centre.encoding.endswith("INFO"):
        conditions = _datum_conditions(solution) / _MINIMUM_SIGMA
        matrix = Matrix("INFO", _free_normals(solution) + conditions.T @ conditions)
    return replace(_with_estimates(sinex, solution, steps, covariance), estimate_matrix=matrix)


def _reported(sinex: Sinex, solution: Solution) -> Sinex:
    """Every parameter drawn to its a priori value, tightly or loosely."""
    per_metre = np.array([_PER_METRE.get(unit, 1.0) for unit in sinex.parameters["unit"].tolist()])
    sigmas = _SIGMAS[solution.centre.style] * per_metre
    weight = _free_normals(solution) + np.diag(sigmas**-2)
    covariance = _inverse(weight)
    # This is inv(N + C) N d, in a form that a loose C does not rob of digits.
    steps = solution.corrections - covariance @ (solution.corrections / sigmas**2)
    matrix, imposed = Matrix("COVA", covariance), Matrix("COVA", np.diag(sigmas**2))
    if solution.centre.encoding.endswith("INFO"):
        matrix, imposed = Matrix("INFO", weight), Matrix("INFO", np.diag(sigmas**-2))
    return replace(
        _with_estimates(sinex, solution, steps, covariance),
        estimate_matrix=matrix,
        apriori_sigma=sigmas,
        apriori_matrix=imposed,
    )


def deliver(solution: Solution, network: Network) -> Sinex:
    """The centre's file."""
    centre, span = solution.centre, solution.span
    rows = documents.position_rows(network, solution.stations, span.middle)
    rows += [
        (name, "----", "--", 1 + int(epoch - span.start), epoch, rotation.UNITS[name])
        for name, epoch in zip(solution.eop_types, solution.eop_epochs.tolist(), strict=True)
    ]
    sinex = documents.document(
        network,
        solution.stations,
        span,
        rows,
        f"{centre.technique.upper()} solution",
        agency=centre.name.upper(),
        constraint="1" if centre.style == "removable" else "2",
    )
    statistics = {"NUMBER OF UNKNOWNS": len(rows), "VARIANCE FACTOR": 1.0}
    sinex = replace(sinex, apriori=solution.apriori, statistics=statistics)
    style = {"free": _free, "minimum": _minimum, "removable": _reported, "loose": _reported}
    return style[centre.style](sinex, solution)
