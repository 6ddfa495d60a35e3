"""A long-term frame: positions, velocities and periodic terms with their covariance."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from trfcore.arrays import Design, Floats, Ints
from trfcore.geodesy.ellipsoid import LOCAL, from_local
from trfcore.geodesy.epochs import DAYS_PER_YEAR
from trfcore.normals.adjustment import per_axis, selection, triples
from trfcore.normals.parameters import Parameters

POSITION = ["x_m", "y_m", "z_m"]
VELOCITY = ["vx_m_yr", "vy_m_yr", "vz_m_yr"]
POSITION_SIGMA = [f"sigma_{name}" for name in POSITION]
VELOCITY_SIGMA = [f"sigma_{name}" for name in VELOCITY]
FORMAL_SIGMA = [f"formal_{name}" for name in POSITION_SIGMA + VELOCITY_SIGMA]
#: A segment's formal variances of position (at its own epoch) and velocity, and their covariances.
FORMAL = [f"formal_{what}_{axis}" for what in ("position", "velocity", "cross") for axis in "xyz"]
#: Amplitudes and their sigmas (m) of the periodic terms that are no unknowns.
SUBTRACTED_COLUMNS = [
    *("technique", "code", "point", "period_days"),
    *(
        f"{what}{wave}_{name}"
        for wave in ("cos", "sin")
        for what in ("", "sigma_")
        for name in LOCAL
    ),
]

#: MJD of 2000.0, from which the phases of periodic terms count.
PHASE_EPOCH = 51544.0
#: Rows that are transposed together: few, and no power of two, for the processor's cache.
_BAND = 96


def time_functions(epochs: Floats, centre: float, periods_days: Iterable[float]) -> Floats:
    """1, years since `centre`, and a cosine and a sine per period, as rows (n, 2 + 2 periods)."""
    phases = [2 * np.pi * (epochs - PHASE_EPOCH) / period for period in periods_days]
    waves = [wave(phase) for phase in phases for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(epochs), (epochs - centre) / DAYS_PER_YEAR, *waves])


def position_design(segments: pd.DataFrame, rows: Ints, epochs: ArrayLike, vectors: int) -> Design:
    """X + (t - t_segment) V of the listed segments, as a design on the frame's vectors."""
    years = (np.asarray(epochs) - segments["epoch"].to_numpy()[rows]) / DAYS_PER_YEAR
    velocities = selection(segments["velocity"].to_numpy()[rows], vectors)
    return selection(np.maximum(rows, 0), vectors) + scipy.sparse.diags_array(years) @ velocities


def cosine_rows(segments: pd.DataFrame, periodic: pd.DataFrame, period: float) -> Ints:
    """For each segment, the row of its station's cosine vector of a period; -2 if it has none."""
    names = ["technique", "code", "point"]
    terms = periodic.loc[periodic["period_days"] == period, [*names, "cosine"]]
    return segments[names].merge(terms, how="left")["cosine"].fillna(-2).to_numpy(int)


def name_vectors(segments: pd.DataFrame, periodic: pd.DataFrame) -> Parameters:
    """The x, y and z of each of a frame's vectors. A shared one goes by its first station."""
    moving = segments.drop_duplicates("velocity").sort_values("velocity")
    waving = periodic.drop_duplicates("cosine").sort_values("cosine")
    waves = [f"{wave} {days:g}" for days in waving["period_days"] for wave in ("cos", "sin")]
    return Parameters.join(
        [
            Parameters.of_vectors(segments, segment=segments["soln"], epoch=segments["epoch"]),
            Parameters.of_vectors(moving, ("VELX", "VELY", "VELZ"), segment=moving["soln"]),
            Parameters.of_vectors(waving.iloc[np.arange(len(waves)) // 2], function=waves),
        ]
    )


@dataclass(frozen=True)
class Frame:
    """The unknowns are geocentric vectors: one position per segment, then the rest.

    Each position holds at its segment's mean epoch, where it is known best whatever the
    velocity's quality. Segments that share a velocity point at the same vector.
    """

    #: `technique`, `letter`, `code`, `point`, `soln`, `domes`, `description`; the mean `epoch`;
    #: the data's `start`, `end` and count of `solutions`; `valid_from` and `valid_to`; the
    #: `velocity` vector's row, its `velocity_from`, `velocity_to` and `velocity_source`
    #: (estimated, site, reference or none); and `core`, true if the segment carries the datum.
    #: That of a stack also has `FORMAL`, from before its stations' noise entered the covariance.
    segments: pd.DataFrame
    #: `technique`, `code`, `point`, `period_days`, and the row of the `cosine` vector; the sine
    #: vector follows it.
    periodic: pd.DataFrame
    vectors: Floats
    covariance: Floats = field(metadata={"symmetric": True})
    #: The terms of further periods, which were fitted first and taken out of the data.
    subtracted: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=SUBTRACTED_COLUMNS)
    )

    def design(self, rows: Ints, epochs: ArrayLike) -> Design:
        """The linear positions of segments at the epochs, as a design on the vectors."""
        return position_design(self.segments, rows, epochs, len(self.vectors))

    def motion(self, rows: Ints, epochs: Floats) -> Design:
        """As `design`, with the periodic terms. A negative row gives zeros."""
        design = self.design(rows, epochs)
        for period in self.periodic["period_days"].unique():
            cosine = cosine_rows(self.segments, self.periodic, period)[rows]
            for wave, factors in enumerate(time_functions(epochs, 0.0, [period]).T[2:]):
                pick = selection(np.maximum(cosine + wave, 0), len(self.vectors))
                design = design + scipy.sparse.diags_array(factors * (cosine >= 0)) @ pick
        return scipy.sparse.diags_array(1.0 * (rows >= 0)) @ design

    def subtracted_motion(self, rows: Ints, epochs: Floats) -> Floats:
        """What the `subtracted` terms add (n, 3) to `motion`, in metres."""
        names, local = ["technique", "code", "point"], np.zeros((len(rows), 3))
        for period, terms in self.subtracted.groupby("period_days"):
            own = self.segments[names].merge(terms, how="left")
            for wave, factors in zip(
                ("cos", "sin"), time_functions(epochs, 0.0, [period]).T[2:], strict=True
            ):
                amplitudes = own[[f"{wave}_{name}" for name in LOCAL]].to_numpy(float)
                local += (factors * (rows >= 0))[:, None] * np.nan_to_num(amplitudes)[rows]
        return (
            from_local(self.vectors[np.maximum(rows, 0)], local) if len(self.subtracted) else local
        )

    def positions(self, rows: Ints, epochs: Floats) -> Floats:
        """Of segments at the epochs (n, 3), with all periodic terms, estimated or subtracted."""
        return self.motion(rows, epochs) @ self.vectors + self.subtracted_motion(rows, epochs)

    def propagate(self, design: Design) -> Iterator[Floats]:
        """The covariance of `design @ vectors` in bands of rows, each as far as the diagonal."""
        axes = per_axis(design)
        for start in range(0, axes.shape[0], _BAND):
            stop = min(start + _BAND, axes.shape[0])
            yield (axes[:stop] @ (axes[start:stop] @ self.covariance).T).T

    def state_epochs(self, epoch: float) -> Floats:
        """`epoch` for every segment, but its own for one that has no velocity to move by."""
        return np.where(self.segments["velocity_source"] == "none", self.segments["epoch"], epoch)

    def _years(self, epoch: float) -> Floats:
        return (self.state_epochs(epoch) - self.segments["epoch"].to_numpy()) / DAYS_PER_YEAR

    def state_blocks(self, epoch: float | None = None) -> Floats:
        """The covariance (n, 6, 6) of each segment's position and velocity; by default at its epoch."""
        count = len(self.segments)
        units = np.column_stack([np.arange(count), self.segments["velocity"]])
        rows = triples(units.ravel()).reshape(count, 6)
        years = np.zeros(count) if epoch is None else self._years(epoch)
        move = np.eye(6) + years[:, None, None] * np.eye(6, k=3)
        return move @ self.covariance[rows[:, :, None], rows[:, None, :]] @ move.transpose(0, 2, 1)

    def table(self, epoch: float) -> pd.DataFrame:
        """The segments with position at `epoch`, velocity and sigmas; NaN for no velocity."""
        epochs = self.state_epochs(epoch)
        table = self.segments.assign(mean_epoch=self.segments["epoch"], epoch=epochs)
        table[POSITION] = self.design(np.arange(len(table)), epochs) @ self.vectors
        table[VELOCITY] = self.vectors[table["velocity"]]
        variances = np.einsum("nii->ni", self.state_blocks(epoch))
        table[POSITION_SIGMA + VELOCITY_SIGMA] = np.sqrt(np.maximum(variances, 0))
        position, velocity, cross = np.hsplit(table.reindex(columns=FORMAL).to_numpy(float), 3)
        years = self._years(epoch)[:, None]
        moved = position + 2 * years * cross + years**2 * velocity
        table[FORMAL_SIGMA] = np.sqrt(np.maximum(np.hstack([moved, velocity]), 0))
        unknown = VELOCITY + VELOCITY_SIGMA + FORMAL_SIGMA[3:]
        table.loc[table["velocity_source"] == "none", unknown] = np.nan
        return table
