"""What each centre finds at one epoch, before it applies any constraint."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import SEMI_MAJOR_AXIS, from_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.parameters import Parameters
from trfcore.simulate import datums, rotation
from trfcore.simulate.centres import Centre, centres_of
from trfcore.simulate.motion import Motion
from trfcore.simulate.noise import Errors, flicker
from trfcore.simulate.randomness import directions, stream
from trfcore.simulate.roughness import Session, session, solution_factor, station_factors
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.schedule import Span, solution_span
from trfcore.techniques import DEFECTS

#: The centre's name for a blunder that every centre has.
EVERY_CENTRE = "*"


@dataclass(frozen=True)
class _Precision:
    """Sigmas of one solution: east, north and up, and the network's Tx, Ty, Tz and scale, in mm;
    then the pole in mas and LOD in ms."""

    station: tuple[float, float, float]
    network: tuple[float, float, float, float]
    pole: float
    day_length: float


_PRECISION = {
    "gnss": _Precision((1.3, 1.2, 3.8), (1.5, 1.5, 2.5, 0.6), 0.03, 0.01),
    "slr": _Precision((3.5, 3.5, 3.5), (1.0, 1.0, 2.0, 1.0), 0.12, 0.03),
    "vlbi": _Precision((2.0, 2.2, 5.5), (0.0, 0.0, 0.0, 1.2), 0.09, 0.015),
    "doris": _Precision((6.5, 5.0, 6.0), (2.5, 2.5, 6.0, 2.0), 0.25, 0.08),
}
_UT1_SIGMA_MS, _POLE_RATE_PER_DAY = 0.004, 2.0
_SHARED_VARIANCE, _CORRELATION_DISTANCE = 0.3, 2.5e6
#: Errors that deform the whole network and pull the EOP along, and their share of each sigma.
_MODES, _MODE_SHARE = 4, 0.2
_FEWEST_STATIONS = 4
#: How far a priori values lie off: each station (m), the whole network (m) and EOP (sigmas).
_APRIORI_STATION, _APRIORI_NETWORK, _APRIORI_EOP = 0.01, 0.005, 3.0


@dataclass(frozen=True)
class Solution:
    """Positions (m) of the network's `stations` and then EOP, as `apriori` plus `corrections`.

    They say nothing along the columns of `defects`: any multiple of these may be added.
    `blunders` are the stations that are off, each with its centre's name or `EVERY_CENTRE`.
    """

    centre: Centre
    span: Span
    stations: Ints
    eop_types: list[str]
    eop_epochs: Floats
    apriori: Floats
    corrections: Floats
    covariance: Floats
    defects: Floats
    blunders: list[tuple[str, int]]


def _present(scenario: Scenario, centre: Centre, index: int, network: Session) -> Ints:
    """A centre's stations. Some are down for everybody, and it leaves out some more."""
    down, unused = (
        stream(scenario.seed, "presence", name, index).random(len(network.needed))
        for name in (centre.technique, centre.name)
    )
    # The square of the larger of two uniform numbers is uniform again.
    rank = np.where(network.needed, 0.0, np.maximum(down, unused) ** 2)
    rank[~network.possible] = np.inf
    count = max(_FEWEST_STATIONS, int((rank < scenario.presence).sum()))
    return np.sort(np.argsort(rank, kind="stable")[: min(count, network.possible.sum())])


def _blunders(scenario: Scenario, name: str, index: int, rate: float, allowed: Mask) -> Floats:
    """Blunders (n, 3) in sigmas of east, north and up; zero for most stations."""
    random, count = stream(scenario.seed, "blunders", name, index), len(allowed)
    hit = allowed & (random.random(count) < rate)
    return directions(random, count) * (hit * random.uniform(10, 20, count))[:, None]


def _station_sigmas(scenario: Scenario, technique: str, index: int, count: int) -> Floats:
    """East, north and up (m): stations differ for good, and with each epoch's weather."""
    quality = stream(scenario.seed, "quality", technique).lognormal(0, 0.2, (count, 1))
    weather = stream(scenario.seed, "weather", technique, index).lognormal(0, 0.1, (count, 3))
    return 1e-3 * quality * weather * _PRECISION[technique].station


def _eop_sigmas(technique: str, types: list[str]) -> Floats:
    precision = _PRECISION[technique]
    sigmas = {"UT": _UT1_SIGMA_MS, "LOD": precision.day_length}
    for axis in "XY":
        sigmas[f"{axis}PO"] = precision.pole
        sigmas[f"{axis}POR"] = _POLE_RATE_PER_DAY * precision.pole
    return np.array([sigmas[name] for name in types])


def _errors(
    random: np.random.Generator, centre: Centre, positions: Floats, sigmas: Floats, types: list[str]
) -> Errors:
    """The errors that a centre claims."""
    precision = _PRECISION[centre.technique]
    eop_sigmas = _eop_sigmas(centre.technique, types)
    shifts = helmert.design(positions)[:, :4] * 1e-3 * precision.network
    strains = random.normal(0, _MODE_SHARE * 1e-3 * min(precision.station), (3, 3, _MODES))
    deformations = np.tensordot(positions / SEMI_MAJOR_AXIS, strains, 1).reshape(-1, _MODES)
    pulls = random.normal(0, _MODE_SHARE, (len(types), _MODES)) * eop_sigmas[:, None]
    return Errors(
        positions=positions,
        sigmas=centre.level * sigmas,
        shared=_SHARED_VARIANCE,
        distance=_CORRELATION_DISTANCE,
        other_sigmas=centre.level * eop_sigmas,
        modes=centre.level * np.block([[shifts, deformations], [np.zeros((len(types), 4)), pulls]]),
    )


def _apriori_positions(scenario: Scenario, centre: Centre, positions: Floats) -> Floats:
    """A centre's own catalogue, in a datum of its own."""
    random = stream(scenario.seed, "catalogue", centre.name)
    datum = helmert.design(positions) @ random.normal(0, _APRIORI_NETWORK, 7)
    return positions + datum.reshape(-1, 3) + random.normal(0, _APRIORI_STATION, positions.shape)


def solutions(scenario: Scenario, motion: Motion, technique: str, index: int) -> Iterator[Solution]:
    """Each centre's solution at one epoch. Their noises are independent."""
    span, stations = solution_span(scenario, technique, index), motion.network.of(technique)
    years = (span.middle - motion.epoch) / DAYS_PER_YEAR
    positions, breaks = motion.positions(stations, span), motion.break_epoch[stations]
    positions = positions + from_local(
        positions, flicker(scenario, technique, len(stations), index)
    )
    types, epochs = rotation.estimated(technique, span) if scenario.eop else ([], np.zeros(0))
    eop = np.array([rotation.true_value(*pair) for pair in zip(types, epochs, strict=True)])
    sigmas = _station_sigmas(scenario, technique, index, len(stations))
    centres, network = centres_of(scenario, technique), session(scenario, motion, technique, index)
    factor = solution_factor(scenario, technique, index)
    qualities = station_factors(scenario, technique, len(stations))[:, None]

    # A solution across a break is of no use for that station, so a blunder there is never found.
    allowed = ~network.needed & ~((span.start < breaks) & (breaks < span.end))
    own_rate = scenario.blunder_rate / 2 if len(centres) > 1 else 0.0
    common = _blunders(scenario, technique, index, scenario.blunder_rate - own_rate, allowed)
    worst = factor * qualities * max(centre.level * centre.sigma_factor for centre in centres)

    for centre in centres:
        seen = _present(scenario, centre, index, network)
        own = _blunders(scenario, centre.name, index, own_rate, allowed & ~common.any(axis=1))
        blunders = from_local(positions, worst * sigmas * (common + own))[seen]

        random = stream(scenario.seed, "analysis", centre.name, index)
        errors = _errors(random, centre, positions[seen], sigmas[seen], types)
        # Rounded as catalogues are, so that a file states its a priori values exactly.
        catalogue = _apriori_positions(scenario, centre, positions)[seen].round(4)
        predicted = (eop + random.normal(0, _APRIORI_EOP * errors.other_sigmas)).round(4)
        apriori = np.concatenate([catalogue.ravel(), predicted])

        design = np.vstack([helmert.design(catalogue), Parameters.of(types).helmert_partials()])
        corrections = np.concatenate([positions[seen].ravel(), eop]) - apriori
        corrections += design @ datums.solution_error(scenario, centre, index, years)
        corrections[: blunders.size] += blunders.ravel()
        actual = replace(errors, sigmas=errors.sigmas * qualities[seen])
        noise = factor * actual.draw(stream(scenario.seed, "noise", centre.name, index))
        yield Solution(
            centre=centre,
            span=span,
            stations=stations[seen],
            eop_types=types,
            eop_epochs=epochs,
            apriori=apriori,
            corrections=corrections + scenario.noise * centre.sigma_factor * noise,
            covariance=errors.covariance(),
            defects=design[:, helmert.select(DEFECTS[technique])],
            blunders=[
                (name, int(station))
                for name, sizes in ((EVERY_CENTRE, common), (centre.name, own))
                for station in stations[seen][sizes[seen].any(axis=1)]
            ],
        )
