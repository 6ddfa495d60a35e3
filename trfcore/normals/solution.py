"""One epoch's stations and Earth orientation, free of constraints."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.techniques import DEFECTS

STATION_KEY = ["code", "point"]


def schur_complement(matrix: Floats, keep: Mask) -> tuple[Floats, Floats, Floats]:
    """Eliminate the rows not kept: N11 - N12 inv(N22) N21, inv(N22) N21, and inv(N22)."""
    kept, gone = np.flatnonzero(keep), np.flatnonzero(~keep)
    rows = matrix[gone]
    root = dense.inverse_root(rows[:, gone], matrix.diagonal()[gone])
    downdate = rows[:, kept].T @ root
    leading = keep[: len(kept)].all()
    reduced = matrix[: len(kept), : len(kept)].copy() if leading else dense.submatrix(matrix, kept)
    dense.add_product(reduced, -downdate, downdate)
    return reduced, root @ downdate.T, root @ root.T


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the columns, without those that depend on the others."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-9 * sizes[0]]


def regularised(weight: Floats, basis: Floats) -> Floats:
    """A copy of a free weight matrix, with constraints along an orthonormal basis."""
    filled = np.array(weight, order="C")
    dense.add_product(filled, basis * np.median(weight.diagonal()), basis)
    return filled


def generalised_covariance(weight: Floats, basis: Floats) -> Floats:
    """A covariance that is right for whatever does not depend on the known defects.

    Anything else that the weight does not see gets a very large variance.
    """
    try:
        return dense.invert_factored(dense.factor(regularised(weight, basis)))
    except dense.SingularError:
        filled = regularised(weight, basis)
        filled[np.diag_indices_from(filled)] *= 1 + 1e-8
        return dense.invert_factored(dense.factor(filled))


@dataclass(frozen=True)
class FreeSolution:
    """A free normal equation, linearised at one of its own solutions so that u = 0.

    In this form a change of a priori values is a subtraction, and eliminating a parameter or
    removing datum information changes the weight alone. The rows are x, y, z (m) of each
    station, then the EOP.
    """

    #: The technique's kind, which fixes the rank defects.
    kind: str
    #: MJD at which the positions hold.
    epoch: float
    #: `code`, `point`, `domes`, `description`, and the data's `start` and `end`; sorted.
    stations: pd.DataFrame
    #: `type` and `epoch`. The pole is in mas and mas/day, UT1 and LOD in ms.
    eop: pd.DataFrame
    values: Floats
    weight: Floats = field(metadata={"symmetric": True})

    @property
    def positions(self) -> Floats:
        """Station positions (n, 3), in whatever datum the solution came with."""
        return self.values[: 3 * len(self.stations)].reshape(-1, 3)

    def helmert_design(self) -> Floats:
        """E on all rows, those of the EOP included."""
        return np.vstack([helmert.design(self.positions), helmert.eop_design(self.eop["type"])])

    def defects(self) -> Floats:
        """The columns of E that the technique does not see."""
        return self.helmert_design()[:, helmert.select(DEFECTS[self.kind])]

    def datum_basis(self) -> Floats:
        """Minimum constraints for the defects, on the stations alone if there are enough."""
        defects = self.defects()
        whole = orthonormal(defects)
        defects[self.positions.size :] = 0
        on_stations = orthonormal(defects)
        return on_stations if on_stations.shape == whole.shape else whole

    def rank(self) -> int:
        """The rows less the technique's defects."""
        return len(self.values) - orthonormal(self.defects()).shape[1]

    def without(self, rejected: Mask, eop: Mask | None = None) -> "FreeSolution":
        """With stations, and any EOP, eliminated; the rest keep estimates and covariance."""
        eop = np.zeros(len(self.eop), dtype=bool) if eop is None else eop
        keep = ~np.concatenate([np.repeat(rejected, 3), eop])
        return replace(
            self,
            stations=self.stations[~rejected].reset_index(drop=True),
            eop=self.eop[~eop].reset_index(drop=True),
            values=self.values[keep],
            weight=schur_complement(self.weight, keep)[0],
        )
