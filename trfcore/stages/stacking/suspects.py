"""The observations of a chunk that a stack is likely to leave out.

To leave a station out of an epoch takes its three rows of the weight matrix. A chunk keeps those of
its suspects, so that the stack need not read the matrices again. No result depends on this guess.
"""

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy.segments import Breaks
from trfcore.normals.residuals import Alignment, robust_scale
from trfcore.stages.stacking.series import Series

#: In robust sigmas. It is below the stack's threshold, since a chunk's fit is the rougher.
_SUSPECT = 2.8
#: The matrices of smaller networks are quicker to read than their stations are to test.
_FEWEST_STATIONS = 20


def straddling(series: Series, breaks: Breaks, span: tuple[float, float]) -> Mask:
    """The observations whose data lie on both sides of a break."""
    names, seen = series.pieces.iloc[series.piece_of], series.observations
    first, last = (
        breaks.intervals(names, seen[end].clip(*span).to_numpy()) for end in ("start", "end")
    )
    return np.asarray(first != last)


def outlying(series: Series, sigmas: Floats) -> Mask:
    """Those far from their piece's line, less their epoch's transformation. `sigmas` are (n, 3)."""
    positions, suspect = series.positions, np.zeros(len(sigmas), dtype=bool)
    fits = [
        (own, Alignment.of(positions[own], sigmas[own]))
        for own in series.rows_by_epoch()
        if own.stop - own.start >= _FEWEST_STATIONS
    ]
    aligned, times = series.misclosures.copy(), series.times
    for _ in range(2 if fits else 0):
        lines = _lines(series.piece_of, times, aligned, np.where(suspect, 1e-3, 1.0))
        for own, fit in fits:
            local = fit.residuals(series.misclosures[own] - lines[own])
            aligned[own] = lines[own] + np.einsum("nji,nj->ni", fit.axes, local)
            scaled = local / sigmas[own]
            suspect[own] = (
                np.abs(scaled) > _SUSPECT * np.array(list(map(robust_scale, scaled.T)))
            ).any(axis=1)
    return suspect


def _lines(piece: Ints, days: Floats, values: Floats, weights: Floats) -> Floats:
    """Each piece's weighted straight line through its values (n, 3), at their days."""

    def mean(column: Floats) -> Floats:
        return (np.bincount(piece, weights * column) / np.bincount(piece, weights))[piece]

    days = days - mean(days)
    slopes = days / (mean(days**2) + 1.0)
    return np.column_stack([mean(each) + slopes * mean(days * each) for each in values.T])
