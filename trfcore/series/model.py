"""A station's series, its linear model, and the normal points that make coloured noise affordable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from trfcore.arrays import Floats, Ints
from trfcore.geodesy.epochs import DAYS_PER_YEAR

#: Longer series are averaged into about this many normal points.
_NORMAL_POINTS = 160
_BLUNDER_SIGMAS = 5.0


@dataclass(frozen=True)
class Trajectory:
    """Where a series is cut, and its periods. A velocity break cuts the position too."""

    position_breaks: Sequence[float] = ()
    velocity_breaks: Sequence[float] = ()
    periods_days: Sequence[float] = ()

    def velocity_columns(self, epochs: Floats) -> Floats:
        """One column for each velocity interval, zero for one without data."""
        bounds = pairwise([-np.inf, *sorted(self.velocity_breaks), np.inf])
        inside = np.column_stack([(start <= epochs) & (epochs < end) for start, end in bounds])
        return inside * (epochs - epochs.mean())[:, None] / DAYS_PER_YEAR

    def design(self, epochs: Floats) -> Floats:
        """The velocities' columns, then the offsets', then the periodic terms'."""
        segment = np.searchsorted(
            sorted({*self.position_breaks, *self.velocity_breaks}), epochs, side="right"
        )
        phases = [2 * np.pi * epochs / period for period in self.periods_days]
        waves = [wave(phase) for phase in phases for wave in (np.cos, np.sin)]
        return np.column_stack(
            [self.velocity_columns(epochs), segment[:, None] == np.unique(segment), *waves]
        )


@dataclass(frozen=True)
class StationSeries:
    """Increasing MJD, and east, north and up (n, 3) with their sigmas, in metres."""

    epochs: Floats
    values: Floats
    sigmas: Floats

    def without_blunders(self) -> "StationSeries":
        """Less the points far from the median of their five, which a jump or a trend is not."""
        # It is slow to import, and a stack has no use for it.
        from scipy.ndimage import median_filter

        if len(self.epochs) < 8:
            return self
        steps = np.diff(self.values, axis=0)
        slope = np.median(steps / np.maximum(np.diff(self.epochs), 1e-3)[:, None], axis=0)
        level = self.values - np.outer(self.epochs - self.epochs[0], slope)
        scatter = np.abs(np.diff(level, axis=0)) / np.hypot(self.sigmas[1:], self.sigmas[:-1])
        scale = np.maximum(1.4826 * np.median(scatter, axis=0), 1e-3)
        offsets = level - median_filter(level, size=(5, 1), mode="mirror")
        keep = (np.abs(offsets) <= _BLUNDER_SIGMAS * scale * self.sigmas).all(axis=1)
        return replace(
            self, epochs=self.epochs[keep], values=self.values[keep], sigmas=self.sigmas[keep]
        )

    def bins(self, events: Sequence[float] = ()) -> Ints:
        """Each point's normal point. These are finer after the `events`, where motion is fast."""
        if len(self.epochs) <= _NORMAL_POINTS:
            return np.arange(len(self.epochs))
        regular = np.linspace(self.epochs[0], self.epochs[-1], _NORMAL_POINTS + 1)[1:-1]
        fine = [event + days for event in events for days in (0, *np.geomspace(1, 100, 12))]
        return np.unique(
            np.searchsorted(np.sort([*regular, *fine]), self.epochs, side="right"),
            return_inverse=True,
        )[1]


@dataclass(frozen=True)
class NormalPoints:
    """One component's weighted means per bin. A model is averaged just like the data."""

    series: StationSeries
    component: int
    bins: Ints
    average: sparse.csr_array
    values: Floats
    sigmas: Floats

    @classmethod
    def of(cls, series: StationSeries, component: int, bins: Ints) -> "NormalPoints":
        """The means of one of east (0), north (1) and up (2)."""
        weights = series.sigmas[:, component] ** -2
        totals = np.bincount(bins, weights)
        average = sparse.csr_array((weights / totals[bins], (bins, np.arange(len(bins)))))
        return cls(
            series, component, bins, average, average @ series.values[:, component], totals**-0.5
        )
