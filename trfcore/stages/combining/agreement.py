"""How the techniques agree: their ties and scales pair by pair, and each site's co-motions."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.geodesy.ellipsoid import to_local
from trfcore.stages.combining.links import Links
from trfcore.stages.combining.techniques import VELOCITIES, StackedTechniques
from trfcore.stages.combining.ties import TIES
from trfcore.stages.products import CO_MOTION_COLUMNS, PAIR_COLUMNS

#: A tie vector agrees with the frame if it misses by less than this (m).
_AGREES = 5e-3
#: A difference in scale with a smaller sigma (m, m/yr) was not estimated.
_IMPOSED = 1e-9
_SCALE = np.array([3, 10])
_STATUS = {"rejected": "free"}


def technique_pairs(
    segments: pd.DataFrame,
    links: Links,
    positions: Callable[[Ints, float], Floats],
    names: Sequence[str],
    parameters: Floats,
    covariance: Floats,
) -> pd.DataFrame:
    """Per pair: its tie vectors less the frame's, and the first's scale less the second's.

    `parameters` (techniques, q) are the techniques' Helmert parameters, with their `covariance`.
    """
    techniques = segments["technique"].to_numpy()
    misses: dict[tuple[str, str], list[tuple]] = {pair: [] for pair in combinations(names, 2)}
    for i, tie in enumerate(links.ties):
        points = np.flatnonzero(tie.segments >= 0)
        if tie.kind != TIES or len(points) < 2:
            continue
        surveyed, own = tie.positions[points], techniques[tie.segments[points]]
        left = surveyed - positions(tie.segments[points], tie.epoch)
        sound = [links.outcome((i, point)).status == "used" for point in points.tolist()]
        for a, b in np.ndindex(len(points), len(points)):
            if (own[a], own[b]) in misses:
                miss = to_local(surveyed[[a]], left[[b]] - left[a])[0]
                misses[own[a], own[b]].append((*miss, sound[a] and sound[b]))
    rows = []
    for (first, second), found in misses.items():
        vectors, used = np.hsplit(np.reshape(found, (-1, 4)), [3])
        rms = np.sqrt(np.sum(used * vectors**2, axis=0) / (used.sum() or np.nan))
        agreeing = 100 * np.sum(np.linalg.norm(vectors, axis=1) < _AGREES) / (len(used) or np.nan)
        difference = np.zeros((2, *parameters.shape))
        for name, sign in ((first, 1), (second, -1)):
            difference[[0, 1], names.index(name), _SCALE] = sign
        rows_of_p = difference.reshape(2, -1)
        sigmas = np.sqrt(np.abs(np.diag(rows_of_p @ covariance @ rows_of_p.T)))
        # Techniques whose equations are added have one scale by definition, not by measurement.
        sigmas = np.where(sigmas > _IMPOSED, sigmas, np.nan)
        scales = np.where(np.isnan(sigmas), np.nan, rows_of_p @ parameters.ravel())
        rows.append(
            (first, second, len(used), int(np.sum(used == 0)), *rms, agreeing, *scales, *sigmas)
        )
    return pd.DataFrame(rows, columns=PAIR_COLUMNS)


def co_motion_table(stacks: StackedTechniques, links: Links) -> tuple[pd.DataFrame, list[str]]:
    """Each linked velocity or periodic term less its site's, with its test; and notes on the worst."""
    names, rows, notes = stacks.layout.parameters, [], []
    for vector, outcome in links.outcomes.items():
        if not isinstance(vector, int):
            continue
        row, unit = 3 * vector, "mm/yr" if stacks.motion_of(vector) == VELOCITIES else "mm"
        motion, status = (
            names.function[row] or "velocity",
            _STATUS.get(outcome.status, outcome.status),
        )
        station = names.technique[row], names.code[row], names.point[row], names.segment[row]
        # The error is that of the observation zero, so the vector is off by minus that.
        rows.append((*station, motion, *(-1e3 * outcome.error), unit, outcome.score, status))
        said = f"{names.describe(row)} is {1e3 * np.linalg.norm(outcome.error):.1f} {unit} from its site's"
        if status == "free":
            notes.append(f"{said}, and is estimated on its own")
        elif status == "indispensable":
            notes.append(f"{said}, but the techniques cannot be joined unless they are equal")
    return pd.DataFrame(rows, columns=CO_MOTION_COLUMNS), notes
