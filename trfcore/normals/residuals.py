"""Station residuals after a Helmert fit, their variances, and the choice of outliers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals import dense

#: Below this size, one blunder can lift a neighbour's residual to near its own.
_SMALL_GROUP = 30
_MAD_TO_SIGMA = 1.4826
_CLIP = 3.0
#: The RMS of a unit normal variable that is clipped at `_CLIP`.
_CLIPPED_RMS = 0.98658


def _blocks(matrix: Floats, rows: Ints) -> Floats:
    """The 3 x 3 blocks on the diagonal at the listed rows, from the lower triangle alone."""
    down, across = rows.reshape(-1, 3, 1), rows.reshape(-1, 1, 3)
    return matrix[np.maximum(down, across), np.minimum(down, across)]


def _local(blocks: Floats, axes: Floats) -> Floats:
    return ((axes @ blocks) * axes).sum(axis=2)


def local_diagonal(matrix: Floats, axes: Floats) -> Floats:
    """The east, north and up diagonal (n, 3) of a symmetric matrix whose first rows are n stations."""
    return _local(_blocks(matrix, np.arange(3 * len(axes))), axes)


def on_rows(times: Callable[[Floats], Floats], rows: Ints, size: int) -> Callable[[Floats], Floats]:
    """From the product with a matrix (size, size), that with its listed rows and columns."""

    def product(columns: Floats) -> Floats:
        spread = np.zeros((size, columns.shape[1]))
        spread[rows] = columns
        return times(spread)[rows]

    return product


@dataclass(frozen=True)
class StationCovariance:
    """What residuals need of the covariance K of n stations, which is far less than all of it."""

    #: Each station's own (n, 3, 3), and K times some columns (3n, m).
    blocks: Floats
    times: Callable[[Floats], Floats]

    @classmethod
    def of(cls, matrix: Floats, rows: Ints) -> "StationCovariance":
        """From some rows (3n) of a larger covariance."""
        times = on_rows(lambda columns: (columns.T @ matrix).T, rows, len(matrix))
        return cls(_blocks(matrix, rows), times)

    @classmethod
    def of_factor(cls, lower: Floats, size: int) -> "StationCovariance":
        """From the first rows of a weight L L', as K = R'R with R = inv(L). It uses L up."""
        root = dense.invert_triangle(lower)[:, :size]
        blocks = np.empty((size // 3, 3, 3))
        for step in range(3):
            products = np.einsum("ki,ki->i", root[:, : size - step], root[:, step:])
            for i in range(3 - step):
                blocks[:, i, i + step] = blocks[:, i + step, i] = products[i::3]
        return cls(blocks, lambda columns: (columns.T @ root.T @ root).T)

    def less(self, downdate: Floats) -> "StationCovariance":
        """K - W W', for W (3n, m)."""
        own = downdate.reshape(len(self.blocks), 3, downdate.shape[1])
        return StationCovariance(
            self.blocks - own @ own.transpose(0, 2, 1),
            lambda columns: self.times(columns) - downdate @ (downdate.T @ columns),
        )


def to_local_rows(axes: Floats, columns: Floats) -> Floats:
    """Columns (3n, m) of geocentric vectors, turned to east, north and up."""
    return (axes @ columns.reshape(len(axes), 3, -1)).reshape(columns.shape)


@dataclass(frozen=True)
class Alignment:
    """A Helmert fit with given sigmas in east, north and up, as an operator on differences."""

    axes: Floats
    design: Floats
    estimator: Floats

    @classmethod
    def of(cls, positions: Floats, sigmas: Floats, parameters: Mask | None = None) -> "Alignment":
        """The fit of the selected Helmert parameters (default: all) on positions (n, 3)."""
        axes = local_axes(positions)
        design = to_local_rows(axes, helmert.design(positions))
        if parameters is not None:
            design = design[:, parameters]
        weights = 1 / sigmas.reshape(-1)
        return cls(axes, design, np.linalg.pinv(design * weights[:, None], rcond=1e-9) * weights)

    def residuals(self, differences: Floats) -> Floats:
        """East, north and up (n, 3) of geocentric differences, less their best transformation."""
        local = to_local_rows(self.axes, differences.reshape(-1, 1))[:, 0]
        return (local - self.design @ (self.estimator @ local)).reshape(-1, 3)

    def shares(self) -> Floats:
        """The share (n, 3) of its variance that each residual keeps, were the sigmas all there is."""
        return 1 - np.einsum("ij,ji->i", self.design, self.estimator).reshape(-1, 3)

    def variances(self, covariance: Floats | StationCovariance) -> Floats:
        """Variances (n, 3) of those residuals, given the covariance of the differences."""
        if not isinstance(covariance, StationCovariance):
            covariance = StationCovariance.of(covariance, np.arange(len(covariance)))
        return _local(covariance.blocks, self.axes) + self.variance_change(covariance.times)

    def variance_change(self, times: Callable[[Floats], Floats]) -> Floats:
        """What the fit adds to the differences' own variances, from a product with their covariance."""
        estimator = to_local_rows(self.axes.transpose(0, 2, 1), self.estimator.T)
        cross = times(estimator)
        fitted = self.design @ (estimator.T @ cross) - 2 * to_local_rows(self.axes, cross)
        return np.einsum("ij,ij->i", fitted, self.design).reshape(-1, 3)


def station_sigmas(
    positions: Floats,
    weight: Floats,
    covariance: Floats | StationCovariance | None,
    downdate: Floats | None = None,
) -> Floats:
    """Sigmas (n, 3) in east, north and up, free of the datum, by which to weigh a Helmert fit.

    The weight's diagonal alone overrates stations that stand close together, and the variance
    after a fit overrates those that the fit leans on, so the larger sigma counts. With a
    `downdate` W (3n, m), the stations' weight is taken less W W'.
    """
    axes = local_axes(positions)
    diagonal = local_diagonal(weight, axes)
    if downdate is not None and downdate.size:
        diagonal -= (to_local_rows(axes, downdate) ** 2).sum(axis=1).reshape(-1, 3)
    variances = 1 / np.maximum(diagonal, 1e-10 * diagonal.max())
    if covariance is not None:
        fitted = Alignment.of(positions, np.sqrt(variances)).variances(covariance)
        variances = np.maximum(variances, fitted)
    return np.sqrt(variances)


def station_errors(
    positions: Floats,
    weight: Floats,
    covariance: Floats | StationCovariance | None,
    downdate: Floats | None = None,
) -> tuple[Floats, Floats]:
    """`station_sigmas`, and the variances (n, 3) of the residuals of the fit that they weigh."""
    sigmas = station_sigmas(positions, weight, covariance, downdate)
    fit = Alignment.of(positions, sigmas)
    return sigmas, sigmas**2 * fit.shares() if covariance is None else fit.variances(covariance)


def robust_scale(values: Floats) -> float:
    """The standard deviation about zero of values among which there are blunders.

    It starts from the median and is refined by a clipped RMS, which scatters half as much.
    """
    sizes = np.abs(values).ravel()
    scale = _MAD_TO_SIGMA * float(np.median(sizes))
    for _ in range(3):
        scale = float(np.sqrt(np.mean(sizes[sizes <= _CLIP * scale] ** 2))) / _CLIPPED_RMS
    return scale


def dominant(scores: Floats, groups: Ints) -> Mask:
    """The scores that cannot be the echo of a larger one in their group.

    That is the largest alone in a small group, and all above half of it in a large one.
    """
    largest = np.zeros(groups.max() + 1)
    np.maximum.at(largest, groups, scores)
    share = np.where(np.bincount(groups) < _SMALL_GROUP, 1.0, 0.5)
    return scores >= (share * largest)[groups]
