"""One station's whole model: the stack's steps, on a series that is in a frame already."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trfcore.arrays import Floats, Mask
from trfcore.errors import UnsupportedError
from trfcore.geodesy.postseismic import shape_function
from trfcore.series.breaks import Break, detect_breaks, with_breaks
from trfcore.series.model import StationSeries, Trajectory
from trfcore.series.trajectory_errors import VelocityErrors, velocity_errors
from trfcore.series.transients import Transient, fit_transients

_OUTLIER_SIGMAS, _MOST_ROUNDS = 5.0, 10
#: Points beyond the model's unknowns, without which no scatter can be told.
_SPARE_POINTS = 2


def transient_motion(terms: Sequence[Transient], epochs: Floats) -> Floats:
    """East, north and up (n, 3) of the terms at MJD (n,), in metres."""
    motion = np.zeros((len(epochs), 3))
    for term in terms:
        shape = shape_function(term.shape, epochs - term.event, term.relaxation_years)
        motion[:, "ENU".index(term.component)] += term.amplitude_m * shape
    return motion


@dataclass(frozen=True)
class SeriesFit:
    """Values are in metres and years, for east, north and up."""

    series: StationSeries
    trajectory: Trajectory
    detected: list[Break]
    terms: list[Transient]
    #: The points that are no outliers.
    used: Mask
    #: For the m columns of the trajectory's design at all points: (m, 3), and (3, m, m) as if the
    #: noise were white.
    coefficients: Floats
    covariance: Floats
    #: Per component.
    noise: list[VelocityErrors]

    @property
    def model(self) -> Floats:
        """At each point (n, 3)."""
        epochs = self.series.epochs
        return self.trajectory.design(epochs) @ self.coefficients + transient_motion(
            self.terms, epochs
        )


def _part(series: StationSeries, used: Mask, terms: Sequence[Transient] = ()) -> StationSeries:
    """Some of the points, less the terms."""
    values = series.values - transient_motion(terms, series.epochs)
    return StationSeries(series.epochs[used], values[used], series.sigmas[used])


def _adjust(design: Floats, series: StationSeries) -> tuple[Floats, Floats]:
    """Weighted least squares per component, with the covariance scaled by the variance factor."""
    if (spare := len(design) - np.linalg.matrix_rank(design)) < _SPARE_POINTS:
        raise UnsupportedError(f"{len(design)} point(s) are too few for this model")
    coefficients, covariance = [], []
    for values, sigmas in zip(series.values.T, series.sigmas.T, strict=True):
        estimator = np.linalg.pinv(design / sigmas[:, None], rcond=1e-12)
        coefficients.append(estimator @ (values / sigmas))
        factor = np.sum(((values - design @ coefficients[-1]) / sigmas) ** 2) / spare
        covariance.append(factor * estimator @ estimator.T)
    return np.column_stack(coefficients), np.array(covariance)


def _screened(series: StationSeries, trajectory: Trajectory, terms: Sequence[Transient]) -> Mask:
    """The points within so many sigmas of the model, the sigmas being scaled to the scatter."""
    design, used = trajectory.design(series.epochs), np.ones(len(series.epochs), bool)
    linear = _part(series, used, terms)
    for _ in range(_MOST_ROUNDS):
        coefficients = _adjust(design[used], _part(linear, used))[0]
        sizes = np.abs(linear.values - design @ coefficients) / series.sigmas
        shrinkage = np.sqrt(max(len(design) - design.shape[1], 1) / len(design))
        scale = np.maximum(1.4826 * np.median(sizes, axis=0) / shrinkage, 1e-2)
        before, used = used, (sizes <= _OUTLIER_SIGMAS * scale).all(axis=1)
        if (before == used).all():
            break
    return used


def fit_series(
    series: StationSeries,
    listed: Trajectory,
    events: Sequence[tuple[float, str]] = (),
    known: Sequence[Transient] = (),
    detect: bool = True,
) -> SeriesFit:
    """Fit the `events` as in `fit_transients`, find further breaks, and fit all again.

    `listed` must hold each earthquake's jump. The `known` terms are subtracted, and not fitted.
    """
    everything = np.ones(len(series.epochs), bool)

    def transients(trajectory: Trajectory) -> list[Transient]:
        rest = _part(series, everything, known).without_blunders()
        return [*known, *(fit_transients(rest, trajectory, events) if events else ())]

    terms, detected = transients(listed), list[Break]()
    # A first round's terms have taken up some of the jumps that were not yet known.
    for _ in range(detect * (1 + bool(events))):
        detected = detect_breaks(_part(series, everything, terms), listed)
        terms = transients(with_breaks(listed, detected))
    trajectory = with_breaks(listed, detected)
    trajectory = replace(trajectory, velocity_breaks=sorted(set(trajectory.velocity_breaks)))
    used = _screened(series, trajectory, terms)
    kept = _part(series, used, terms)
    coefficients, covariance = _adjust(trajectory.design(series.epochs)[used], kept)
    (noise,) = velocity_errors([(kept, trajectory)])
    return SeriesFit(series, trajectory, detected, terms, used, coefficients, covariance, noise)
