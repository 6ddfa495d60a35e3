"""When each technique observes."""

import math
from dataclasses import dataclass

from trfcore.geodesy.epochs import DAYS_PER_YEAR, from_decimal_year, start_of_year
from trfcore.simulate.scenario import Scenario

_ARC_DAYS = 7
#: A VLBI session starts at 17:00 of the day before.
_SESSION_LEAD_DAYS = 7 / 24


@dataclass(frozen=True)
class Span:
    """The limits of some data, as MJD."""

    start: float
    end: float

    @property
    def middle(self) -> float:
        """The epoch of the parameters."""
        return (self.start + self.end) / 2


def solution_span(scenario: Scenario, technique: str, index: int) -> Span:
    """The data of one solution. The techniques share its middle day, and so that day's EOP.

    GNSS takes that day, VLBI a 24-hour session, and SLR and DORIS an arc of a week, or the
    largest odd number of days that the interval holds.
    """
    margin = (min(_ARC_DAYS, scenario.interval_days) - 1) // 2
    day = float(start_of_year(scenario.start_year) + 1 + margin + index * scenario.interval_days)
    if technique == "gnss":
        return Span(day, day + 1)
    if technique == "vlbi":
        return Span(day - _SESSION_LEAD_DAYS, day + 1 - _SESSION_LEAD_DAYS)
    return Span(day - margin, day + 1 + margin)


def campaign_span(scenario: Scenario) -> Span:
    """The whole days that hold the solutions of any technique."""
    start = min(solution_span(scenario, technique, 0).start for technique in ("slr", "vlbi"))
    return Span(float(math.floor(start)), solution_span(scenario, "slr", scenario.epochs - 1).end)


def reference_year(scenario: Scenario) -> float:
    """The frame's epoch as a decimal year, near the middle of the data."""
    days = campaign_span(scenario).middle - start_of_year(scenario.start_year)
    return round(scenario.start_year + days / DAYS_PER_YEAR, 1)


def reference_epoch(scenario: Scenario) -> float:
    """The frame's epoch as an MJD."""
    return from_decimal_year(reference_year(scenario))
