"""Sites on moving plates, and the stations that each technique has at them."""

from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats, Ints
from trfcore.geodesy.ellipsoid import from_local, to_cartesian
from trfcore.simulate.randomness import directions, stream
from trfcore.simulate.scenario import Scenario

_FIRST_SITE_NUMBER = 10_001
MONUMENTS = {"gnss": "M001", "slr": "S002", "vlbi": "S003", "doris": "S004"}
_PLATES = 7
#: Per axis of an Euler vector, in rad/yr: about 25 mm/yr at the surface.
_PLATE_RATE = 2.8e-9
#: East, north and up: motion that no plate explains (m/yr), and the spread within a site (m).
_LOCAL_MOTION = (0.0005, 0.0005, 0.0015)
SITE_SPREAD = (60.0, 60.0, 4.0)
#: Steps of an additive sequence of which any first few points cover the unit square evenly.
_EVEN_STEPS = (0.7548776662, 0.5698402910)


@dataclass(frozen=True)
class Sites:
    """Five-digit numbers, and positions (m) and velocities (m/yr) at the reference epoch."""

    numbers: np.ndarray
    positions: Floats
    velocities: Floats


@dataclass(frozen=True)
class Network:
    """Every station, sorted by technique. `site` is its row in `sites`; positions are in m."""

    sites: Sites
    technique: np.ndarray
    code: np.ndarray
    domes: np.ndarray
    site: Ints
    positions: Floats

    def of(self, technique: str) -> Ints:
        """The rows of one technique's stations."""
        return np.flatnonzero(self.technique == technique)


def _random_sites(seed: int, count: int) -> Sites:
    random = stream(seed, "sites")
    square = random.random(2) + np.outer(np.arange(count), _EVEN_STEPS)
    square = (square + random.normal(0, 0.15 / np.sqrt(count), (count, 2))) % 1
    longitude, latitude = 2 * np.pi * square[:, 0], np.arcsin(0.98 * (2 * square[:, 1] - 1))
    positions = to_cartesian(longitude, latitude, random.uniform(0, 1500, count))

    plate = np.argmax(positions @ directions(random, _PLATES).T, axis=1)
    velocities = np.cross(random.normal(0, _PLATE_RATE, (_PLATES, 3))[plate], positions)
    velocities += from_local(positions, random.normal(0, _LOCAL_MOTION, (count, 3)))
    return Sites((_FIRST_SITE_NUMBER + np.arange(count)).astype(str), positions, velocities)


def station_code(technique: str, number: int) -> str:
    """The code of a technique's station of some number."""
    if technique == "gnss":
        return f"{'GHIJKLMNOP'[number // 1000]}{number % 1000:03d}"
    if technique == "doris":
        return f"D{number:03d}"
    return str({"slr": 7000, "vlbi": 7500}[technique] + number)


def _occupied(scenario: Scenario, technique: str, available: int) -> Ints:
    """A technique's sites. All share the first few, so that ties can always join them."""
    count = scenario.station_count(technique)
    if technique == "gnss":
        return np.arange(count)
    shared = max(4, count // 2)
    others = stream(scenario.seed, "occupied", technique).permutation(np.arange(shared, available))
    return np.concatenate([np.arange(shared), np.sort(others[: count - shared])])


def random_network(scenario: Scenario) -> Network:
    """A global network with co-located stations."""
    counts = [scenario.station_count(technique) for technique in scenario.techniques]
    available = max(counts) if "gnss" in scenario.techniques else 3 * max(counts) // 2
    sites = _random_sites(scenario.seed, available)
    rows, positions = [], []
    for technique in scenario.techniques:
        occupied = _occupied(scenario, technique, available)
        for number, site in enumerate(occupied):
            domes = sites.numbers[site] + MONUMENTS[technique]
            rows.append((technique, station_code(technique, number), domes, site))
        random, centres = stream(scenario.seed, "monuments", technique), sites.positions[occupied]
        positions.append(
            centres + from_local(centres, random.normal(0, SITE_SPREAD, centres.shape))
        )
    techniques, codes, numbers, places = map(np.array, zip(*rows, strict=True))
    return Network(sites, techniques, codes, numbers, places, np.concatenate(positions))
