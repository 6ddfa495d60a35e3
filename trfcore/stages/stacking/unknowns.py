"""A stack's unknowns dx, and the design A by which the rows of its series depend on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from trfcore.arrays import Floats, Ints, Mask
from trfcore.normals.adjustment import per_axis
from trfcore.normals.parameters import Parameters
from trfcore.normals.states import picks
from trfcore.stages.datum.conditions import Layout
from trfcore.stages.stacking.constants import ConstantModel
from trfcore.stages.stacking.series import Rows, Series
from trfcore.stages.stacking.trajectories import Trajectories


@dataclass(frozen=True)
class Unknowns:
    """The x, y and z of each of the frame's vectors, and then the constants."""

    series: Series
    #: The stations' observations that are used.
    used: Mask
    model: Trajectories
    layout: Layout
    #: What a first fit takes out of each station's observation (n, 3), if there is any.
    subtracted: Floats | None = None
    #: The degrees of freedom that it takes with it.
    subtracted_degrees: float = 0.0

    @cached_property
    def used_constants(self) -> Mask:
        """A station's bias is rejected with it, and all constants with the last of an epoch."""
        series, constants = self.series, self.series.constants
        seen = constants.parameters[constants.constant_of]
        if not len(seen):
            return np.zeros(0, dtype=bool)
        codes = series.pieces["code"].to_numpy()[series.piece_of]
        rejected = pd.MultiIndex.from_arrays([series.epoch_of[~self.used], codes[~self.used]])
        with_station = pd.MultiIndex.from_arrays([constants.epoch_of, seen.code]).isin(rejected)
        left = np.bincount(series.epoch_of, self.used)[constants.epoch_of] > 0
        return left & ~(with_station & seen.ask(lambda each: each.of_station))

    @cached_property
    def constants(self) -> ConstantModel:
        """The constants among them."""
        return ConstantModel.of(self.series.constants, self.used_constants)

    @property
    def parameters(self) -> Parameters:
        """Their names."""
        return Parameters.join([self.layout.parameters, self.constants.parameters])

    @property
    def apriori(self) -> Floats:
        """Their a priori values."""
        return np.append(self.layout.vectors, self.constants.apriori)

    @cached_property
    def rows(self) -> Rows:
        """The rows of all epochs."""
        return self.series.rows()

    @cached_property
    def used_rows(self) -> Mask:
        """Those that are used."""
        return self.series.in_rows(np.repeat(self.used, 3), self.used_constants)

    @cached_property
    def shifts(self) -> tuple[Floats, Floats]:
        """What moves the misclosures of each piece (pieces, 3), and each constant, to these a priori."""
        return self.model.shifts(self.series), self.constants.shifts

    @cached_property
    def misclosures(self) -> Floats:
        """Each row's l, observed less a priori."""
        shifted = self.rows.misclosures + np.append(*self.shifts)[self.rows.columns]
        return shifted - self.subtracted_rows

    @cached_property
    def subtracted_rows(self) -> Floats:
        """`subtracted`, row by row."""
        if self.subtracted is None:
            return np.zeros(len(self.rows.columns))
        return self.series.in_rows(self.subtracted.ravel(), np.zeros(len(self.used_constants)))

    @cached_property
    def motion(self) -> sparse.csr_array:
        """The stations' observed positions as a design on the vectors."""
        return self.model.design(self.series.piece_of, self.series.times)

    @cached_property
    def _stations_by_epoch(self) -> list[slice]:
        return self.series.rows_by_epoch()

    def maps(self, pieces: Ints, constants: Ints, centre: float) -> list[sparse.csr_array]:
        """A_a for some pieces and constants, for each time function about `centre`."""
        own = picks(self.constants.unknown_of[constants], len(self.constants.apriori))
        return [
            sparse.block_diag([per_axis(each), sparse.csr_array(own.shape) if a else own], "csr")
            for a, each in enumerate(self.model.maps(pieces, centre))
        ]

    def discrepancies(self, vectors: Floats, constants: Floats) -> Floats:
        """Each row's d = l - A dx, given the corrections to the vectors (n, 3) and constants."""
        unknown = self.constants.unknown_of[self.series.constants.constant_of]
        adjusted = (self.motion @ vectors).ravel(), np.append(constants, 0.0)[unknown]
        return self.misclosures - self.series.in_rows(*adjusted)

    def through(self, k: int, gain: Floats) -> Floats:
        """G A (m, unknowns), for any G (m, rows) on the rows of epoch k."""
        own, motion = self.rows.by_epoch[k], self.motion[self._stations_by_epoch[k]]
        count = 3 * motion.shape[0]
        on_vectors = (motion.T @ gain[:, :count].T.reshape(motion.shape[0], -1)).reshape(
            -1, len(gain)
        )
        on_constants = np.zeros((len(self.constants.apriori) + 1, len(gain)))
        seen = self.rows.columns[own][count:] - self.series.apriori.size
        on_constants[self.constants.unknown_of[seen]] = gain[:, count:].T
        return np.vstack([on_vectors, on_constants[:-1]]).T
