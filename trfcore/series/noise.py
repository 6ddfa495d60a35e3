"""White plus power-law noise, by restricted maximum likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from trfcore.arrays import Floats
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.series.model import NormalPoints

FLICKER = -1.0
#: Ratios of power-law to white variance that are tried. The lower half stand for white noise.
_RATIOS = np.geomspace(1e-7, 1e3, 81)
#: The power law is followed up to this many times a series' span.
_MEMORY = 30


def timescales(longest: float, index: float, step_days: float = 1.0) -> tuple[Floats, Floats]:
    """Years and variances of exponentially correlated processes whose sum has a unit power law.

    The amplitude is the usual one for daily series, in m / yr^(-index / 4). What is quicker than
    the series' step is left to its white noise.
    """
    times = np.exp(np.arange(np.log(0.16 * step_days / DAYS_PER_YEAR), np.log(longest)))
    slope = -index - 1
    return times, np.cos(np.pi * slope / 2) / np.pi * times**slope / DAYS_PER_YEAR ** (
        1 + index / 2
    )


def power_law_covariance(points: NormalPoints, index: float) -> Floats:
    """The covariance of the normal points under power-law noise of unit amplitude."""
    years, first = (
        points.series.epochs / DAYS_PER_YEAR,
        np.flatnonzero(np.diff(points.bins, prepend=-1)),
    )
    start, end = years[first], np.maximum.reduceat(years, first)
    gaps, counts = (
        np.maximum(np.maximum(start[:, None] - end, start - end[:, None]), 0),
        np.bincount(points.bins),
    )
    covariance = np.zeros_like(gaps)
    for time, variance in zip(*timescales(_MEMORY * np.ptp(years) + 1, index), strict=True):
        # A bin counts as evenly sampled; q is the correlation of its neighbouring points.
        step = np.maximum((end - start) / np.maximum(counts - 1, 1) / time, 1e-4)
        edge = np.expm1(-counts * step) / np.expm1(-step) / counts
        part = np.exp(-gaps / time) * np.outer(edge, edge)
        q = np.exp(-step)
        np.fill_diagonal(part, (1 + q - 2 * q * edge) / -np.expm1(-step) / counts)
        covariance += variance * part
    return covariance


def _pairs(points: NormalPoints, index: float) -> tuple[float, float, int]:
    """What averaging hides: differences of disjoint neighbours within bins.

    Returns their square sum, their power-law variance per unit of white, and their count.
    """
    series, i = points.series, np.arange(0, len(points.bins) - 1, 2)
    i = i[points.bins[i] == points.bins[i + 1]]
    if not len(i):
        return 0.0, 0.0, 0
    white = series.sigmas[i, points.component] ** 2 + series.sigmas[i + 1, points.component] ** 2
    squares = (
        series.values[i + 1, points.component] - series.values[i, points.component]
    ) ** 2 / white
    lag = np.median(series.epochs[i + 1] - series.epochs[i]) / DAYS_PER_YEAR
    times, variances = timescales(_MEMORY * float(np.ptp(series.epochs)) / DAYS_PER_YEAR + 1, index)
    # The clip keeps a jump between two neighbours from passing for noise.
    total = np.minimum(squares, 50 * np.median(squares)).sum()
    return float(total), float(-2 * variances @ np.expm1(-lag / times) * np.mean(1 / white)), len(i)


@dataclass(frozen=True)
class NoiseFit:
    """For each of several noise models: its likelihood, and the variances that go with it."""

    index: float
    covariance: Floats
    #: The factor on the stated variances, and the square of the power law's amplitude.
    white: Floats
    power_law: Floats
    log_likelihood: Floats

    def whitener(self, points: NormalPoints) -> Floats:
        """W such that W C W' = I, for the likeliest model."""
        best = self.log_likelihood.argmax()
        covariance = self.power_law[best] * self.covariance + np.diag(
            self.white[best] * points.sigmas**2
        )
        return np.linalg.inv(np.linalg.cholesky(covariance))


def fit_noise(
    points: NormalPoints, design: Floats, covariance: Floats, index: float = FLICKER
) -> NoiseFit:
    """The restricted likelihood over a range of mixtures. `design` is of the normal points."""
    free = null_space((design / points.sigmas[:, None]).T, rcond=1e-10) / points.sigmas[:, None]
    spectrum, vectors = np.linalg.eigh(free.T @ covariance @ free)
    squares, counts = (points.values @ free @ vectors) ** 2, np.ones(len(spectrum))
    ratios = _RATIOS / np.median(spectrum)
    total, coloured, pairs = _pairs(points, index)
    spectrum, squares, counts = (
        np.append(spectrum, coloured),
        np.append(squares, total),
        np.append(counts, pairs),
    )
    variances = 1 + ratios[:, None] * np.maximum(spectrum, 0)
    # A series without noise keeps a hundredth of its stated sigmas.
    white = np.maximum((squares / variances).sum(axis=1) / counts.sum(), 1e-4)
    likelihood = -(counts.sum() * np.log(white) + np.log(variances) @ counts) / 2
    return NoiseFit(index, covariance, white, white * ratios, likelihood)
