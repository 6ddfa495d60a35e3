"""Station residuals after a Helmert fit, their variances, and the choice of outliers."""

from dataclasses import dataclass

import numpy as np

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes

#: Below this size, one blunder can lift a neighbour's residual to near its own.
_SMALL_GROUP = 30
_MAD_TO_SIGMA = 1.4826
_CLIP = 3.0
#: The RMS of a unit normal variable that is clipped at `_CLIP`.
_CLIPPED_RMS = 0.98658


def local_diagonal(matrix: Floats, axes: Floats) -> Floats:
    """The east, north and up diagonal (n, 3) of a matrix whose first rows are n stations."""
    rows = np.arange(3 * len(axes)).reshape(-1, 3)
    return np.einsum("nij,njk,nik->ni", axes, matrix[rows[:, :, None], rows[:, None, :]], axes)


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

    def variances(self, covariance: Floats) -> Floats:
        """Variances (n, 3) of those residuals, given the full covariance of the differences."""
        estimator = to_local_rows(self.axes.transpose(0, 2, 1), self.estimator.T)
        cross = covariance @ estimator
        fitted = self.design @ (estimator.T @ cross) - 2 * to_local_rows(self.axes, cross)
        change = np.einsum("ij,ij->i", fitted, self.design).reshape(-1, 3)
        return local_diagonal(covariance, self.axes) + change


def station_sigmas(positions: Floats, weight: Floats, covariance: Floats | None) -> Floats:
    """Sigmas (n, 3) in east, north and up, free of the datum, by which to weigh a Helmert fit.

    The weight's diagonal alone overrates stations that stand close together, and the variance
    after a fit overrates those that the fit leans on, so the larger sigma counts.
    """
    diagonal = local_diagonal(weight, local_axes(positions))
    variances = 1 / np.maximum(diagonal, 1e-10 * diagonal.max())
    if covariance is not None:
        fitted = Alignment.of(positions, np.sqrt(variances)).variances(covariance)
        variances = np.maximum(variances, fitted)
    return np.sqrt(variances)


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
