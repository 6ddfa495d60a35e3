"""The smoother's states, and how a station's departure from the linear frame depends on them.

    departure = wander of its site + offset of its segment + rate (t - t_segment) + geocentre

The wander is a Gauss-Markov process. The frame's lines have taken up a part of it, another for each
segment and instrument, which the offsets and rates give back: their variances are those of a line
fitted to the wander. So without wander there is no state, and the linear frame stands.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Ints
from trfcore.geodesy.ellipsoid import local_axes, to_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.adjustment import per_axis, selection
from trfcore.normals.frame import Frame
from trfcore.normals.states import STATION
from trfcore.stages.epoch_frames.process_noise import ProcessNoise
from trfcore.stages.epoch_frames.smoother import Processes
from trfcore.stages.stations.identity import SITE_RADIUS, site_of

#: Sigma (m) and memory (days) of the geocentre: loose enough to follow SLR from week to week.
_GEOCENTRE_SIGMA, _GEOCENTRE_MEMORY = 0.01, 60.0


def number_sites(frame: Frame) -> Ints:
    """Each segment's site: the stations that share a DOMES site number and stand near each other."""
    segments, leaders = frame.segments, dict[str, list[int]]()
    station = segments.groupby(STATION, sort=False).ngroup().to_numpy()
    firsts, names = np.unique(station, return_index=True)[1], site_of(segments["domes"]).to_numpy()
    leader = firsts.copy()
    for i, row in enumerate(firsts):
        if names[row]:
            known = leaders.setdefault(names[row], [])
            near = np.linalg.norm(frame.vectors[known] - frame.vectors[row], axis=1) < SITE_RADIUS
            if near.any():
                leader[i] = known[near.argmax()]
            else:
                known.append(row)
    return np.unique(leader, return_inverse=True)[1][station]


class Motion:
    """Triples of states: wander, offsets and rates in east, north and up; then the geocentre's."""

    def __init__(self, frame: Frame, sites: Ints, noise: ProcessNoise, geocentre: bool) -> None:
        segments, count = frame.segments, len(frame.segments)
        self._axes, self._centres = local_axes(frame.vectors[:count]), segments["epoch"].to_numpy()
        #: Each segment's triples of wander, offset and rate (segments, 3).
        self._triples = np.column_stack([sites, np.arange(count), count + np.arange(count)])
        self._triples[:, 1:] += len(noise.variances)

        # Each is right for a span much longer than the memory, and for one much shorter.
        days = np.maximum((segments["end"] - segments["start"]).to_numpy(), 1)[:, None]
        wander, memory = noise.variances[sites], noise.memory_days
        offsets = wander / (1 + days / (2 * memory))
        rates = wander * DAYS_PER_YEAR**2 * 24 * memory / (days**3 + 10 * days * memory**2)
        # A trend that a site's segments share is part of its wander. Only the rest needs a state.
        velocities = pd.DataFrame(frame.vectors[segments["velocity"]])
        apart = (velocities - velocities.groupby(sites).transform("median")).to_numpy()
        rates = np.minimum(rates, to_local(frame.vectors[:count], apart) ** 2)
        centre = np.full((1, 3), geocentre * _GEOCENTRE_SIGMA**2)
        self._variances = np.vstack([noise.variances, offsets, rates, centre])
        self._memories = np.repeat(
            [memory, np.inf, _GEOCENTRE_MEMORY], [len(noise.variances), 2 * count, 1]
        )

    def processes(self, rows: Ints, epochs: Floats) -> Processes:
        """The states, given every segment and epoch at which a departure is observed or wanted."""
        spans = pd.Series(epochs).groupby(rows).agg(["min", "max"])
        first, last = np.full(len(self._memories), np.inf), np.full(len(self._memories), -np.inf)
        np.minimum.at(first, self._triples[spans.index], spans[["min"]].to_numpy())
        np.maximum.at(last, self._triples[spans.index], spans[["max"]].to_numpy())
        first[-1], last[-1] = epochs.min(), epochs.max()
        return Processes(
            self._variances.ravel(), *(np.repeat(each, 3) for each in (self._memories, first, last))
        )

    def design(self, rows: Ints, epoch: float) -> sparse.csr_array:
        """H (3n, states), for the geocentric departures of n segments."""
        size, count = len(self._memories), len(rows)
        wander, offset, rate = (selection(each, size) for each in self._triples[rows].T)
        years = sparse.diags_array((epoch - self._centres[rows]) / DAYS_PER_YEAR)
        turn = sparse.bsr_array(
            (self._axes[rows].transpose(0, 2, 1), np.arange(count), np.arange(count + 1))
        )
        geocentre = per_axis(selection(np.full(count, size - 1), size))
        return sparse.csr_array(turn.tocsr() @ per_axis(wander + offset + years @ rate) + geocentre)

    def wander_sigmas(self, rows: Ints) -> Floats:
        """East, north and up (n, 3) at the segments' sites."""
        return np.sqrt(self._variances[self._triples[rows, 0]])

    def offset_variances(self, rows: Ints) -> Floats:
        """In x, y and z (n, 3)."""
        return np.einsum(
            "nij,ni->nj", self._axes[rows] ** 2, self._variances[self._triples[rows, 1]]
        )
