"""The true Earth orientation parameters, and which of them a technique estimates."""

import math

import numpy as np

from trfcore.arrays import Floats
from trfcore.simulate.schedule import Span

UNITS = {"XPO": "mas", "YPO": "mas", "LOD": "ms", "XPOR": "ma/d", "YPOR": "ma/d", "UT": "ms"}
_ESTIMATED = {
    "gnss": ("XPO", "YPO", "LOD", "XPOR", "YPOR"),
    "slr": ("XPO", "YPO", "LOD"),
    "vlbi": ("XPO", "YPO", "LOD", "XPOR", "YPOR", "UT"),
    "doris": ("XPO", "YPO", "LOD"),
}
#: A mean, then the amplitude, period (days) and phase (rad) of each wave. The pole has its
#: Chandler and annual wobbles. UT1-UTC stays within 0.9 s, and so needs no leap second.
_SERIES = {
    "XPO": (90.0, ((140.0, 433.0, 0.4), (85.0, 365.25, 2.1))),
    "YPO": (350.0, ((140.0, 433.0, 0.4 + math.pi / 2), (80.0, 365.25, 2.1 + math.pi / 2))),
    "UT": (-100.0, ((550.0, 4400.0, 1.0), (22.0, 365.25, 5.2), (9.0, 182.625, 0.7))),
}
#: The offset that a rate belongs to, and its sign: a long day makes UT1 fall behind.
_RATES = {"XPOR": ("XPO", 1.0), "YPOR": ("YPO", 1.0), "LOD": ("UT", -1.0)}


def true_value(name: str, epoch: float) -> float:
    """A parameter in its SINEX unit.

    Within a day an offset follows its rate at noon, as the centres' own model has it. Moving a
    VLBI session to noon along its rates is then exact.
    """
    offset, sign = _RATES.get(name, (name, 0.0))
    noon = math.floor(epoch) + 0.5
    value, waves = _SERIES[offset]
    rate = 0.0
    for amplitude, period, phase in waves:
        frequency = 2 * math.pi / period
        value += amplitude * math.cos(frequency * noon + phase)
        rate -= amplitude * frequency * math.sin(frequency * noon + phase)
    return sign * rate if name in _RATES else value + rate * (epoch - noon)


def estimated(technique: str, span: Span) -> tuple[list[str], Floats]:
    """The types and epochs of a solution's EOP: one set in the middle of each 24 hours."""
    names = _ESTIMATED[technique]
    days = span.start + 0.5 + np.arange(round(span.end - span.start))
    return list(names) * len(days), np.repeat(days, len(names))
