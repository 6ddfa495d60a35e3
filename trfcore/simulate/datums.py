"""How the techniques and the reference frame err in origin and scale.

Errors are the seven Helmert parameters from the true frame, in metres at the surface.
"""

import numpy as np

from trfcore.arrays import Floats
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.geodesy.helmert import NAMES
from trfcore.simulate.centres import Centre
from trfcore.simulate.randomness import stream
from trfcore.simulate.scenario import BIAS, Scenario
from trfcore.simulate.schedule import campaign_span, solution_span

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
    span = campaign_span(scenario)
    late = max(
        solution_span(scenario, centre.technique, index).middle - (span.start + 2 * span.end) / 3, 0
    )
    for technique, name, kind, size in BIAS.findall(" ".join(scenario.bias)):
        factor = {"": 1.0, "_rate": years, "_drift": late / DAYS_PER_YEAR}[kind]
        offset[NAMES.index(name)] += 1e-3 * float(size) * factor * (technique == centre.technique)
    return offset + years * rate
