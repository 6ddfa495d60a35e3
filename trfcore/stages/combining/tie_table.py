"""Surveyed vectors beside those of a frame."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Ints
from trfcore.geodesy.ellipsoid import to_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.stages.combining.links import Links
from trfcore.stages.products import TIE_COLUMNS

_STATUSES = ("used", "downweighted", "rejected", "unmatched")
#: A longer tie (m), or one to a shorter series (years), deserves a look.
_LONG, _SHORT_YEARS = 1000.0, 2.5
#: An error this many sigmas beyond the threshold is found nineteen times in twenty. A tie is
#: unchecked if one of the second size (m) would not be.
_POWER, _DETECTABLE = 1.4, 0.03


def tie_table(
    segments: pd.DataFrame,
    links: Links,
    positions: Callable[[Ints, float], Floats],
    threshold: float = np.nan,
) -> pd.DataFrame:
    """One row per vector from each survey's best point to its others: surveyed less `positions`.

    Beside `TIE_COLUMNS` it has `segment`, the end's row. Given the tests' `threshold`, it says
    how large an error they would have found.
    """
    rows = []
    for i, tie in enumerate(links.ties):
        segment = tie.points["segment"].to_numpy()
        matched, own = segment >= 0, segments.iloc[segment]
        outcomes = [links.outcome((i, j)) for j in range(len(segment))]
        ranks = [
            (_STATUSES.index(each.status), (threshold + _POWER) * each.sigma > _DETECTABLE)
            for each in outcomes
        ]
        start = ranks.index(min(ranks))
        surveyed, misses = tie.positions - tie.positions[start], np.full_like(tie.positions, np.nan)
        if matched.any():
            framed = positions(segment[matched], tie.epoch) - positions(segment[[start]], tie.epoch)
            misses[matched] = to_local(tie.positions[matched], surveyed[matched] - framed)
        techniques, codes = (
            np.where(matched, own["technique"], ""),
            np.where(matched, own["code"], tie.points["code"]),
        )
        domes = tie.points["domes"].tolist()
        for end in np.delete(np.arange(len(segment)), start):
            status, score = outcomes[end].status, outcomes[end].score
            length = float(np.linalg.norm(surveyed[end]))
            detectable = (threshold + _POWER) * np.max([outcomes[end].sigma, outcomes[start].sigma])
            reason = tie.points["reason"].iloc[end] or (
                "" if status == "used" else "disagrees with the stacks"
            )
            flags = (
                _flags(own.iloc[[start, end]], length, tie.epoch, detectable)
                if matched[end]
                else ""
            )
            rows.append(
                (
                    *(
                        tie.site,
                        codes[start],
                        codes[end],
                        *misses[end],
                        status,
                        techniques[start],
                        techniques[end],
                    ),
                    *(domes[start], domes[end], length, tie.epoch, score),
                    *(
                        reason and f"{codes[end] or domes[end]} {reason}",
                        flags,
                        tie.name,
                        detectable,
                        segment[end],
                    ),
                )
            )
    return pd.DataFrame(rows, columns=[*TIE_COLUMNS, "segment"])


def _flags(ends: pd.DataFrame, length: float, epoch: float, detectable: float) -> str:
    found = {
        "unchecked": detectable > _DETECTABLE,
        "over 1 km": length > _LONG,
        "short series": (ends["end"] - ends["start"]).min() < _SHORT_YEARS * DAYS_PER_YEAR,
        "series do not overlap": ends["start"].max() > ends["end"].min(),
        "one series ends before the other's velocity break": (
            ends["end"].min() < ends["velocity_from"].max() <= epoch
        ),
    }
    return "; ".join(flag for flag, raised in found.items() if raised)
