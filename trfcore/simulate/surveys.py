"""Local ties: one survey of each site that has several stations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trfcore.arrays import Ints
from trfcore.formats.sinex.document import Matrix, Sinex
from trfcore.simulate import documents
from trfcore.simulate.motion import Motion
from trfcore.simulate.noise import Errors
from trfcore.simulate.randomness import directions, stream
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.schedule import Span, campaign_span

#: In metres: a point's east, north and up per mm of `tie_sigma_mm`; the survey's claimed datum;
#: its actual shift.
_POINT_SIGMAS, _DATUM_SIGMA, _SHIFT = (0.001, 0.001, 0.001 / 0.7), 0.001, 0.5
#: The blunder (m) of one of the `bad_ties`, and the range of those of `bad_tie_share`.
_BLUNDER, _BLUNDERS = 0.04, (0.02, 0.06)


@dataclass(frozen=True)
class Survey:
    """A site's number, its file, and the code of the point surveyed wrong, if any, with its miss (m)."""

    site: str
    sinex: Sinex
    wrong_code: str | None
    blunder: float


def _survey(scenario: Scenario, motion: Motion, stations: Ints, blunder: float) -> Survey:
    network, campaign = motion.network, campaign_span(scenario)
    site = str(network.sites.numbers[network.site[stations[0]]])
    random = stream(scenario.seed, "survey", site)
    day = float(random.integers(int(campaign.start), int(campaign.end)))
    span, count = Span(day, day + 1), len(stations)
    positions = motion.positions(stations, span)
    errors = Errors(
        positions=positions,
        sigmas=random.uniform(0.7, 1.4, (count, 1)) * scenario.tie_sigma_mm * _POINT_SIGMAS,
        shared=0.5,
        distance=150.0,
        other_sigmas=np.zeros(0),
        modes=np.tile(_DATUM_SIGMA * np.eye(3), (count, 1)),
    )
    surveyed = positions + random.normal(0, _SHIFT, 3)
    surveyed += scenario.noise * scenario.tie_factor * errors.draw(random).reshape(-1, 3)
    wrong = int(random.integers(1, count))
    surveyed[wrong] += blunder * directions(random, 1)[0]

    covariance = errors.covariance()
    rows = documents.position_rows(network, stations, span.middle)
    sinex = replace(
        documents.document(network, stations, span, rows, f"Local survey of site {site}"),
        estimate=surveyed.ravel(),
        sigma=np.sqrt(covariance.diagonal()),
        estimate_matrix=Matrix("COVA", covariance),
    )
    return Survey(site, sinex, str(network.code[stations[wrong]]) if blunder else None, blunder)


def surveys(scenario: Scenario, motion: Motion) -> Iterator[Survey]:
    """Every survey, on a day within the campaign and in a shifted frame of its own."""
    site = motion.network.site
    tied = np.flatnonzero(np.bincount(site) > 1)
    count = min(scenario.bad_ties, len(tied) // 2)
    random = stream(scenario.seed, "bad ties")
    order = random.permutation(tied)
    further = random.uniform(*_BLUNDERS, math.ceil(scenario.bad_tie_share * len(tied)))
    blunders = dict(zip(order, [_BLUNDER] * count + further.tolist(), strict=False))
    for place in tied:
        yield _survey(scenario, motion, np.flatnonzero(site == place), blunders.get(place, 0.0))
