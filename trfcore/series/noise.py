"""White plus power-law noise, by restricted maximum likelihood, and the velocity errors it causes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from trfcore.arrays import Floats
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.series.model import NormalPoints, StationSeries, Trajectory

FLICKER = -1.0
#: The spectral indices that are tried, on a series of at least this many points.
_INDICES, _POINTS_FOR_INDEX = (-0.4, -0.7, FLICKER, -1.3, -1.6), 500
#: Ratios of power-law to white variance that are tried. The lower half stand for white noise.
_RATIOS = np.geomspace(1e-7, 1e3, 81)
_POOLING_STEPS = 50


def _timescales(span: float, index: float) -> tuple[Floats, Floats]:
    """Years and variances of exponentially correlated processes whose sum has a unit power law.

    The amplitude is the usual one for daily series, in m / yr^(-index / 4).
    """
    times = np.exp(np.arange(np.log(0.16 / DAYS_PER_YEAR), np.log(30 * span + 1)))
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
    for time, variance in zip(*_timescales(np.ptp(years), index), strict=True):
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
    times, variances = _timescales(float(np.ptp(series.epochs)) / DAYS_PER_YEAR, index)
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


@dataclass(frozen=True)
class VelocityErrors:
    """One component's: the sigma (m/yr) of each velocity interval, and the noise behind it."""

    sigmas: Floats
    #: Of a typical point (m), and in m / yr^(-index / 4).
    white: float
    power_law: float
    index: float


@dataclass(frozen=True)
class _Candidates:
    """One component's noise models (indices, ratios): likelihoods and velocity variances."""

    odds: Floats
    variances: Floats
    likeliest: tuple[float, float, float]


def _candidates(series: StationSeries, trajectory: Trajectory) -> list[_Candidates]:
    design, bins = trajectory.design(series.epochs), series.bins()
    found, count = list[_Candidates](), len(trajectory.velocity_breaks) + 1
    for component in range(3) if bins[-1] + 1 >= design.shape[1] + 5 else ():
        points = NormalPoints.of(series, component, bins)
        averaged = points.average @ design
        estimator = (
            np.linalg.pinv(averaged / points.sigmas[:, None], rcond=1e-10) / points.sigmas
        )[:count]
        indices = _INDICES if len(series.epochs) >= _POINTS_FOR_INDEX else (FLICKER,)
        fits = [
            fit_noise(points, averaged, power_law_covariance(points, index), index)
            for index in indices
        ]
        variances = [
            np.outer(fit.white, estimator**2 @ points.sigmas**2)
            + np.outer(fit.power_law, np.einsum("ij,ij->i", estimator @ fit.covariance, estimator))
            for fit in fits
        ]
        likelihoods = np.array([fit.log_likelihood for fit in fits])
        which, ratio = divmod(int(likelihoods.argmax()), len(_RATIOS))
        best, typical = fits[which], np.median(series.sigmas[:, component])
        likeliest = (
            float(np.sqrt(best.white[ratio]) * typical),
            float(np.sqrt(best.power_law[ratio])),
            best.index,
        )
        found.append(
            _Candidates(
                np.exp(likelihoods - likelihoods.max()), np.maximum(variances, 0), likeliest
            )
        )
    return found


def velocity_errors(
    stations: Iterable[tuple[StationSeries, Trajectory]],
) -> list[list[VelocityErrors]]:
    """Per station and component, the true errors of velocities fitted as if the noise were white.

    A station with too few points gets an empty list. A short series cannot tell the mixtures
    apart, so its variance is their mean by likelihood and by how common they are in the network.
    """
    candidates = [_candidates(*station) for station in stations]
    odds = np.array([each.odds.sum(axis=0) for own in candidates for each in own]).reshape(
        -1, len(_RATIOS)
    )
    common = np.ones(len(_RATIOS))
    for _ in range(_POOLING_STEPS):
        # One imaginary series, with every mixture alike, keeps any from being ruled out.
        common = (odds * common / (odds @ common)[:, None]).sum(axis=0) + 1 / len(_RATIOS)

    def errors(each: _Candidates) -> VelocityErrors:
        weights = each.odds * common
        return VelocityErrors(
            np.sqrt(np.tensordot(weights, each.variances, 2) / weights.sum()), *each.likeliest
        )

    return [list(map(errors, own)) for own in candidates]
