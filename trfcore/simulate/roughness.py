"""What no file shows: how good a solution or a station truly is, and which stations could observe."""

from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.simulate.motion import Motion
from trfcore.simulate.randomness import stream
from trfcore.simulate.scenario import Scenario

_BAD_WEEK_FACTOR = 4.0
#: The early solutions' excess fades by e in this share of the campaign.
_EARLY_SHARE = 0.2
#: A technique's first stations always last, so that every solution has enough.
_LASTING = 4
#: A short life as a share of the campaign, and the most solutions that a visit lasts.
_SHORT_LIFE, _LONGEST_VISIT = (0.2, 0.5), 3
#: A regional session takes four of the eight antennas around one. A third take the nearest four.
_SESSION, _REGION, _LOCAL_SHARE = 4, 8, 1 / 3
#: So few antennas go with a visiting one that it can turn about their baseline.
_HOSTS = 2


def solution_factor(scenario: Scenario, technique: str, index: int) -> float:
    """By which every centre's true errors at an epoch exceed its usual ones."""
    random = stream(scenario.seed, "solution factor", technique, index)
    early = 1 + (scenario.early_factor - 1) * np.exp(-index / (_EARLY_SHARE * scenario.epochs))
    bad = _BAD_WEEK_FACTOR if random.random() < scenario.bad_weeks else 1.0
    return float(early * bad * random.lognormal(0, scenario.solution_scatter))


def station_factors(scenario: Scenario, technique: str, count: int) -> Floats:
    """By which each station's true errors exceed the claimed ones. None is below one."""
    random = stream(scenario.seed, "station factors", technique)
    return np.exp(np.abs(random.normal(0, scenario.station_scatter, count)))


@dataclass(frozen=True)
class Lives:
    """Of a technique's stations: the numbers of their first and last epochs, and who only visits."""

    first: Ints
    last: Ints
    visitor: Mask


def lives(scenario: Scenario, motion: Motion, technique: str) -> Lives:
    """A station with a break lasts throughout, so that both its segments are observed."""
    breaks, epochs = motion.break_epoch[motion.network.of(technique)], scenario.epochs
    count, random = len(breaks), stream(scenario.seed, "lives", technique)
    # The last stations come first, since a random network's first ones join the techniques.
    mortal = (_LASTING + np.flatnonzero(np.isinf(breaks[_LASTING:])))[::-1]
    visitors, others = np.split(mortal, [scenario.visitors])
    short = random.permutation(others)[: round(scenario.short_lives * count)]
    lengths = np.full(count, epochs)
    lengths[short] = np.ceil(epochs * random.uniform(*_SHORT_LIFE, len(short)))
    lengths[visitors] = random.integers(1, min(_LONGEST_VISIT, epochs) + 1, len(visitors))
    first = random.integers(0, epochs - lengths + 1)
    return Lives(first, first + lengths - 1, np.isin(np.arange(count), visitors))


@dataclass(frozen=True)
class Session:
    """Which of a technique's stations can be in an epoch's solutions, and which have to."""

    #: "global"; or in VLBI also "regional", "local" or "visit".
    kind: str
    possible: Mask
    needed: Mask


def session(scenario: Scenario, motion: Motion, technique: str, index: int) -> Session:
    """An epoch's network. The first and the last hold every station that has a break."""
    stations, life = motion.network.of(technique), lives(scenario, motion, technique)
    numbers, positions = np.arange(len(stations)), motion.network.positions[stations]
    alive = (life.first <= index) & (index <= life.last)
    visiting, at_an_end = alive & life.visitor, index in (0, scenario.epochs - 1)

    def around(station: int) -> Ints:
        order = np.argsort(np.linalg.norm(positions - positions[station], axis=1))
        return order[(alive & ~visiting)[order]]

    if technique == "vlbi" and not at_an_end:
        random = stream(scenario.seed, "session", index)
        if visiting.any():
            chosen = visiting | np.isin(numbers, around(int(visiting.argmax()))[:_HOSTS])
            return Session("visit", chosen, chosen)
        if random.random() < scenario.regional_sessions:
            near, local = around(random.choice(numbers[alive])), random.random() < _LOCAL_SHARE
            order = near if local else random.permutation(near[:_REGION])
            chosen = np.isin(numbers, order[:_SESSION])
            return Session("local" if local else "regional", chosen, chosen)
    in_turn = life.first + numbers % (life.last - life.first + 1) == index
    needed = np.where(np.isfinite(motion.break_epoch[stations]), at_an_end, in_turn | visiting)
    return Session("global", alive, needed)
