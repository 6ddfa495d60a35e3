"""Where each station truly is: linear segments, post-seismic motion and an annual signal."""

import math
from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy.ellipsoid import from_local, to_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.simulate.network import Network
from trfcore.simulate.randomness import directions, stream
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.schedule import Span, campaign_span, reference_epoch

#: The annual terms' phase is zero at J2000, as an MJD.
_PHASE_EPOCH = 51544.5
#: Fewer epochs leave no whole solution on each side of a break.
_EPOCHS_FOR_BREAKS = 4
#: Typical sizes in east, north and up, in m and m/yr.
_ANNUAL = (0.0007, 0.0007, 0.0025)
_JUMP = (0.012, 0.012, 0.025)
_COSEISMIC = (0.15, 0.15, 0.05)
_VELOCITY_CHANGE = (0.008, 0.008, 0.004)
#: A station's own velocity per mm/yr of its scatter; the share of restless ones, and their factor.
_OWN_VELOCITY, _RESTLESS_SHARE, _RESTLESS = np.array([0.001, 0.001, 0.002]), 0.05, 8.0
#: The geocentre's annual x, y and z per mm of `geocentre_mm` (m), and their phases (degrees).
GEOCENTRE, GEOCENTRE_PHASES = np.array([0.0005, 0.0006, 0.001]), np.array([45.0, 330.0, 30.0])
#: The post-seismic term of east, north and up is a logarithm, or else an exponential.
LOGARITHMIC = (True, True, False)


@dataclass(frozen=True)
class Segments:
    """Linear pieces, by station and then by time. Positions are at the reference epoch."""

    station: Ints
    soln: Ints
    start: Floats
    end: Floats
    positions: Floats
    velocities: Floats


@dataclass(frozen=True)
class Motion:
    """The true trajectories, one row per station of the network. A station has one break at most.

    `break_epoch` is infinite where there is none. `velocities` before it, `velocity_change` (m/yr)
    and `jump` (m) are geocentric. `postseismic` (m), `relaxation_years` and `annual` (m; cosine,
    then sine) are in east, north and up.
    """

    network: Network
    epoch: float
    velocities: Floats
    break_epoch: Floats
    earthquake: Mask
    jump: Floats
    velocity_change: Floats
    postseismic: Floats
    relaxation_years: Floats
    annual: Floats

    def positions(self, stations: Ints, span: Span) -> Floats:
        """Positions (n, 3) in the middle of a span. A jump inside it counts by its share."""
        network, breaks = self.network, self.break_epoch[stations, None]
        years = (span.middle - self.epoch) / DAYS_PER_YEAR
        since = np.maximum(span.middle - breaks, 0) / DAYS_PER_YEAR
        share = np.clip((span.end - breaks) / (span.end - span.start), 0, 1)
        linear = years * self.velocities[stations]
        linear += share * self.jump[stations] + since * self.velocity_change[stations]

        elapsed = since / self.relaxation_years[stations]
        relaxed = np.where(LOGARITHMIC, np.log(1 + elapsed), 1 - np.exp(-elapsed))
        angle = 2 * np.pi * (span.middle - _PHASE_EPOCH) / DAYS_PER_YEAR
        cosine, sine = self.annual[:, stations]
        local = relaxed * self.postseismic[stations] + cosine * np.cos(angle) + sine * np.sin(angle)
        base = network.positions[stations]
        return base + (linear + from_local(base, local))

    def segments(self) -> Segments:
        """The linear part of the motion, which is what a frame holds."""
        network = self.network
        station = np.repeat(np.arange(len(network.code)), 1 + np.isfinite(self.break_epoch))
        later = np.diff(station, prepend=-1) == 0
        breaks = self.break_epoch[station]
        positions = network.positions[station]
        velocities = self.velocities[station]
        change = self.velocity_change[station[later]]
        years = (self.epoch - breaks[later, None]) / DAYS_PER_YEAR
        positions[later] += self.jump[station[later]] + years * change
        velocities[later] += change
        start, end = np.where(later, breaks, -np.inf), np.where(later, np.inf, breaks)
        return Segments(station, 1 + later, start, end, positions, velocities)


def _midnights(scenario: Scenario, random: np.random.Generator, count: int, reach: float) -> Floats:
    """Midnights within `reach`, a share of the campaign's length, of its middle."""
    span = campaign_span(scenario)
    days = reach * (span.end - span.start)
    # A day's margin keeps them clear of the first and last solutions of a very short campaign.
    first = min(math.ceil(span.middle - days), math.floor(span.middle) + 1)
    last = max(math.floor(span.middle + days), first)
    return random.integers(first, last, count, endpoint=True).astype(float)


def _sized(random: np.random.Generator, count: int, typical: tuple[float, ...]) -> Floats:
    """Local vectors in any direction, none of which is too small to matter."""
    return directions(random, count) * typical * random.uniform(0.8, 1.6, (count, 1))


def _degree_one_load(scenario: Scenario, positions: Floats) -> Floats:
    """Its annual cosine and sine (2, n, 3) in east, north and up, about the centre of mass."""
    angles, up = (
        np.radians(GEOCENTRE_PHASES),
        positions / np.linalg.norm(positions, axis=1)[:, None],
    )
    terms = []
    for wave in (np.cos, np.sin):
        load = scenario.geocentre_mm * GEOCENTRE * wave(angles) / 1.021
        radial = (up @ load)[:, None] * up
        terms.append(to_local(positions, -1.290 * radial - 0.887 * (load - radial)))
    return np.array(terms)


def _own_velocities(scenario: Scenario, positions: Floats) -> Floats:
    """Each station's velocity less its site's (n, 3), geocentric."""
    random = stream(scenario.seed, "own velocities")
    sizes = np.where(random.random((len(positions), 1)) < _RESTLESS_SHARE, _RESTLESS, 1.0)
    sigmas = scenario.velocity_scatter_mm_yr * sizes * _OWN_VELOCITY
    return from_local(positions, random.normal(0, sigmas))


def build_motion(scenario: Scenario, network: Network) -> Motion:
    """Draw the jumps of stations, and the earthquakes and annual signals of sites."""
    count, site = len(network.code), network.site
    sites, can_break = network.sites.positions, scenario.epochs >= _EPOCHS_FOR_BREAKS

    random = stream(scenario.seed, "earthquakes")
    occupied = random.permutation(np.unique(site))
    struck = occupied[: can_break * min(scenario.earthquakes, len(occupied) // 2)]
    earthquake = np.isin(site, struck)
    # Near the middle, so that a campaign of three years determines both velocities.
    events = _midnights(scenario, random, len(sites), reach=0.08)
    coseismic = _sized(random, len(sites), _COSEISMIC)
    postseismic = coseismic * random.uniform(0.1, 0.3, sites.shape)
    relaxation = random.uniform(0.1, 0.6, sites.shape)
    change = from_local(sites, _sized(random, len(sites), _VELOCITY_CHANGE))

    break_epoch = np.where(earthquake, events[site], np.inf)
    jump = from_local(sites, coseismic)[site] * earthquake[:, None]
    for technique in scenario.techniques:
        random, stations = stream(scenario.seed, "jumps", technique), network.of(technique)
        wanted = can_break * round(scenario.jump_share * len(stations))
        moved = random.permutation(stations[~earthquake[stations]])[:wanted]
        break_epoch[moved] = _midnights(scenario, random, len(moved), reach=0.2)
        jump[moved] = from_local(network.positions[moved], _sized(random, len(moved), _JUMP))

    annual = np.zeros((2, count, 3))
    if scenario.annual:
        annual = stream(scenario.seed, "annual").normal(0, _ANNUAL, (2, *sites.shape))[:, site]
    annual += _degree_one_load(scenario, network.positions)
    return Motion(
        network=network,
        epoch=reference_epoch(scenario),
        velocities=network.sites.velocities[site] + _own_velocities(scenario, network.positions),
        break_epoch=break_epoch,
        earthquake=earthquake,
        jump=jump,
        velocity_change=change[site] * earthquake[:, None],
        postseismic=postseismic[site] * earthquake[:, None],
        relaxation_years=relaxation[site],
        annual=annual,
    )
