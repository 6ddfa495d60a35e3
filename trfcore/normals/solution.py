"""One epoch's stations and further parameters, free of constraints."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from trfcore.arrays import Floats, Mask
from trfcore.geodesy import helmert
from trfcore.normals import dense
from trfcore.normals.equations import NormalEquations
from trfcore.normals.parameters import Parameters
from trfcore.normals.residuals import StationCovariance, station_errors
from trfcore.techniques import DEFECTS

STATION_KEY = ["code", "point"]
#: The largest ratio of a variance with the datum in it to one without.
_LOOSEST = 1e8
#: With fewer rows than this, an inversion is too quick to be worth sparing.
MANY_ROWS = 200


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the columns, without those that depend on the others."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-9 * sizes[0]]


def regularised(weight: Floats, basis: Floats) -> Floats:
    """A copy of a free weight matrix, with constraints along an orthonormal basis."""
    filled = np.array(weight, order="C")
    dense.add_product(filled, basis * np.median(weight.diagonal()), basis)
    return filled


def generalised_factor(weight: Floats, basis: Floats) -> Floats:
    """L such that inv(L L') is a covariance, right for whatever does not depend on the known defects.

    Anything else that the weight does not see gets a very large variance.
    """
    try:
        return dense.factor(regularised(weight, basis))
    except dense.SingularError:
        filled = regularised(weight, basis)
        filled[np.diag_indices_from(filled)] *= 1 + 1e-8
        return dense.factor(filled)


def generalised_covariance(weight: Floats, basis: Floats) -> Floats:
    """That covariance."""
    return dense.invert_factored(generalised_factor(weight, basis))


@dataclass(frozen=True)
class FreeSolution:
    """A free normal equation, linearised at one of its own solutions so that u = 0.

    In this form a change of a priori values is a subtraction, and eliminating a parameter or
    removing datum information changes the weight alone. The rows are x, y, z (m) of each
    station, then the further parameters.
    """

    #: The technique's kind, which fixes the rank defects.
    kind: str
    #: MJD at which the positions hold.
    epoch: float
    #: `code`, `point`, `domes`, `description`, and the data's `start` and `end`; sorted.
    stations: pd.DataFrame
    #: The EOP, and whatever else is estimated per epoch or as a constant.
    further: Parameters
    values: Floats
    weight: Floats = field(metadata={"symmetric": True})
    #: The a priori values that the files give for the further parameters.
    catalogue: Floats
    #: What `residuals.station_errors` gives (n, 3), if the covariance was at hand; else no rows.
    #: They go with the weight, so that whoever changes that must drop them.
    sigmas: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    variances: Floats = field(default_factory=lambda: np.zeros((0, 3)))

    def fingerprint(self) -> str:
        """The same for the same solution, however its file was packed."""
        numbers = np.concatenate([[self.epoch], self.values, self.weight.diagonal()])
        return hashlib.sha256(numbers.tobytes()).hexdigest()

    def with_errors(self, covariance: StationCovariance) -> "FreeSolution":
        """With `sigmas` and `variances`, from the stations' covariance in any datum.

        They stay absent if the datum is so loose that too few of their digits would be left.
        """
        size = self.positions.size
        root = dense.inverse_root(self.weight[size:, size:], self.weight.diagonal()[size:])
        downdate = self.weight[size:, :size].T @ root
        sigmas, variances = station_errors(self.positions, self.weight, covariance, downdate)
        if not (np.einsum("nii->n", covariance.blocks)[:, None] < _LOOSEST * variances).all():
            return self
        return replace(self, sigmas=sigmas, variances=variances)

    def without_errors(self) -> "FreeSolution":
        """For when the weight changes."""
        return replace(self, sigmas=self.sigmas[:0], variances=self.variances[:0])

    @cached_property
    def parameters(self) -> Parameters:
        """The names of all rows."""
        return Parameters.join([Parameters.of_vectors(self.stations), self.further])

    @property
    def positions(self) -> Floats:
        """Station positions (n, 3), in whatever datum the solution came with."""
        return self.values[: 3 * len(self.stations)].reshape(-1, 3)

    @property
    def further_values(self) -> Floats:
        """The values of the further parameters."""
        return self.values[3 * len(self.stations) :]

    @property
    def span(self) -> tuple[float, float]:
        """The MJD of the first and the last data."""
        return self.stations["start"].to_numpy().min(), self.stations["end"].to_numpy().max()

    def normals(self) -> NormalEquations:
        """The same, for the algebra."""
        return NormalEquations(self.parameters, self.values, self.weight, 0 * self.values)

    def helmert_design(self) -> Floats:
        """E (rows, 7)."""
        return np.vstack([helmert.design(self.positions), self.further.helmert_partials()])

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

    def without(self, rejected: Mask, further: Mask | bool = False) -> "FreeSolution":
        """With stations and their own parameters eliminated, and any `further` ones."""
        codes = self.stations["code"].to_numpy()
        gone = np.isin(self.further.code, np.setdiff1d(codes, codes[~rejected]).astype(str))
        further = further | (gone & self.further.ask(lambda each: each.of_station))
        left = self.normals().eliminate(np.concatenate([np.repeat(rejected, 3), further]))
        return replace(
            self.without_errors(),
            stations=self.stations[~rejected].reset_index(drop=True),
            further=self.further[~further],
            values=left.apriori,
            weight=left.matrix,
            catalogue=self.catalogue[~further],
        )
