"""Finding outliers along time, and variance factors, without the full matrices.

The stack is fitted here with diagonal weights in east, north and up and seven parameters per
epoch, which takes no full matrix and so can be repeated cheaply. Residuals are judged by their
variances from the full covariance, times the factors of their solution and their station, which
are estimated in the same rounds. The rigorous stack is then solved without the outliers.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from trfcore.arrays import Floats, Ints, Mask
from trfcore.geodesy import helmert
from trfcore.geodesy.ellipsoid import local_axes
from trfcore.normals.adjustment import triples
from trfcore.normals.residuals import dominant, to_local_rows
from trfcore.stages.stacking.factors import Factors
from trfcore.stages.stacking.series import Series
from trfcore.stages.stacking.trajectories import Trajectories

_MOST_ROUNDS, _WEIGHING_ROUNDS = 50, 6
#: The factors have settled when they change by less than this share, as an RMS.
_SETTLED = 0.1
#: A residual that keeps less than this share of its variance cannot be tested.
_LEAST_SHARE = 0.05
#: Solutions get factors only if the residuals keep this share on average. In a shorter series, the
#: fit follows the epochs that lie close together, and blames the others for what it does not model.
_SHARE_FOR_FACTORS = 0.75


@dataclass(frozen=True)
class DiagonalFit:
    """Per observation: residuals in east, north and up, and the share of variance they keep."""

    residuals: Floats
    shares: Floats
    #: The model's vectors, in an arbitrary datum.
    vectors: Floats
    #: Their variances in east, north and up, were the epochs' transformations known.
    variances: Floats
    #: East, north and up about the station's median, less the epoch's transformation.
    aligned: Floats
    #: The observations as a design on the vectors.
    design: sparse.csr_array


class DiagonalStack:
    """The stack with diagonal weights. Stations are eliminated; epochs are solved iteratively."""

    def __init__(self, series: Series, stations: Ints, model: Trajectories) -> None:
        self._model, self._sigmas = model, series.sigmas
        self._epoch, self._epochs = series.epoch_of, len(series.epochs)
        self._station = stations[series.piece_of]
        positions = pd.DataFrame(series.positions).groupby(self._station).median().to_numpy()
        self._axes = local_axes(positions)
        self._helmert = to_local_rows(self._axes, helmert.design(positions)).reshape(-1, 3, 7)
        misclosures = series.misclosures + model.shifts(series)[series.piece_of]
        self._observed = np.einsum("nij,nj->ni", self._axes[self._station], misclosures)
        self._offsets = np.einsum(
            "nij,nj->ni", self._axes[self._station], series.positions - positions[self._station]
        )
        self._design = model.design(series.piece_of, series.times)
        self._transposed = self._design.T.tocsr()
        self._parameters = np.zeros(7 * self._epochs)
        #: Each observed component's column among the stations', and where each epoch's begin.
        self._grid = (
            triples(self._station),
            3 * np.searchsorted(self._epoch, np.arange(self._epochs + 1)),
        )

        labels = connected_components(abs(self._transposed) @ abs(self._design), directed=False)[1]
        self._blocks = list(pd.Series(labels).groupby(labels).indices.values())
        self._station_of_vector = np.zeros(len(labels), dtype=np.intp)
        entries = self._design.tocoo()
        self._station_of_vector[entries.col] = self._station[entries.row]

    def _cofactor(self, weights: Floats) -> sparse.csr_array:
        """The inverse normal matrix of one component's trajectories: a block per station."""
        prior = np.zeros(len(self._model.apriori))
        prior[self._model.prior_rows] = self._model.prior_sigmas[:, 0] ** -2
        weighted = self._transposed.copy()
        weighted.data *= weights[weighted.indices]
        normal = weighted @ self._design + sparse.diags_array(prior)
        order = np.concatenate(self._blocks)
        normal = sparse.coo_array(sparse.csr_array(normal)[order][:, order])
        sizes = np.array([len(block) for block in self._blocks])
        block = np.repeat(np.arange(len(sizes)), sizes)
        within = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[block]
        padded = np.zeros((len(sizes), sizes.max(), sizes.max()))
        padded[block[normal.row], within[normal.row], within[normal.col]] = normal.data
        inverse = _invert_each(padded)
        which, row, column = np.nonzero(inverse)
        first = (np.cumsum(sizes) - sizes)[which]
        entries = (order[first + row], order[first + column])
        return sparse.csr_array((inverse[which, row, column], entries), normal.shape)

    def _by_epoch(self, values: Floats, columns: Floats) -> Floats:
        """Sum values (observations, 3) times their stations' columns (stations, 3, m) per epoch."""
        grid = sparse.csr_array((values.ravel(), *self._grid), (self._epochs, 3 * len(columns)))
        return grid @ columns.reshape(3 * len(columns), -1)

    def _transformed(self, parameters: Floats) -> Floats:
        shifts = parameters.reshape(-1, 7) @ self._helmert.reshape(-1, 7).T
        return shifts.reshape(-1, 3).take(self._epoch * len(self._axes) + self._station, axis=0)

    def fit(self, used: Mask, factors: Factors, values: Floats | None = None) -> DiagonalFit:
        """Fit the used observations, or other local values in their place. All get residuals."""
        observed = self._observed if values is None else values
        weights = used[:, None] / self._sigmas**2 / factors.of(self._epoch, self._station)
        cofactors = [self._cofactor(column) for column in weights.T]

        def trajectories(values: Floats) -> Floats:
            right = self._design.T @ (weights * values)
            return np.column_stack([each @ right[:, i] for i, each in enumerate(cofactors)])

        def gradient(values: Floats) -> Floats:
            left = values - self._design @ trajectories(values)
            return self._by_epoch(weights * left, self._helmert).ravel()

        squares = self._helmert[:, :, :, None] * self._helmert[:, :, None, :]
        epoch_cofactors = _invert_each(self._by_epoch(weights, squares).reshape(-1, 7, 7))
        shape = (len(self._parameters),) * 2
        self._parameters = cg(
            LinearOperator(shape, lambda p: gradient(self._transformed(p)), dtype=float),
            gradient(observed),
            self._parameters,
            rtol=1e-8,
            atol=1e-10 * np.sqrt(np.sum(weights**2)),
            maxiter=300,
            M=LinearOperator(
                shape, lambda g: (epoch_cofactors @ g.reshape(-1, 7, 1)).ravel(), dtype=float
            ),
        )[0]

        shifts = self._transformed(self._parameters)
        aligned = observed - shifts
        local = trajectories(aligned)
        leverages = [(self._design @ each).multiply(self._design).sum(axis=1) for each in cofactors]
        corrections = np.einsum("nji,nj->ni", self._axes[self._station_of_vector], local)
        return DiagonalFit(
            aligned - self._design @ local,
            1 - weights * np.column_stack(leverages),
            self._model.apriori + corrections,
            np.column_stack([each.diagonal() for each in cofactors]),
            self._offsets - shifts,
            self._design,
        )


def _invert_each(matrices: Floats) -> Floats:
    """Generalised inverses of a stack of semi-definite matrices; zero rows stay zero."""
    diagonals = np.einsum("nii->ni", matrices)
    unit = 1 / np.sqrt(np.where(diagonals > 0, diagonals, np.inf))
    scale = unit[:, :, None] * unit[:, None, :]
    return np.linalg.pinv(matrices * scale, rcond=1e-11, hermitian=True) * scale


@dataclass(frozen=True)
class Screening:
    """Each observation's score when it was rejected (else zero), and the fit without those."""

    scores: Floats
    fit: DiagonalFit
    factors: Factors
    finished: bool
    #: Whether each solution has a factor of its own.
    weighed: bool


def screen(
    series: Series,
    stations: Ints,
    model: Trajectories,
    used: Mask,
    protected: Mask,
    threshold: float | None,
    weigh_solutions: bool,
) -> Screening:
    """Weigh, reject and refit until no residual is left beyond the threshold (None: reject none)."""
    stack, used = DiagonalStack(series, stations, model), used.copy()
    epoch, station = series.epoch_of, stations[series.piece_of]
    segment, rejected = model.segment_of[series.piece_of], np.zeros(len(used))
    times = series.epochs["epoch"].to_numpy() if weigh_solutions else None
    factors = Factors.unit(len(series.epochs), stations.max() + 1)
    for round_ in range(_MOST_ROUNDS):
        fit, before = stack.fit(used, factors), factors.of(epoch, station)
        if round_ == 0 and fit.shares[used].mean() < _SHARE_FOR_FACTORS:
            times = None
        normalised, degrees = _normalised(series, fit, used)
        factors = factors.improved(normalised, degrees, epoch, station, times)
        variances = factors.of(epoch, station)
        # What agrees with its formal errors is no outlier, however quiet its station or epoch.
        scores = np.abs(normalised / np.sqrt(np.maximum(variances, 1))).max(axis=1)
        scores[protected | ~_can_be_blamed(fit, station, segment, used)] = 0
        settled = round_ >= _WEIGHING_ROUNDS or np.log(variances / before)[used].std() < _SETTLED
        # Under weights that are still far off, only gross errors are beyond doubt.
        failing = scores > (np.inf if threshold is None else threshold * (1 if settled else 1.5))
        failing &= dominant(scores, station) & dominant(scores, epoch)
        if settled and not failing.any():
            return Screening(rejected, fit, factors, True, times is not None)
        rejected[failing], used[failing] = scores[failing], False
    return Screening(rejected, fit, factors, False, times is not None)


def _normalised(series: Series, fit: DiagonalFit, used: Mask) -> tuple[Floats, Floats]:
    """Residuals (n, 3) over their stated sigmas, and their degrees of freedom; zero if untestable."""
    variances = series.variances * fit.shares
    degrees = np.minimum(variances / series.sigmas**2, 1)
    testable = used[:, None] & (degrees > _LEAST_SHARE)
    normalised = np.where(testable, fit.residuals, 0) / np.sqrt(np.where(testable, variances, 1))
    return normalised, np.where(testable, degrees, 0)


def _can_be_blamed(fit: DiagonalFit, station: Ints, segment: Ints, used: Mask) -> Mask:
    """Whether an observation has company enough to be the one that is wrong."""
    redundancy = np.bincount(station, used * fit.shares.mean(axis=1))[station]
    return (redundancy > 1.5) & (np.bincount(segment + 1, used)[segment + 1] >= 3)
