"""How the techniques and the reference frame err in origin and scale.

Errors are the seven Helmert parameters from the true frame, in metres at the surface.
"""

import numpy as np

from trfcore.arrays import Floats
from trfcore.simulate.centres import Centre
from trfcore.simulate.randomness import stream
from trfcore.simulate.scenario import Scenario

#: Tx, Ty, Tz and scale at the reference epoch (mm), and their rates (mm/yr). SLR has the true
#: origin, and the mean of the SLR and VLBI scales is true.
_BIASES = {
    "gnss": ((4.0, -3.0, 7.0, -6.0), (0.6, 0.4, -1.2, 0.8)),
    "slr": ((0.0, 0.0, 0.0, -3.0), (0.0, 0.0, 0.0, -0.4)),
    "vlbi": ((0.0, 0.0, 0.0, 3.0), (0.0, 0.0, 0.0, 0.4)),
    "doris": ((-6.0, 5.0, -14.0, 10.0), (-1.0, 0.8, 2.0, -1.2)),
    "reference": ((-5.0, 4.0, 8.0, 7.0), (0.9, -0.7, 1.3, -0.9)),
}
#: The scatter (mm) from epoch to epoch, and that of the centres' own biases.
_SCATTER = {"gnss": (2.0, 2.0, 4.0, 1.0), "doris": (4.0, 4.0, 10.0, 3.0)}


def _seven(scenario: Scenario, millimetres: Floats) -> Floats:
    return np.concatenate([1e-3 * scenario.datum_errors * millimetres, np.zeros(3)])


def bias(scenario: Scenario, name: str) -> tuple[Floats, Floats]:
    """The offset (m) and rate (m/yr) of a technique, or of "reference"."""
    offset, rate = np.array(_BIASES[name])
    return _seven(scenario, offset), _seven(scenario, rate)


def solution_error(scenario: Scenario, centre: Centre, index: int, years: float) -> Floats:
    """The error of one solution, `years` after the reference epoch."""
    offset, rate = bias(scenario, centre.technique)
    if scatter := _SCATTER.get(centre.technique):
        for purpose in ((centre.technique, index), (centre.name,), (centre.name, index)):
            draws = stream(scenario.seed, "datum", *purpose).normal(0, scatter, 4)
            offset += _seven(scenario, draws)
    return offset + years * rate
