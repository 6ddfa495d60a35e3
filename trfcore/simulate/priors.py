"""What a frame builder knows beforehand: a reference frame, the breaks, the post-seismic terms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trfcore.formats.models import DISCONTINUITY_COLUMNS
from trfcore.formats.sinex.document import Sinex
from trfcore.geodesy import helmert
from trfcore.geodesy.postseismic import TERM_COLUMNS
from trfcore.simulate import datums, documents
from trfcore.simulate.documents import POINT
from trfcore.simulate.motion import LOGARITHMIC, Motion
from trfcore.simulate.randomness import stream
from trfcore.simulate.scenario import Scenario
from trfcore.simulate.schedule import campaign_span

#: Of the reference frame, in m and m/yr.
_POSITION_SIGMA, _VELOCITY_SIGMA = 0.0005, 0.0001


def reference_frame(scenario: Scenario, motion: Motion) -> Sinex:
    """Every segment with noise and sigmas, in a frame that is right in orientation only."""
    network, segments, span = motion.network, motion.segments(), campaign_span(scenario)
    random, design = stream(scenario.seed, "reference"), helmert.design(segments.positions)
    offset, rate = datums.bias(scenario, "reference")
    positions = segments.positions + (design @ offset).reshape(-1, 3)
    positions += scenario.noise * random.normal(0, _POSITION_SIGMA, positions.shape)
    # Segments that share a velocity share its error too.
    errors = random.normal(0, _VELOCITY_SIGMA, (len(network.sites.numbers), 2, 3))
    after_earthquake = motion.earthquake[segments.station] * (segments.soln - 1)
    velocities = segments.velocities + (design @ rate).reshape(-1, 3)
    velocities += scenario.noise * errors[network.site[segments.station], after_earthquake]

    codes = network.code[segments.station].tolist()
    rows = [
        (prefix + axis, code, POINT, soln, motion.epoch, unit)
        for code, soln in zip(codes, segments.soln.tolist(), strict=True)
        for prefix, unit in (("STA", "m"), ("VEL", "m/y"))
        for axis in "XYZ"
    ]
    start, end = np.maximum(segments.start, span.start), np.minimum(segments.end, span.end)
    return replace(
        documents.document(network, np.arange(len(network.code)), span, rows, "Reference frame"),
        spans=documents.span_table(network, segments.station, segments.soln, start, end),
        estimate=np.hstack([positions, velocities]).ravel(),
        sigma=np.tile(np.repeat([_POSITION_SIGMA, _VELOCITY_SIGMA], 3), len(codes)),
    )


def discontinuities(motion: Motion) -> pd.DataFrame:
    """The spans of every station's positions and velocities."""
    network, rows = motion.network, []
    for station, letter in enumerate(documents.letters(network, np.arange(len(network.code)))):
        point, epoch = (letter, str(network.code[station]), POINT), motion.break_epoch[station]
        earthquake = motion.earthquake[station]
        reason = "Simulated earthquake" if earthquake else "Simulated equipment change"
        for kind, cut in (("P", np.isfinite(epoch)), ("V", earthquake)):
            if cut:
                rows.append((*point, 1, -np.inf, epoch, kind, reason))
                rows.append((*point, 2, epoch, np.inf, kind, ""))
            else:
                rows.append((*point, 1, -np.inf, np.inf, kind, ""))
    return pd.DataFrame(rows, columns=DISCONTINUITY_COLUMNS)


def postseismic_terms(motion: Motion) -> pd.DataFrame:
    """The exact terms of every station at the site of an earthquake."""
    network, struck = motion.network, np.flatnonzero(motion.earthquake)
    rows = [
        (
            *(letter, str(network.code[station]), POINT, component),
            "log" if LOGARITHMIC[axis] else "exp",
            motion.break_epoch[station],
            motion.postseismic[station, axis],
            motion.relaxation_years[station, axis],
            str(network.domes[station]),
        )
        for station, letter in zip(struck, documents.letters(network, struck), strict=True)
        for axis, component in enumerate("ENU")
    ]
    return pd.DataFrame(rows, columns=TERM_COLUMNS)
