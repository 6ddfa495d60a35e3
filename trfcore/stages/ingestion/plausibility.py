"""The check after ingestion: what no sound solution can have, and its likely cause."""

from contextlib import suppress

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.geodesy import helmert
from trfcore.normals.dense import SingularError
from trfcore.normals.equations import NormalEquations
from trfcore.normals.solution import FreeSolution, generalised_covariance
from trfcore.notes import Flag, Note

#: Bounds (m) on the median sigma of a coordinate were all else known. Real ones are near 1 mm.
_SIGMAS_M = (5e-6, 0.1)
#: Bounds on the same for the pole (mas).
_POLE_SIGMAS_MAS = (1e-5, 100.0)
#: Freeing a solution moves its stations by less (m), beyond a similarity transformation.
_MOVED_M = 1.0
#: A weak station may move by more, but not by this many times its sigma were all else known.
_MOVED_SIGMAS = 1e3


def impossible_eop(normals: NormalEquations, estimated: Mask, notes: list[str]) -> Mask:
    """The rows of those types that have a value which the Earth never had."""
    parameters = normals.parameters
    beyond = estimated & (np.abs(normals.apriori) > parameters.ask(lambda each: each.limit, float))
    if names := sorted(set(parameters.type[beyond].tolist())):
        text = (
            f"{', '.join(names)} left out, as the values are impossible. The unit is probably not "
            "the one written: set the centre's unit_factors"
        )
        notes.append(Note(text, Flag.IMPLAUSIBLE))
    return estimated & np.isin(parameters.type, names)


def check(solution: FreeSolution, given: Floats) -> list[str]:
    """Notes on a free solution. `given` (n, 3) is its file's own positions, in metres."""
    with np.errstate(divide="ignore"):
        sigmas = np.maximum(solution.weight.diagonal(), 0) ** -0.5
    own, further = np.split(sigmas, [solution.positions.size])
    found = _sigmas(own) + _positions(solution, given, own) + _eop(solution, further)
    return [Note(text, Flag.IMPLAUSIBLE) for text in found]


def _sigmas(sigmas: Floats) -> list[str]:
    if (median := np.median(sigmas)) <= _SIGMAS_M[0]:
        return [
            f"the stations' sigmas are under {1e3 * _SIGMAS_M[0]:g} mm: tight constraints are "
            "unreported, or the matrix has another scale. Check the centre's key variance_factor"
        ]
    # One or two stations have little or no information left once the defects are out.
    if median < _SIGMAS_M[1] or len(sigmas) < 9:
        return []
    return [
        f"the stations' sigmas are over {_SIGMAS_M[1]:g} m: the centre's fit failed, or the "
        "matrix has another unit of weight. Check the centre's key variance_factor"
    ]


def _positions(solution: FreeSolution, given: Floats, sigmas: Floats) -> list[str]:
    shifts, design = (solution.positions - given).ravel(), helmert.design(given)
    if np.abs(shifts).max() < _MOVED_M:
        return []
    weights = 1 / np.maximum(sigmas, np.median(sigmas))
    fit = np.linalg.lstsq(design * weights[:, None], shifts * weights)[0]
    left = np.abs(shifts - design @ fit)
    moved = ((left > _MOVED_M) & (left > _MOVED_SIGMAS * sigmas)).reshape(-1, 3).any(axis=1)
    # A few poor a priori positions are ordinary, and the search for outliers sees to wrong ones.
    if moved.mean() < 0.5:
        return []
    return [
        f"without constraints, most stations lie over {_MOVED_M:g} m from where the file has "
        "them: its a priori values, or its normal vector, are probably not those of its matrix"
    ]


def _eop(solution: FreeSolution, sigmas: Floats) -> list[str]:
    further, notes = solution.further, []
    limits = further.ask(lambda each: each.limit, float)
    wrong = np.abs(solution.further_values) > limits + 10 * sigmas
    if wrong.any():
        # One baseline hardly sees the pole, which only the full covariance shows.
        with suppress(SingularError):
            covariance = generalised_covariance(solution.weight, solution.datum_basis())
            marginal = np.sqrt(covariance.diagonal()[solution.positions.size :])
            wrong &= np.abs(solution.further_values) > limits + 10 * marginal
    pole = np.isin(further.type, ["XPO", "YPO"]) & np.isfinite(sigmas)
    if len(solution.stations) > 3:
        wrong |= pole & ((sigmas < _POLE_SIGMAS_MAS[0]) | (sigmas > _POLE_SIGMAS_MAS[1]))
    if wrong.any():
        notes.append(
            f"{', '.join(np.unique(further.type[wrong]))}: the values or sigmas are impossible. "
            "The unit is probably not the one written: set the centre's unit_factors"
        )
    return notes
