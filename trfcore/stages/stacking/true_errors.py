"""Adding to a stack's formal covariance what each station's own noise says that it lacks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Ints
from trfcore.geodesy.ellipsoid import LOCAL, local_axes
from trfcore.normals import dense
from trfcore.normals.adjustment import triples
from trfcore.normals.frame import FORMAL, Frame
from trfcore.normals.solution import STATION_KEY
from trfcore.series.model import StationSeries
from trfcore.series.trajectory_errors import Fit, TrajectoryErrors, trajectory_errors
from trfcore.stages.products import NOISE_COLUMNS
from trfcore.stages.stacking.minor_periods import AMPLITUDE, minor_vectors
from trfcore.stages.stacking.selection import Selection
from trfcore.stages.stacking.stations import rows_by_station
from trfcore.stages.stacking.unknowns import Unknowns

#: An excess over the formal variance of less than this share is the noise of its estimate.
_NEGLIGIBLE = 0.25


@dataclass(frozen=True)
class StationNoise:
    """A station's number, the vectors that rest on its series, and their errors."""

    station: int
    vectors: Ints
    errors: TrajectoryErrors
    #: In east, north and up: the ratios (3, k) of true to formal variance, along directions
    #: (3, m, k) of unit formal variance whose squares sum to the formal covariance.
    ratios: Floats
    directions: Floats

    @classmethod
    def of(cls, station: int, vectors: Ints, errors: TrajectoryErrors) -> "StationNoise":
        """With the ratios and their directions."""
        # The components' formal covariances differ by a factor alone.
        first, totals = errors.formal[0], np.trace(errors.formal, axis1=1, axis2=2)
        root = dense.inverse_root(first, first.diagonal())
        roots = root * np.sqrt(totals[0] / totals[:, None, None]) if root.size else root[None]
        ratios, turn = np.linalg.eigh(roots.transpose(0, 2, 1) @ errors.covariance @ roots)
        return cls(station, vectors, errors, ratios, errors.formal @ roots @ turn)

    def excess(self, factors: Floats) -> Floats:
        """The positive part (3, m, m) of the true covariance less the formal over `factors` (3)."""
        ratios = self.ratios * factors[:, None]
        shares = np.where(ratios > 1 + _NEGLIGIBLE, ratios - 1, 0) / factors[:, None]
        return (self.directions * shares[:, None]) @ self.directions.transpose(0, 2, 1)


def station_noise(
    unknowns: Unknowns, selection: Selection, minor_periods: Sequence[float]
) -> dict[tuple[str, str], StationNoise]:
    """From the residuals of the fit with diagonal weights, and with its subtracted terms' errors."""
    series, screening = unknowns.series, selection.screening
    station = selection.pieces["station"].to_numpy()[series.piece_of]
    sigmas = series.sigmas * np.sqrt(screening.factors.of(series.epoch_of, station))
    # Each epoch's Helmert parameters have taken a part of the noise, most in a small network.
    kept = np.clip(series.variances / series.sigmas**2, 0.1, 1)
    residuals = screening.fit.residuals / np.sqrt(kept)

    # A vector that stations share belongs to the one that gives it most weight.
    weights = sparse.csr_array(
        (unknowns.used / np.mean(sigmas**2, axis=1), (station, np.arange(len(station))))
    )
    owner = (weights @ unknowns.motion.multiply(unknowns.motion)).argmax(axis=0)
    owner[unknowns.model.prior_rows] = -1
    minor = np.flatnonzero(minor_vectors(selection.model, minor_periods))
    waves = screening.fit.design[:, minor]
    found, fits = {}, []
    for name, rows in rows_by_station(series, selection.pieces, unknowns.used):
        vectors = np.flatnonzero(owner == station[rows[0]])
        design = _filled(unknowns.motion, rows, vectors)
        found[name] = station[rows[0]], vectors
        own = StationSeries(series.times[rows], residuals[rows], sigmas[rows])
        fits.append(Fit(own, design, _filled(waves, rows) * AMPLITUDE if len(minor) else None))
    return {
        name: StationNoise.of(*own, errors)
        for (name, own), errors in zip(found.items(), trajectory_errors(fits), strict=True)
    }


def _filled(design: sparse.csr_array, rows: Ints, columns: Ints | None = None) -> Floats:
    """Some rows as a dense matrix, on the listed columns or else on those that they touch."""
    counts = design.indptr[rows + 1] - design.indptr[rows]
    row = np.repeat(np.arange(len(rows)), counts)
    entries = np.arange(len(row)) + (design.indptr[rows + 1] - np.cumsum(counts))[row]
    touched = design.indices[entries]
    columns = np.unique(touched) if columns is None else columns
    filled, listed = np.zeros((len(rows), len(columns))), np.isin(touched, columns)
    filled[row[listed], np.searchsorted(columns, touched[listed])] = design.data[entries[listed]]
    return filled


def with_true_errors(
    frame: Frame,
    noise: dict[tuple[str, str], StationNoise],
    relative_factors: Floats,
    conditions: Floats,
    directions: Floats,
) -> Frame:
    """The frame with each station's excess covariance S added, in place, in the frame's datum.

    `relative_factors` (stations, 3) are the stations' variance factors over the stack's. Conditions
    C (m, 3 vectors) on core stations take the core's share out along their Helmert directions
    D (3 vectors, m): what is added is T S T', with T = I - D inv(C D) C.
    """
    variances = np.einsum("nii->ni", blocks := frame.state_blocks())
    formal = np.hstack([variances, np.einsum("nii->ni", blocks[:, :3, 3:])])
    frame = replace(
        frame, segments=frame.segments.assign(**dict(zip(FORMAL, formal.T, strict=True)))
    )

    pulled = np.zeros((frame.vectors.size, len(conditions)))
    vectors = frame.vectors[[own.vectors[0] for own in noise.values()]]
    for own, axes in zip(noise.values(), local_axes(vectors), strict=True):
        excess, rows = own.excess(relative_factors[own.station]), triples(own.vectors)
        block = np.einsum("cij,ca,cb->iajb", excess, axes, axes).reshape(len(rows), -1)
        frame.covariance[np.ix_(rows, rows)] += block
        pulled[rows] = block @ conditions[:, rows].T
    if pulled.any():
        spread = directions @ np.linalg.pinv(conditions @ directions)
        half = pulled - spread @ (conditions @ pulled) / 2
        dense.add_product(frame.covariance, -np.hstack([spread, half]), np.hstack([half, spread]))
    return frame


def velocity_sigmas(frame: Frame) -> Floats:
    """Of each segment's velocity in east, north and up (n, 3)."""
    axes = local_axes(frame.vectors[: len(frame.segments)])
    variances = np.einsum("nij,njk,nik->ni", axes, frame.state_blocks()[:, 3:, 3:], axes)
    return np.sqrt(np.maximum(variances, 0))


def velocity_table(
    frame: Frame,
    formal: Floats,
    noise: dict[tuple[str, str], StationNoise],
    sigma_factors: Floats,
) -> pd.DataFrame:
    """Per segment and component: the velocity with both its sigmas, and its station's noise."""
    segments = frame.segments
    axes, found = local_axes(frame.vectors[: len(segments)]), np.full((4, len(segments), 3), np.nan)
    if noise:
        found[0] = velocity_sigmas(frame)
        for row, name in enumerate(segments[STATION_KEY].itertuples(index=False, name=None)):
            errors = noise[name].errors
            found[1:, row] = errors.white, errors.power_law, np.full(3, errors.index)
    table = segments.loc[segments.index.repeat(3), [*STATION_KEY, "soln"]]
    table = table.assign(component=LOCAL * len(segments))
    velocities = np.einsum("nij,nj->ni", axes, frame.vectors[segments["velocity"]])
    columns = (velocities, formal, *found, sigma_factors)
    table[NOISE_COLUMNS[4:]] = np.column_stack([each.ravel() for each in columns])
    estimated = np.repeat(segments["velocity_source"].to_numpy() == "estimated", 3)
    return table[estimated].reset_index(drop=True)
