"""Seasonal curves that assume no shape, and the regions that share one (Bogusz)."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from trfcore.arrays import Floats, Ints
from trfcore.assess.displacements import Displacements
from trfcore.assess.findings import Findings, local_columns
from trfcore.assess.trends import require_seasons, sees_seasons
from trfcore.errors import UnsupportedError
from trfcore.geodesy.ellipsoid import SEMI_MAJOR_AXIS, places
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.frame import PHASE_EPOCH
from trfcore.stages.products import Stack

#: The days of the year at which curves are given.
DAYS = np.arange(2.5, 365, 5)
#: The smoothing's sigma (days): at least this, and wide enough to take in a few values.
_WIDTH, _VALUES_PER_WIDTH, _WIDEST_GAP = 15.0, 4, 75.0
_PHASE_DAYS, _DISTANCE = 30.0, 2e6


def _around(days: Floats) -> Floats:
    """Differences of days of the year, the short way round."""
    return np.abs((days + DAYS_PER_YEAR / 2) % DAYS_PER_YEAR - DAYS_PER_YEAR / 2)


def weighted_medians(groups: Ints, values: Floats, weights: Floats) -> Floats:
    """Of each group 0, 1, 2...; midway between two values where they split the weight evenly."""
    order = np.lexsort([values, groups])
    running, totals = np.cumsum(weights[order]), np.bincount(groups, weights)
    halves, slack = np.cumsum(totals) - totals / 2, 1e-9 * totals
    low, high = (np.searchsorted(running, halves + each) for each in (-slack, slack))
    return (values[order][low] + values[order][high]) / 2


def curve(epochs: Floats, values: Floats, weights: Floats) -> tuple[Floats, float] | None:
    """The curve (days, 3) about its mean, and its noise per unit of the values' scatter."""
    days, day_of = np.unique(np.floor((epochs - PHASE_EPOCH) % DAYS_PER_YEAR), return_inverse=True)
    if (
        not sees_seasons(epochs)
        or np.diff(days, append=days[0] + DAYS_PER_YEAR).max() > _WIDEST_GAP
    ):
        return None
    medians = np.column_stack([weighted_medians(day_of, each, weights) for each in values.T])
    width = max(_WIDTH, _VALUES_PER_WIDTH * DAYS_PER_YEAR / len(days) / 2)
    counts = np.bincount(day_of)
    kernel = np.exp(-0.5 * (_around(DAYS[:, None] - days - 0.5) / width) ** 2) * counts
    kernel = kernel / kernel.sum(axis=1, keepdims=True)
    smooth = kernel @ medians
    # A median of several values scatters a quarter more than their mean.
    noise = np.sqrt(np.mean(kernel**2 @ (np.where(counts > 2, np.pi / 2, 1) / counts)))
    return smooth - smooth.mean(axis=0), float(noise)


def clusters(positions: Floats, peaks: Floats) -> Ints:
    """Groups in which every two stations are within 30 days and 2,000 km; the largest is 1."""
    if len(peaks) < 2:
        return np.ones(len(peaks), dtype=np.intp)
    arcs = SEMI_MAJOR_AXIS * np.arccos(np.clip(1 - pdist(positions, "cosine"), -1, 1))
    apart = np.maximum(arcs / _DISTANCE, _around(pdist(peaks[:, None])) / _PHASE_DAYS)
    found = fcluster(linkage(apart, "complete"), 1, "distance") - 1
    return 1 + np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]


def seasonal(stack: Stack) -> Findings:
    """Each station's curve; and, where its height shows one above the noise, its cluster."""
    moved = Displacements.of(stack)
    require_seasons(moved.epochs)
    values = moved.residuals + moved.periodic
    scores = np.mean((moved.residuals / moved.sigmas[moved.station_of]) ** 2, axis=1)
    weights = np.bincount(moved.epoch_of) / np.maximum(np.bincount(moved.epoch_of, scores), 1e-12)
    found = {
        station: each
        for station, rows in moved.by_station()
        if (
            each := curve(
                moved.epochs[moved.epoch_of[rows]], values[rows], weights[moved.epoch_of[rows]]
            )
        )
    }
    if not found:
        raise UnsupportedError("no station is seen through all the seasons of two years")
    rows, curves = list(found), np.array([each for each, _ in found.values()])
    noise = np.array([each for _, each in found.values()]) * moved.sigmas[rows, 2]
    amplitudes, peaks = np.ptp(curves, axis=1) / 2, DAYS[curves[:, :, 2].argmax(axis=1)]
    clear, numbers = amplitudes[:, 2] > 3 * noise, np.zeros(len(rows), dtype=int)
    numbers[clear] = clusters(moved.positions[rows][clear], peaks[clear])
    names = moved.stations.iloc[rows].reset_index(drop=True)
    summary = names.assign(
        **places(moved.positions[rows]),
        **local_columns(amplitudes, "", "amplitude_"),
        noise_up_mm=1e3 * noise,
        peak_up_day=peaks,
        cluster=numbers,
    )
    table = names.loc[names.index.repeat(len(DAYS))].assign(
        day_of_year=np.tile(DAYS, len(rows)), **local_columns(curves.reshape(-1, 3))
    )
    short = len(stack.frame.segments.drop_duplicates(["code", "point"])) - len(rows)
    notes = [f"{short} station(s) are too short or sparse for a curve"] if short else []
    return Findings({"seasonal": summary, "seasonal_curves": table}, notes)
