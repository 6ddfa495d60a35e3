"""The tables that a result is judged against."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from trfcore.geodesy.ellipsoid import LOCAL, to_local
from trfcore.geodesy.epochs import to_iso
from trfcore.simulate import rotation, roughness
from trfcore.simulate.centres import centres_of
from trfcore.simulate.documents import POINT
from trfcore.simulate.motion import GEOCENTRE, GEOCENTRE_PHASES, Motion
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.schedule import solution_span
from trfcore.simulate.surveys import Survey

#: Technique, centre, epoch (MJD) and station code.
Blunder = tuple[str, str, float, str]

_EOP_COLUMNS = {"xp_mas": "XPO", "yp_mas": "YPO", "ut1_utc_ms": "UT", "lod_ms": "LOD"}


def frame(motion: Motion) -> pd.DataFrame:
    """Each segment at the reference epoch, without post-seismic and annual motion."""
    network, segments = motion.network, motion.segments()
    return pd.DataFrame(
        {
            "technique": network.technique[segments.station],
            "code": network.code[segments.station],
            "point": POINT,
            "soln": segments.soln,
            "domes": network.domes[segments.station],
            **{f"{axis}_m": segments.positions[:, i] for i, axis in enumerate("xyz")},
            **{f"v{axis}_m_yr": segments.velocities[:, i] for i, axis in enumerate("xyz")},
            "epoch": to_iso(motion.epoch).item(),
        }
    )


def geocentre(scenario: Scenario) -> pd.DataFrame:
    """The annual motion of the centre of mass about the centre of figure."""
    amplitudes = 1e3 * scenario.geocentre_mm * GEOCENTRE
    return pd.DataFrame(
        {"axis": list("xyz"), "amplitude_mm": amplitudes, "phase_deg": GEOCENTRE_PHASES}
    )


def annual(motion: Motion) -> pd.DataFrame:
    """Each station's terms of 365.25 days, whose phase is zero at J2000."""
    terms = {
        f"{name}_{component}_mm": 1e3 * motion.annual[term, :, axis]
        for term, name in enumerate(("cos", "sin"))
        for axis, component in enumerate(("east", "north", "up"))
    }
    return pd.DataFrame(
        {"technique": motion.network.technique, "code": motion.network.code} | terms
    )


def outliers(blunders: Iterable[Blunder]) -> pd.DataFrame:
    """The blunders that are in some file, once each."""
    table = pd.DataFrame(
        list(dict.fromkeys(blunders)), columns=["technique", "centre", "epoch", "code"]
    )
    return table.assign(epoch=to_iso(table["epoch"]))


def weights(scenario: Scenario) -> pd.DataFrame:
    """Each centre's true error over the one that it claims."""
    rows = [
        (technique, centre.name, scenario.noise * centre.sigma_factor)
        for technique in scenario.techniques
        for centre in centres_of(scenario, technique)
    ]
    return pd.DataFrame(rows, columns=["technique", "centre", "sigma_factor"])


def bad_ties(surveys: Iterable[Survey]) -> pd.DataFrame:
    """The points surveyed wrong."""
    rows = [(survey.site, survey.wrong_code) for survey in surveys if survey.wrong_code]
    return pd.DataFrame(rows, columns=["site", "code"])


def solutions(scenario: Scenario, motion: Motion) -> pd.DataFrame:
    """Each epoch's kind of network, and its factor on every centre's true errors."""
    rows = [
        (
            technique,
            to_iso(solution_span(scenario, technique, index).middle).item(),
            roughness.session(scenario, motion, technique, index).kind,
            roughness.solution_factor(scenario, technique, index),
        )
        for technique in scenario.techniques
        for index in range(scenario.epochs)
    ]
    return pd.DataFrame(rows, columns=["technique", "epoch", "network", "sigma_factor"])


def stations(scenario: Scenario, motion: Motion) -> pd.DataFrame:
    """Each station's factor on its true errors, its life, and its velocity less its site's."""
    network, tables = motion.network, []
    own = to_local(network.positions, motion.velocities - network.sites.velocities[network.site])
    for technique in scenario.techniques:
        rows, life = network.of(technique), roughness.lives(scenario, motion, technique)
        epochs = to_iso(
            np.array([solution_span(scenario, technique, k).middle for k in range(scenario.epochs)])
        )
        columns = {
            "technique": technique,
            "code": network.code[rows],
            "sigma_factor": roughness.station_factors(scenario, technique, len(rows)),
            "first_epoch": epochs[life.first],
            "last_epoch": epochs[life.last],
            "visitor": life.visitor,
            **{f"own_{name}_mm_yr": 1e3 * own[rows, i] for i, name in enumerate(LOCAL)},
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def surveys(scenario: Scenario, surveyed: Iterable[Survey]) -> pd.DataFrame:
    """Each survey's true error over its claimed one, and its blunder."""
    factor = scenario.noise * scenario.tie_factor
    rows = [(each.site, factor, each.wrong_code, 1e3 * each.blunder) for each in surveyed]
    return pd.DataFrame(rows, columns=["site", "sigma_factor", "wrong_code", "blunder_mm"])


def eop(scenario: Scenario) -> pd.DataFrame:
    """The EOP at the noon of each day for which some solution has them."""
    epochs = [
        epoch
        for technique in (scenario.techniques if scenario.eop else ())
        for index in range(scenario.epochs)
        for epoch in rotation.estimated(technique, solution_span(scenario, technique, index))[1]
    ]
    noons = np.unique(np.floor(epochs)) + 0.5
    values = {
        column: [rotation.true_value(name, noon) for noon in noons]
        for column, name in _EOP_COLUMNS.items()
    }
    return pd.DataFrame({"epoch": to_iso(noons), **values})
